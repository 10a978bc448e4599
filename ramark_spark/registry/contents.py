"""What the rows of a reading amount to: owners, data sets and releases."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.profile.keys import Secret
from ramark_spark.registry.journal import greatest
from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import (
    DATASETS,
    INHERITED,
    LEDGER,
    OWNERS,
    RELEASES,
    Dataset,
    Forgotten,
    Inheritance,
    ReleaseGroup,
)
from ramark_spark.registry.salts import stored_salts


def owners(reading: Reading) -> pa.Table:
    rows = reading.rows(OWNERS)
    retired = rows.filter(rows["retired"])
    names = pc.unique(rows["name"])

    def first_time(events: pa.Table) -> pa.ChunkedArray:
        return events["recorded_at"].take(pc.index_in(names, value_set=events["name"]))

    return pa.table({"name": names, "added_at": first_time(rows), "retired_at": first_time(retired)})


def datasets(reading: Reading) -> list[Dataset]:
    ledger, keyring = reading.tables[LEDGER], reading.journal.keyring
    by_dataset: dict[str, dict[tuple[str, Secret], list[dict[str, Any]]]] = {}
    inherited: dict[str, dict[Inheritance, None]] = {}
    for row in ledger.rows.filter(pc.equal(ledger.rows["status"], INHERITED)).to_pylist():
        mark = Inheritance(row["owner"], row["target"], row["scheme"])
        inherited.setdefault(row["dataset"], {})[mark] = None
    columns = ["dataset", "scheme", "batch", "owner", "strength"]
    for event in _release_events(reading).select(columns).to_pylist():
        group = event["scheme"], marked_under(reading, event)
        by_dataset.setdefault(event["dataset"], {}).setdefault(group, []).append(event)
    found, newest = [], revisions(reading)
    for id_, name in dataset_names(reading).items():
        groups = tuple(
            ReleaseGroup(
                scheme,
                secret,
                frozenset(e["owner"] for e in events),
                min(e["strength"] for e in events),
                frozenset(ledger.batches[e["batch"]].anchored["spared"] for e in events) - {None},
            )
            for (scheme, secret), events in by_dataset.get(id_, {}).items()
        )
        doubtful = reading.journal.written_off.unaccounted.get(id_, 0)
        unaccounted = tuple(
            replace(secret, salt=salt)
            for secret in (keyring[:doubtful] if reading.is_ledger_whole else keyring)
            for salt in stored_salts(reading, id_)
        )
        schemes = tuple(dict.fromkeys(group.scheme for group in groups))
        marks, kept = tuple(inherited.get(id_, ())), reading.journal.written_off.forgotten.get(id_)
        forgotten = Forgotten(**kept) if kept else None
        found.append(Dataset(id_, name, schemes, groups, unaccounted, marks, forgotten, newest[id_]))
    return found


def owner_names(reading: Reading) -> pa.ChunkedArray:
    """Return each owner's name once. Hashing a million is slow, so the largest batch is spared it."""
    rows = reading.rows(OWNERS)
    names, batch = rows["name"], rows["batch"].to_numpy()
    if len(reading.tables[OWNERS].batches) < 2:
        return names
    # No batch holds a name twice, so a repeated name occurs outside the largest batch.
    others = names.filter(batch != batch[rows["position"].to_numpy().argmax()])
    shared = np.flatnonzero(pc.is_in(names, value_set=others).to_numpy())
    candidates = names.take(shared)
    first = pc.index_in(candidates, value_set=candidates).to_numpy()
    repeats = shared[first != np.arange(len(shared))]
    return names.filter(~np.isin(np.arange(len(names)), repeats)) if len(repeats) else names


def dataset_names(reading: Reading) -> dict[str, str]:
    first: dict[str, str] = {}
    for row in reading.rows(DATASETS).select(["id", "name"]).to_pylist():
        first.setdefault(row["id"], row["name"])
    return first


def stored_profiles(reading: Reading, dataset_id: str) -> list[tuple[int, str]]:
    """List the batch and hash of the newest stored profile. Writers that raced to enrol have left several."""
    rows, old = (
        reading.rows(DATASETS).select(["id", "batch", "profile_sha256"]).to_pylist(),
        outdated(reading),
    )
    return [
        (r["batch"], r["profile_sha256"]) for r in rows if r["id"] == dataset_id and r["batch"] not in old
    ]


def revisions(reading: Reading) -> dict[str, int]:
    """Return each data set's newest revision."""
    batches, rows = (
        reading.tables[DATASETS].batches,
        reading.rows(DATASETS).select(["id", "batch"]).to_pylist(),
    )
    return greatest({row["id"]: batches[row["batch"]].revision} for row in rows)


def outdated(reading: Reading) -> set[int]:
    """Return the batches whose profiles a later revision has replaced. Their cells are emptied."""
    batches, rows = (
        reading.tables[DATASETS].batches,
        reading.rows(DATASETS).select(["id", "batch"]).to_pylist(),
    )
    newest = revisions(reading)
    return {row["batch"] for row in rows if batches[row["batch"]].revision < newest[row["id"]]}


def first_secret(reading: Reading, dataset_id: str) -> Secret:
    table = reading.tables[DATASETS]
    own = table.rows["batch"].filter(pc.equal(table.rows["id"], dataset_id)).to_pylist()
    return min((table.batches[batch] for batch in own), key=lambda batch: batch.revision).secret


def marked_under(reading: Reading, event: dict[str, Any]) -> Secret:
    batch = reading.tables[LEDGER].batches[event["batch"]]
    return replace(batch.secret, salt=batch.salts[0])


def _release_events(reading: Reading) -> pa.Table:
    rows = reading.rows(LEDGER)
    return rows.filter(pc.not_equal(rows["status"], INHERITED))


def events_of(reading: Reading, release_id: str) -> list[dict[str, Any]]:
    rows = _release_events(reading).select([*LEDGER.sealed.names, "batch"])
    return _with_anchored(reading, rows.filter(pc.equal(rows["id"], release_id)))


def _with_anchored(reading: Reading, rows: pa.Table) -> list[dict[str, Any]]:
    batches = reading.tables[LEDGER].batches
    return [event | batches[event["batch"]].anchored for event in rows.to_pylist()]


def releases(reading: Reading) -> pa.Table:
    names = dataset_names(reading)
    by_id: dict[str, dict[str, Any]] = {}
    for event in _with_anchored(reading, _release_events(reading)):
        event["scheme"] = event["scheme"].partition("/")[0]  # the name, of a stored label
        first = {
            "dataset_name": names.get(event["dataset"], event["dataset"]),
            "started_at": event["recorded_at"],
        }
        release = by_id.setdefault(event["id"], event | first)
        if event["status"] == "released":
            release.update(event, released_at=event["recorded_at"])
    return pa.Table.from_pylist(list(by_id.values()), schema=RELEASES)
