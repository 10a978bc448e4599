"""What keeps jobs, and their owners, out of each other's way."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from ramark_spark.errors import RamarkError
from ramark_spark.jobs.marking.result import MarkResult
from ramark_spark.registry import Registry
from ramark_spark.registry.registry import OvertakenError
from ramark_spark.tables.write.owner_paths import PLACEHOLDER
from ramark_spark.tables.write.target import Target

_ATTEMPTS = 32


def unless_overtaken(attempt: Callable[[], list[MarkResult]]) -> list[MarkResult]:
    """Plan again whenever another job delivers the data set first. Nothing has been written by then."""
    for _ in range(_ATTEMPTS - 1):
        with suppress(OvertakenError):
            return attempt()
    return attempt()


def refuse_shared(owners: Sequence[str], targets: Sequence[Target], registry: Registry | None) -> None:
    """Refuse places that differ only by case, which many disks ignore, from each other or the ledger's."""
    folded = {owner.casefold() for owner in owners}
    alike = [name for name in registry.owner_names() if name.casefold() in folded] if registry else []
    earlier = registry.releases().where(owner=alike).to_pylist() if registry else []
    taken = {entry["target"].casefold(): entry["owner"] for entry in earlier}
    for owner, target in zip(owners, targets, strict=True):
        other = taken.get(target.uri.casefold(), owner)
        if other != owner and other.casefold() == owner.casefold():
            raise RamarkError(
                f"The owners {other!r} and {owner!r} differ only by case, so they might share {target.name}. "
                f"Mark the table for {owner!r} alone, to a name without {PLACEHOLDER}."
            )
        taken[target.uri.casefold()] = owner
