"""What the rows of a reading amount to: owners, data sets and releases."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.profile.keys import Secret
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
    rows_with,
)
from ramark_spark.registry.salts import stored_salts
from ramark_spark.registry.seals import Sound


def owners(reading: Reading) -> pa.Table:
    rows = reading.rows(OWNERS)
    retired = rows.filter(rows["retired"])
    names = pc.unique(rows["name"])

    def first_time(events: pa.Table) -> pa.ChunkedArray:
        return events["recorded_at"].take(pc.index_in(names, value_set=events["name"]))

    return pa.table({"name": names, "added_at": first_time(rows), "retired_at": first_time(retired)})


def datasets(reading: Reading) -> list[Dataset]:
    ledger, keyring = reading.tables[LEDGER], reading.journal.keyring
    by_dataset: dict[str, list[ReleaseGroup]] = {}
    for id_, group in reading.once("groups", [ledger], lambda: list(_groups(ledger))):
        by_dataset.setdefault(id_, []).append(group)
    inherited: dict[str, dict[Inheritance, None]] = {}
    for row in rows_with(ledger.rows, status=[INHERITED]).to_pylist():
        mark = Inheritance(row["owner"], row["target"], row["scheme"])
        inherited.setdefault(row["dataset"], {})[mark] = None
    found, newest = [], revisions(reading)
    for id_, name in dataset_names(reading).items():
        groups = tuple(by_dataset.get(id_, ()))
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


def _groups(ledger: Sound) -> Iterator[tuple[str, ReleaseGroup]]:
    """Yield each group with its data set's id, in the order of their first releases."""
    keys = ["dataset", "scheme", "secret", "salt"]
    events = ledger.table.select([*keys, "owner", "strength", "spared"])
    numbers = np.zeros(len(events), np.int64)
    for key in keys:
        numbers = _numbered(pa.chunked_array([numbers * len(events) + _numbered(events[key])]))
    places = np.flatnonzero(pc.not_equal(ledger.table["status"], INHERITED).to_numpy())
    places = places[np.argsort(numbers[places], kind="stable")]
    runs = np.split(places, np.flatnonzero(np.diff(numbers[places])) + 1) if len(places) else []
    columns = events.select(["owner", "strength", "spared"]).combine_chunks()
    for run in sorted(runs, key=lambda run: run[0]):
        (first,), own = events[run[0] : run[0] + 1].to_pylist(), columns.take(run)
        recipients = frozenset(pc.unique(own["owner"]).to_numpy(zero_copy_only=False).tolist())
        spared = frozenset(pc.unique(own["spared"].drop_null()).to_pylist())
        secret, weakest = marked_under(ledger, first), pc.min(own["strength"]).as_py()
        yield first["dataset"], ReleaseGroup(first["scheme"], secret, recipients, weakest, spared)


def _numbered(values: pa.ChunkedArray) -> NDArray[np.int64]:
    """Number the distinct values from 0, in the order in which they first occur."""
    encoded = pc.dictionary_encode(values, null_encoding="encode")
    return np.concatenate([np.zeros(0, np.int64), *(chunk.indices.to_numpy() for chunk in encoded.chunks)])


def owner_names(reading: Reading) -> pa.ChunkedArray:
    """Return each owner's name once. Hashing a million is slow, so the largest batch is spared it."""
    rows = reading.rows(OWNERS)
    names, batch = rows["name"], rows["batch"].to_numpy()
    if len(reading.tables[OWNERS].ids) < 2:
        return names
    # No batch holds a name twice, so a repeated name occurs outside the largest batch.
    others = names.filter(batch != batch[rows["position"].to_numpy().argmax()])
    shared = np.flatnonzero(pc.is_in(names, value_set=others).to_numpy())
    candidates = names.take(shared)
    first = pc.index_in(candidates, value_set=candidates).to_numpy()
    repeats = shared[first != np.arange(len(shared))]
    return names.filter(~np.isin(np.arange(len(names)), repeats)) if len(repeats) else names


