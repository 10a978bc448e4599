"""Seals: a keyed hash of each batch of rows, which does not depend on how files hold or order them.

format 1:  derive("seal", table, SHA-256 of the batch)
later:     derive("seal 2", table, SHA-256 of the batch, anchor), and then the anchor

The anchor says how the journal stood when the batch was written, so a batch outlives no cut in the journal.
"""

import hashlib
import hmac
import json
import secrets
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.profile.keys import Secret
from ramark_spark.registry.records import ANCHORED, DATASETS, LEDGER, TIME, TableFormat

_MAC_BYTES = 32
_FROM_THE_ANCHOR = {
    DATASETS: pa.schema([("salts", pa.list_(pa.string())), ("revision", pa.int64())]),
    LEDGER: pa.schema([("salt", pa.string()), *ANCHORED]),
}


class Batch(NamedTuple):
    secret: Secret
    """This secret sealed the batch."""
    anchor: bytes
    """The anchor says how the journal stood when the batch was written. It is empty in format 1."""

    @property
    def is_early(self) -> bool:
        """Say whether the batch was written before format 3."""
        return "salts" not in json.loads(self.anchor or b"{}")

    @property
    def salts(self) -> list[str]:
        return list(json.loads(self.anchor or b"{}").get("salts", [""]))


def revision_in(anchor: bytes) -> int:
    """Return which revision of a lasting data set's profile a batch holds, or 0."""
    return int(json.loads(anchor or b"{}").get("revision", 0))


def anchor_of(seal: bytes) -> bytes:
    return seal[_MAC_BYTES:]


@dataclass(frozen=True, eq=False)
class Sound:
    """The part of a table whose seals hold."""

    format: TableFormat
    table: pa.Table
    """The sound rows stand in the order of writing, with what their seals say in further columns.

    `secret` is a place in the keyring, and a batch's first row has its anchor's `after`. Then come the
    columns `_FROM_THE_ANCHOR`. A row from a stored summary has no `seal`.
    """
    keyring: Sequence[Secret]
    rejected: int = 0
    """This counts the rows that were not sound."""

    @cached_property
    def rows(self) -> pa.Table:
        return self.table.select(self.format.checked.names)

    @cached_property
    def ids(self) -> pa.ChunkedArray:
        """Return the batches' ids."""
        return self.table["batch"].filter(pc.equal(self.table["position"], 0))

    @cached_property
    def batches(self) -> dict[int, Batch]:
        """Return every batch as an object. That needs the seals, and is too slow for a long ledger."""
        firsts = self.table.select(["batch", "secret", "seal"]).filter(pc.equal(self.table["position"], 0))
        return {
            row["batch"]: Batch(self.keyring[row["secret"]], anchor_of(row["seal"]))
            for row in firsts.to_pylist()
        }


