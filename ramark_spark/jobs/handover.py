"""What `release` and `mark` both check before a marked table goes to its owner."""

from typing import Any

from ramark_spark.errors import RamarkError
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.registry.places import refuse_overlap
from ramark_spark.tables import storage
from ramark_spark.tables.write.target import Target
from ramark_spark.tracing.self_check import Margin


def refuse_inside_registry(target: Target, registry: storage.Location | Registry, spark: Any = None) -> None:
    refuse_overlap(target.name, registry.name if isinstance(registry, Registry) else registry, spark)


def untraceable(margin: Margin, target: Target) -> RamarkError:
    return RamarkError(
        f"Nothing was written to {target.name}: the release scores {margin.score:.1f}, and "
        f"{margin.threshold:.1f} is needed to name its owner. {margin.advice or ''}".strip()
    )


def warn_of_other_owners(target: Target, others: set[str]) -> None:
    """A Delta folder keeps overwritten and uncommitted files, and whoever gets the folder gets those too."""
    if others and target.format == "delta" and target.exists():
        more = f" and {len(others) - 1:,} more" if len(others) > 1 else ""
        notice(
            f"{target.name} may also hold rows marked for {min(others)}{more}, and a leak of those would "
            "name them. Give each owner a table of their own."
        )
