"""Shards that are written but not yet committed. A shard is finished once its receipt exists."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.write.writers import parquet_settings

_RECEIPT_FORMAT = 2


@dataclass(frozen=True)
class DataFile:
    path: str
    """The file's name in the folder that holds the job's data."""
    size: int
    statistics: str = field(default="", repr=False)
    partition: Mapping[str, str | None] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class Shard:
    index: int
    rows: int
    files: Sequence[DataFile]
    """A shard is one file, or one for each partition in which it has rows."""

    @property
    def path(self) -> str:
        return self.files[0].path

    def is_among(self, sizes: Mapping[str, int]) -> bool:
        return all(sizes.get(file.path) == file.size for file in self.files)


class Commit(NamedTuple):
    version: int | None
    """The Delta version that holds the job's rows."""
    added: bool
    """This is False if the table held the rows already."""


def job_token(job_id: str) -> str:
    """Return a token that stands for a job in file names and logs, whatever characters its id has."""
    return hashlib.sha256(job_id.encode(errors="surrogatepass")).hexdigest()[:24]


def write_parquet(uri: str, table: pa.Table, storage_options: StorageOptions) -> int:
    """Write a Parquet file, and return its size."""
    with storage.atomic_output(uri, storage_options, overwrite=True) as stream:
        pq.write_table(table, stream, **parquet_settings(table.schema))
        return int(stream.tell())


def read_parquet(uri: str, storage_options: StorageOptions) -> pa.Table:
    with storage.open_file(uri, storage_options) as file:
        return pq.ParquetFile(file).read()


def write_receipt(folder: str, shard: Shard, storage_options: StorageOptions) -> None:
    receipt = json.dumps({"format": _RECEIPT_FORMAT, **asdict(shard)}).encode()
    storage.write_bytes(
        storage.join(folder, f"{shard.index:06d}.json"), receipt, storage_options, overwrite=True
    )


def read_receipts(folder: str, data_folder: str, storage_options: StorageOptions) -> dict[int, Shard]:
    """Shards whose receipts and files are intact. Any other is simply written again."""
    receipts = [
        entry.path for entry in storage.listing(folder, storage_options) if entry.path.endswith(".json")
    ]
    sizes = _sizes(data_folder, storage_options) if receipts else {}
    shards = {}
    for name in receipts:
        try:
            data = storage.read_bytes(
                storage.join(folder, name), storage_options, what="receipt", limit=1 << 24
            )
            receipt = dict(json.loads(data))
            if receipt.pop("format", None) != _RECEIPT_FORMAT:
                continue
            shard = Shard(receipt["index"], receipt["rows"], [DataFile(**file) for file in receipt["files"]])
        except (KeyError, TypeError, ValueError):
            continue
        if shard.is_among(sizes):
            shards[shard.index] = shard
    return shards


def check_present(shards: Sequence[Shard], data_folder: str, storage_options: StorageOptions) -> None:
    sizes = _sizes(data_folder, storage_options)
    for shard in shards:
        if not shard.is_among(sizes):
            raise TableError(
                f"Shard {shard.index} is missing from {storage.display(data_folder)}, so nothing was "
                "committed. Every worker must see the same storage; run the job again."
            )


def _sizes(folder: str, storage_options: StorageOptions) -> dict[str, int]:
    return {entry.path: entry.size for entry in storage.listing(folder, storage_options)}
