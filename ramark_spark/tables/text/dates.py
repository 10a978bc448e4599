"""Dates and times in text, to Arrow values."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH_NAME = (
    "(?P<month>(?i:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?))[.]?"
)
_DAY = r"(?P<day>3[01]|[12]\d|0?[1-9])"
_MONTH = "(?P<month>1[0-2]|0?[1-9])"
_YEAR = r"(?P<year>\d{4})"
_ANY_YEAR = r"(?P<year>\d{4}|\d\d)"
_ORDINAL = "(?:st|nd|rd|th)?"

DATE_FORMS: dict[str, tuple[str, str | None]] = {
    "iso": (f"{_YEAR}[-/.年]{_MONTH}[-/.月]{_DAY}日?", None),
    # With a short year and no padding, 1.2.10 is more likely a version number.
    "dotted": (rf"{_DAY}[.] ?{_MONTH}[.] ?{_YEAR}", None),
    "short dotted": (r"(?P<day>[0-3]\d)[.](?P<month>[01]\d)[.](?P<year>\d\d)", None),
    "dmy": (f"{_DAY}[-/]{_MONTH}[-/]{_ANY_YEAR}", "dmy"),
    "mdy": (f"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}", "mdy"),
    "short mdy": (f"{_MONTH}[-/]{_DAY}[-/]{_ANY_YEAR}", "mdy"),
    "short ymd": (rf"(?P<year>\d\d)[-/.]{_MONTH}[-/.]{_DAY}", "ymd"),
    "day and month name": (f"{_DAY}{_ORDINAL}[-. ]*{_MONTH_NAME}[-, ]*{_ANY_YEAR}", None),
    "month name and day": (f"{_MONTH_NAME} {_DAY}{_ORDINAL},? {_YEAR}", None),
}
"""Each named form has a pattern, and the --date-order that chooses it where others fit too."""

ZONE = r" ?(?:Z|UTC|GMT|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)"


def clock(fraction_digits: int) -> str:
    return (
        r"(?:T|,? +)(?P<hour>2[0-3]|[01]?\d):(?P<minute>[0-5]\d)"
        rf"(?::(?P<second>[0-5]\d)(?:[.,](?P<fraction>\d{{1,{fraction_digits}}}))?)?"
        f"(?:[ \u202f]?(?P<half>[AaPp])[.]?[Mm][.]?)?"
    )


def to_moments(cells: pa.Array, pattern: str, kind: pa.DataType) -> pa.Array:
    """Dates or timestamps; null where the pattern fails or there is no such day, as on 31 February."""
    found = pc.extract_regex(cells, f"^{pattern}$")
    groups = {
        group.name: pc.fill_null(text, "") for group, text in zip(found.type, found.flatten(), strict=True)
    }
    blank = pa.repeat("", len(cells))

    def number(name: str) -> NDArray[np.int64]:
        return np.asarray(pc.utf8_lpad(groups.get(name, blank), 1, "0").cast(pa.int64()))

    def holds(name: str, text: str) -> NDArray[np.bool_]:
        return np.asarray(pc.equal(pc.ascii_lower(groups.get(name, blank)), text))

    year = number("year")
    short = np.asarray(pc.binary_length(groups["year"])) == 2
    year = np.where(short, year + np.where(year < 69, 2000, 1900), year)  # POSIX's pivot
    if _MONTH_NAME in pattern:
        names = pc.ascii_lower(pc.utf8_slice_codeunits(groups["month"], 0, 3))
        month = np.asarray(pc.fill_null(pc.index_in(names, pa.array(_MONTHS)), 0)) + 1
    else:
        month = number("month")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (number("day") - 1).astype("timedelta64[D]")
    valid = (
        np.asarray(found.is_valid()) & (days.astype("datetime64[M]") == months) & (month >= 1) & (month <= 12)
    )
    if pa.types.is_date(kind):
        return pa.array(days.astype(np.int32), kind, mask=~valid)
    hour = number("hour")
    hour = np.where(holds("half", ""), hour, hour % 12 + 12 * holds("half", "p"))
    offset = (number("zone_hour") * 60 + number("zone_minute")) * np.where(holds("sign", "-"), -1, 1)
    seconds = (days.astype(np.int64) * 1440 + hour * 60 + number("minute") - offset) * 60 + number("second")
    digits = 9 if kind.unit == "ns" else 6
    valid &= np.abs(seconds) < 2**63 // 10**digits
    fraction = np.asarray(pc.utf8_rpad(groups["fraction"], digits, "0").cast(pa.int64()))
    return pa.array(np.where(valid, seconds, 0) * 10**digits + fraction, kind, mask=~valid)
