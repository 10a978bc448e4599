"""When an earlier verdict may stand in for reading a table again."""

import base64
import hashlib
import hmac
import json
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from ramark_spark.lake.result import ScanMatch, ScannedTable
from ramark_spark.profile.keys import Secret
from ramark_spark.registry.encryption import decrypted, encrypted
from ramark_spark.results import InheritedMark, Lead
from ramark_spark.tracing.budget import LEAD_RATE
from ramark_spark.version import __version__

_PREFIX = "2:"
_PURPOSE = "scan memo 2"
_PADDED_TO = 1024
_MOST_FALL = math.log10(2)


@dataclass(frozen=True)
class Share:
    """The scan's false-alarm rate, and how many tables divide it."""

    false_alarm: float
    tables: int

    @property
    def log10_rate(self) -> float:
        return math.log10(self.false_alarm) - math.log10(self.tables)


@dataclass(frozen=True)
class Memo:
    scanned: ScannedTable
    basis: str | None
    """A hash of the table's stamp, the registry's state and the settings. None if it must be read again."""
    share: Share
    looked_back: bool = False
    """Earlier versions were traced too, and they may be related where the latest is not."""
    shapes: dict[str, dict[str, Any]] = field(default_factory=dict)
    """These are the columns of each table in the file, so that it can be pooled without being read again."""

    def recall(self, basis: str | None, share: Share) -> ScannedTable | None:
        """The verdict, corrected for today's number of tables, if it still holds.

        A lake grows every day, and that alone should not have all of it read again. A smaller share of the
        rate names nobody new, and halving it moves a threshold by at most 0.3, which clearing has to spare.
        """
        correction = math.log10(share.tables / self.share.tables)
        # Leads have a rate of their own, which moves with the number of tables alone.
        falls = (self.share.log10_rate - share.log10_rate, correction)
        was_tested = self.scanned.related or self.looked_back
        is_steady = all(0 <= fall <= _MOST_FALL for fall in falls) or not was_tested
        if basis is None or basis != self.basis or not is_steady:
            return None
        scanned, derived = self.scanned, self.scanned.derived_log10_p
        if derived is not None and derived < 0:  # A chance that was capped at 1 stays so.
            derived = min(derived + correction, 0.0)
        is_derived = derived is not None and derived <= math.log10(share.false_alarm)
        if not scanned.matches and is_derived != scanned.derived:
            return None
        for found, rate in ((scanned.matches, 0.0), (scanned.leads, LEAD_RATE)):
            if any(each.log10_p + correction > math.log10(max(rate, share.false_alarm)) for each in found):
                return None
        return replace(
            scanned,
            matches=[replace(match, log10_p=match.log10_p + correction) for match in scanned.matches],
            leads=[replace(lead, log10_p=lead.log10_p + correction) for lead in scanned.leads],
            derived_log10_p=derived,
            skipped=True,
        )

    def sealed(self, secret: Secret) -> str:
        """Return the memo as encrypted and authenticated text.

        Whoever could write a memo could have a leak skipped as clean. Whoever could read its exact scores
        could edit a leak, night after night, in the direction that lowers them.
        """
        text = json.dumps(asdict(self)).encode()
        padded = text + b" " * (-len(text) % _PADDED_TO)
        return _PREFIX + base64.b64encode(encrypted(padded, secret, _PURPOSE, prefix=b"")).decode()

    @classmethod
    def unsealed(cls, sealed: str, secret: Secret) -> "Memo | None":
        """Open a memo, or return None if this secret did not seal it. Format 1 gives only its history."""
        is_current = sealed.startswith(_PREFIX)
        text = _decrypted(sealed, secret) if is_current else _verified(sealed, secret)
        if text is None:
            return None
        fields = json.loads(text)
        scanned = fields["scanned"]
        try:
            scanned["matches"] = [ScanMatch(**_with_tuples(match)) for match in scanned["matches"]]
            scanned["leads"] = [Lead(**lead) for lead in scanned.get("leads", ())]
            scanned["inherited"] = [InheritedMark(**mark) for mark in scanned.get("inherited", ())]
            basis = fields["basis"] if is_current else None
            looked_back, shapes = bool(fields.get("looked_back")), fields.get("shapes", {})
            return cls(ScannedTable(**scanned), basis, Share(**fields["share"]), looked_back, shapes)
        except TypeError:  # Another version wrote it, with other fields.
            return None


def _with_tuples(match: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in match.items()}


def _decrypted(sealed: str, secret: Secret) -> bytes | None:
    try:
        stored = base64.b64decode(sealed.removeprefix(_PREFIX), validate=True)
    except ValueError:
        return None
    return decrypted(stored, secret, _PURPOSE, prefix=b"")


def _verified(sealed: str, secret: Secret) -> str | None:
    seal, _, text = sealed.partition(" ")
    expected = secret.derive("scan memo 1", text).hex()
    return text if hmac.compare_digest(seal.encode(), expected.encode()) else None


@cache
def detector_digest() -> str:
    """Hash all of the package's source, so that no verdict outlives the code that reached it."""

    def sources(folder: Traversable) -> Iterator[bytes]:
        for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
            if entry.is_dir():
                yield from sources(entry)
            elif entry.name.endswith(".py"):
                yield entry.read_bytes()

    return hashlib.sha256(b"\0".join([__version__.encode(), *sources(files("ramark_spark"))])).hexdigest()
