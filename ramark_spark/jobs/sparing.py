"""What a release does for a column that its recipients will predict."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ramark_spark.profile.mark import Mark
from ramark_spark.registry import Registry
from ramark_spark.registry.records import rows_with
from ramark_spark.tracing.scheme import Scheme

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model


@dataclass(frozen=True)
class Sparing:
    spared: str
    strength: float
    is_strongest: bool
    """This is set if the strength was found for the column, and not given."""
    visibility: float

    @classmethod
    def of(cls, registry: Registry, model: Model, scheme: Scheme, column: str, given: Mark | None) -> Sparing:
        """Measure what the ledger does not know yet. So every release of a model has the same strength."""
        from ramark_spark.auditing import target

        target.check_target(model, column)
        releases = registry.releases().where(dataset=[model.dataset_id], spared=[column])
        earlier = rows_with(releases, scheme=[scheme.name]).select(["strength", "is_strongest", "visibility"])
        known = earlier.to_pylist()
        strength = (
            given.strength if given else next((e["strength"] for e in known if e["is_strongest"]), None)
        )
        strength = strength or target.strength_for(model, scheme, column)
        visibility = next((e["visibility"] for e in known if e["strength"] == strength), None)
        return cls(
            column, strength, not given, visibility or target.visibility(model, scheme, column, strength)
        )