def seal(secret: Secret, table_format: TableFormat, rows: pa.Table, anchor: bytes) -> pa.Table:
    """The rows as a new batch, with its envelope."""
    count = rows.num_rows
    rows = rows.append_column("batch", pa.array(np.full(count, secrets.randbits(63), np.int64)))
    rows = rows.append_column("position", pa.array(np.arange(count, dtype=np.int64)))
    rows = rows.append_column("recorded_at", pa.array(np.full(count, time.time_ns() // 1000), TIME))
    (digest,) = _digests(table_format, rows, [0, count])
    value = _mac(secret, table_format, digest, anchor) + anchor
    return rows.append_column(
        "seal", pa.concat_arrays([pa.array([value], pa.binary()), pa.nulls(count - 1, pa.binary())])
    )


def unseal(keyring: Sequence[Secret], table_format: TableFormat, stored: pa.Table | None) -> Sound:
    """The batches that one of the secrets sealed. A batch is sound as a whole, or not at all."""
    rows, repeats = _placed(table_format, stored), 0
    sound: list[tuple[int, bytes, int]] = []
    if rows.num_rows:
        rows, repeats = _in_order(table_format, rows)
        batch, recorded = rows["batch"].to_numpy(), rows["recorded_at"].cast(pa.int64()).to_numpy()
        starts = np.flatnonzero(np.r_[True, (batch[1:] != batch[:-1]) | (recorded[1:] != recorded[:-1])])
        bounds = [*starts.tolist(), rows.num_rows]
        values, sizes = rows["seal"].take(starts).to_pylist(), np.diff(bounds)
        sealers = [
            _sealer(keyring, table_format, digest, value or b"")
            for digest, value in zip(_digests(table_format, rows, bounds), values, strict=True)
        ]
        sound = [each for each in zip(sealers, values, sizes.tolist(), strict=True) if each[0] >= 0]
        if len(sound) < len(sealers):
            rows = rows.filter(np.repeat(np.array(sealers) >= 0, sizes))
    if strays := rows.num_rows - rows["seal"].null_count - len(sound):  # on rows that should have none
        seals = pc.if_else(pc.equal(rows["position"], 0), rows["seal"], pa.scalar(None, pa.binary()))
        rows = rows.set_column(rows.schema.get_field_index("seal"), "seal", seals)
    rejected = (0 if stored is None else stored.num_rows) - repeats - rows.num_rows + strays
    return Sound(table_format, _with_anchors(table_format, rows, sound), keyring, rejected)


def salvage(keyring: Sequence[Secret], table_format: TableFormat, sources: Iterable[pa.Table]) -> Sound:
    """Every batch that is sound in any of the sources, or in several of them together."""
    parts, rest = [unseal(keyring, table_format, None).table], [table_format.checked.empty_table()]
    batches: set[int] = set()

    def unknown(rows: pa.Table) -> pa.Table:
        own = pa.array(set(pc.unique(rows["batch"]).to_pylist()) - batches, pa.int64())
        return rows.filter(pc.is_in(rows["batch"], own))

    def take(rows: pa.Table) -> None:
        sound = unseal(keyring, table_format, rows)
        parts.append(sound.table)
        batches.update(sound.ids.to_pylist())

    for source in sources:
        if rows := unknown(_placed(table_format, source)):
            take(rows)
            rest.append(unknown(rows))
    take(unknown(pa.concat_tables(rest)))
    rows = pa.concat_tables(parts)
    return Sound(table_format, _in_order(table_format, rows)[0] if rows else rows, keyring)


def _sealer(keyring: Sequence[Secret], table_format: TableFormat, digest: bytes, value: bytes) -> int:
    """Return the place of the secret that made this seal, or -1."""
    mac, anchor = value[:_MAC_BYTES], value[_MAC_BYTES:]
    for place, secret in enumerate(keyring):
        if hmac.compare_digest(mac, _mac(secret, table_format, digest, anchor)):
            return place
    return -1


def _with_anchors(table_format: TableFormat, rows: pa.Table, sound: list[tuple[int, bytes, int]]) -> pa.Table:
    """Add the further columns of `Sound.table`, given each batch's sealer, seal and size."""
    anchors = [json.loads(anchor_of(value) or b"{}") for _, value, _ in sound]
    own = np.repeat(np.arange(len(sound)), np.array([size for *_, size in sound], np.int64))
    after = pa.array([anchor.get("after") for anchor in anchors], pa.list_(pa.string()))
    rows = rows.append_column("secret", pa.array([sealer for sealer, *_ in sound], pa.int32()).take(own))
    rows = rows.append_column("after", after.take(pa.array(own, mask=rows["position"].to_numpy() > 0)))
    for anchor in anchors:
        anchor |= {"salts": anchor.get("salts", [""]), "revision": anchor.get("revision", 0)}
        anchor["salt"] = anchor["salts"][0]
    for field in _FROM_THE_ANCHOR.get(table_format, ()):
        values = pa.array([anchor.get(field.name) for anchor in anchors], field.type)
        rows = rows.append_column(field, values.take(own))
    return rows


def _mac(secret: Secret, table_format: TableFormat, digest: bytes, anchor: bytes) -> bytes:
    if not anchor:
        return secret.derive("seal", table_format.name, digest)
    return secret.derive("seal 2", table_format.name, digest, anchor)


def _placed(table_format: TableFormat, stored: pa.Table | None) -> pa.Table:
    """The rows that have the table's columns and a place in some batch."""
    schema = table_format.checked
    try:
        rows = schema.empty_table() if stored is None else stored.select(schema.names).cast(schema)
    except (pa.ArrowException, KeyError, ValueError):
        return schema.empty_table()
    for name in ("batch", "position", "recorded_at"):
        if rows[name].null_count:
            rows = rows.filter(rows[name].is_valid())
    return rows


def _in_order(table_format: TableFormat, rows: pa.Table) -> tuple[pa.Table, int]:
    """One row for each time, batch and position, sorted; and how many of the others were exact repeats.

    A retried commit leaves such repeats.
    """
    batch, position = rows["batch"].to_numpy(), rows["position"].to_numpy()
    recorded = rows["recorded_at"].cast(pa.int64()).to_numpy()
    order = np.lexsort((position, batch, recorded))
    is_sorted = np.array_equal(order, np.arange(rows.num_rows))
    keys = [key if is_sorted else key[order] for key in (batch, position, recorded)]
    again = np.flatnonzero(np.logical_and.reduce([key[1:] == key[:-1] for key in keys])) + 1
    if not len(again):
        return rows if is_sorted else rows.take(order), 0
    later, earlier = rows.take(order[again]), rows.take(order[again - 1])
    exact = later["seal"].equals(earlier["seal"]) and (
        _digests(table_format, later, [0, len(again)]) == _digests(table_format, earlier, [0, len(again)])
    )
    return rows.take(np.delete(order, again)), len(again) if exact else 0


def _digests(table_format: TableFormat, rows: pa.Table, bounds: list[int]) -> list[bytes]:
    """One SHA-256 for each run of rows between neighbouring bounds."""
    digests = [hashlib.sha256((stop - start).to_bytes(8, "big")) for start, stop in pairwise(bounds)]
    for name in [*table_format.sealed.names, "batch", "position", "recorded_at"]:
        for part in _column_parts(rows[name]):
            for digest, (start, stop) in zip(digests, pairwise(bounds), strict=True):
                digest.update(part(start, stop).data)
    return [digest.digest() for digest in digests]


def _column_parts(column: pa.ChunkedArray) -> list[Callable[[int, int], NDArray[np.generic]]]:
    """A column's canonical bytes for any run of rows: null flags, then values or lengths and text."""
    nulls = column.is_null().cast(pa.uint8()).to_numpy()
    if pa.types.is_string(column.type):
        text = column.cast(pa.large_string()).fill_null("").combine_chunks()
        offsets = np.frombuffer(text.buffers()[1], np.int64)[text.offset : text.offset + len(text) + 1]
        content = np.frombuffer(text.buffers()[2] or b"", np.uint8)
        lengths = np.diff(offsets).astype("<i8", copy=False)
        return [
            lambda a, b: nulls[a:b],
            lambda a, b: lengths[a:b],
            lambda a, b: content[offsets[a] : offsets[b]],
        ]
    if pa.types.is_floating(column.type):
        values = column.fill_null(0.0).to_numpy().astype("<f8", copy=False)
    else:
        values = column.cast(pa.int64()).fill_null(0).to_numpy().astype("<i8", copy=False)
    return [lambda a, b: nulls[a:b], lambda a, b: values[a:b]]
