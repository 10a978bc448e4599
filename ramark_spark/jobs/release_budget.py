"""The share of the false-alarm rate that a trace of a new release would have."""

from collections.abc import Callable

import pyarrow as pa

from ramark_spark.jobs.trace.candidates import candidates, catalogue
from ramark_spark.registry import Registry, ReleaseRecord
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import match_among
from ramark_spark.tracing.self_check import FALSE_ALARM
from ramark_spark.tracing.views import in_memory


def release_budget(registry: Registry, record: ReleaseRecord, some_rows: Callable[[], pa.Table]) -> Budget:
    """For a release that is, or is about to be, in the ledger.

    `some_rows` like its own show which other data sets it resembles.
    """
    owners = registry.owner_names()
    own = [key_set for each in candidates(registry, owners, record.dataset) for key_set in each.key_sets]
    groups = [group for each in registry.datasets() if each.id == record.dataset for group in each.groups]
    current = [i for i in groups if (i.scheme, i.secret.value) == (record.scheme, registry.secret.value)]
    count, datasets = len(own) + (not current), catalogue(registry, owners)
    if datasets.size > bool(own):
        related, _ = match_among(in_memory(some_rows()), datasets)
        count += sum(len(other.key_sets) for other, _ in related if other.id != record.dataset)
    given = {record.owner}.union(*(group.recipients for group in current))
    recipients = tuple(place for place, owner in enumerate(owners) if owner in given)
    return Budget(FALSE_ALARM, len(owners), recipients, count)
