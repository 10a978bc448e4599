"""How long a request to an object store may take, and when one that was cut off is made again.

obstore and delta-rs limit a whole request to 30 s, however much it carries. They repeat a read that is cut
off, but not every write, since they cannot know whether it arrived.
"""

import re
import time
from collections.abc import Mapping
from datetime import timedelta

from ramark_spark.errors import TableError

SILENCE_SECONDS = 30
"""A read ends after so long without a byte, and a small upload after so long in all."""
REMEDY = (
    "The connection to the store timed out or broke. Check the network, or allow each request more time "
    "with the storage option timeout, as in timeout=30m."
)

_SLOWEST_BYTES_A_SECOND = 128 << 10
_PAUSES = (0.25, 1.0, 4.0)
_CUT_OFF = re.compile(r"error sending request|HTTP error: |request or response body error")
_SPAN = r"\s*(\d+(?:\.\d+)?|\.\d+)\s*([a-zµ]+)\s*"
_SECONDS = {
    unit: seconds
    for seconds, units in {
        1e-9: "ns nsec nanos",
        1e-6: "us µs usec",
        1e-3: "ms msec millis",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for unit in units.split()
}
_LONGEST_SECONDS = 1e9


def was_cut_off(error: BaseException) -> bool:
    """Say whether a request got no whole answer. Both libraries tell that only in words."""
    return not isinstance(error, TableError) and bool(_CUT_OFF.search(str(error)))


class Retries:
    """The further attempts of one write. Each must allow for an earlier one having landed."""

    def __init__(self, options: Mapping[str, str] | None) -> None:
        most = {name.lower(): value for name, value in (options or {}).items()}.get("max_retries")
        self._pauses = list(_PAUSES if most is None else _PAUSES[: int(most)])

    def wait_after(self, error: BaseException) -> bool:
        """Pause and return True, if the request was cut off and an attempt is left."""
        if not (self._pauses and was_cut_off(error)):
            return False
        time.sleep(self._pauses.pop(0))
        return True


def upload_seconds(size: int) -> int:
    """Return the time that so many bytes take at 1 Mbit/s, rounded up so that few clients are needed."""
    seconds = SILENCE_SECONDS
    while seconds * _SLOWEST_BYTES_A_SECOND < size:
        seconds *= 2
    return seconds


def duration(name: str, text: str) -> timedelta:
    spans = re.findall(_SPAN, text) if re.fullmatch(f"(?:{_SPAN})+", text) else []
    if spans and all(unit in _SECONDS for _, unit in spans):
        seconds = sum(float(count) * _SECONDS[unit] for count, unit in spans)
        if seconds <= _LONGEST_SECONDS:
            return timedelta(seconds=seconds)
    raise TableError(
        f"The storage option {name} is {text!r}, which is not a duration. Write it as 30s, 1.5s, 500ms or 2m."
    )