def dataset_names(reading: Reading) -> dict[str, str]:
    rows = reading.rows(DATASETS)
    first = rows.select(["id", "name"]).take(np.unique(_numbered(rows["id"]), return_index=True)[1])
    return {row["id"]: row["name"] for row in first.to_pylist()}


def stored_profiles(reading: Reading, dataset_id: str) -> list[tuple[int, str]]:
    """List the batch and hash of the newest stored profile. Writers that raced to enrol have left several."""
    rows = rows_with(reading.tables[DATASETS].table.filter(_is_newest(reading)), id=[dataset_id])
    return list(zip(rows["batch"].to_pylist(), rows["profile_sha256"].to_pylist(), strict=True))


def revisions(reading: Reading) -> dict[str, int]:
    """Return each data set's newest revision."""
    rows = reading.tables[DATASETS].table.select(["id", "revision"]).filter(_is_newest(reading))
    return {row["id"]: row["revision"] for row in rows.to_pylist()}


def outdated(reading: Reading) -> set[int]:
    """Return the batches whose profiles a later revision has replaced. Their cells are emptied."""
    return set(reading.rows(DATASETS)["batch"].to_numpy()[~_is_newest(reading)].tolist())


def _is_newest(reading: Reading) -> NDArray[np.bool_]:
    rows = reading.tables[DATASETS].table
    numbers, own = _numbered(rows["id"]), rows["revision"].to_numpy()
    np.maximum.at(newest := np.zeros(len(rows), np.int64), numbers, own)
    return np.asarray(own == newest[numbers])


def first_secret(reading: Reading, dataset_id: str) -> Secret:
    table = reading.tables[DATASETS]
    own = rows_with(table.table, id=[dataset_id])
    place: int = own["secret"][own["revision"].to_numpy().argmin()].as_py()
    return table.keyring[place]


def marked_under(ledger: Sound, event: Mapping[str, Any]) -> Secret:
    return replace(ledger.keyring[int(event["secret"])], salt=event["salt"])


def events_of(reading: Reading, release_id: str) -> list[dict[str, Any]]:
    return list(_events(reading, {"id": [release_id]}).to_pylist())


@dataclass(frozen=True)
class Releases:
    """The ledger as it stood at one reading."""

    reading: Reading

    def where(self, **wanted: Collection[str]) -> pa.Table:
        """List the releases that have one of the given values in each of these columns, oldest first.

        No others are made. So a column must be one that a release has from its start, and not `scheme`.
        """
        return _merged(self.reading, wanted)


def _merged(reading: Reading, wanted: Mapping[str, Collection[str]]) -> pa.Table:
    """Merge each release's rows into one."""
    events = _events(reading, wanted).combine_chunks()
    numbers = _numbered(events["id"])
    first = np.unique(numbers, return_index=True)[1]
    last = np.full(len(first), -1)
    ends = np.flatnonzero(pc.equal(events["status"], "released").to_numpy())
    np.maximum.at(last, numbers[ends], ends)
    names, shown = dataset_names(reading), np.where(last < 0, first, last)
    columns = {name: events[name].take(shown) for name in RELEASES.names if name in events.column_names}
    ids = columns["dataset"]
    named = pa.array(names.values(), pa.string()).take(pc.index_in(ids, pa.array(names, pa.string())))
    columns |= {
        "scheme": pc.replace_substring_regex(columns["scheme"], "(?s)/.*", ""),  # the name, of a stored label
        "dataset_name": pc.coalesce(named, ids),
        "started_at": events["recorded_at"].take(first),
        "released_at": events["recorded_at"].take(pa.array(last, mask=last < 0)),
    }
    return pa.table(columns, schema=RELEASES)


def _events(reading: Reading, wanted: Mapping[str, Collection[str]]) -> pa.Table:
    """Return the starts and ends of releases. An end repeats its start, apart from the outcome."""
    rows = rows_with(reading.tables[LEDGER].table.drop_columns(["seal", "after"]), **wanted)
    is_release = pc.not_equal(rows["status"], INHERITED)
    return rows if pc.all(is_release).as_py() else rows.filter(is_release)
