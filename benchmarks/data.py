"""The real tables in RAMARK_DATA, split in file order: 64% to fit, 16% to validate, 20% to test."""

import os
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ramark_spark.errors import RamarkError

HOUSE, HIGGS, CALIFORNIA = "house_16h", "higgs_small", "california_housing"
TARGETS = {
    HOUSE: "price",
    HIGGS: "class",
    CALIFORNIA: "median_house_value",
    "adult": "income",
    "abalone": "rings",
    "nyc_taxis": "tip",
    "nycflights13": "arr_delay",
}
TITLES = {
    HOUSE: "House-16H",
    HIGGS: "Higgs",
    CALIFORNIA: "California",
    "adult": "Adult",
    "nyc_taxis": "Taxis",
    "abalone": "Abalone",
    "nycflights13": "Flights",
}


@dataclass(frozen=True)
class SplitTable:
    name: str
    target: str
    train: pa.Table
    validation: pa.Table
    test: pa.Table


def usual_folder() -> Path | None:
    return Path(folder).resolve() if (folder := os.environ.get("RAMARK_DATA")) else None


def load(name: str, folder: str | Path | None = None) -> SplitTable:
    """Read NAME.parquet from `folder`, by default the one that RAMARK_DATA names."""
    if name not in TARGETS:
        raise RamarkError(f"Unknown table {name!r}. Choose from: {', '.join(TARGETS)}.")
    folder = folder or usual_folder()
    if not folder or not (path := Path(folder) / f"{name}.parquet").is_file():
        raise RamarkError(
            f"Set RAMARK_DATA to a folder that holds {name}.parquet. `python -m benchmarks.fetch` fills one."
        )
    return split(name, pq.read_table(path).replace_schema_metadata(), TARGETS[name])


def split(name: str, table: pa.Table, target: str) -> SplitTable:
    train_end, validation_end = len(table) * 64 // 100, len(table) * 80 // 100
    return SplitTable(
        name, target, table[:train_end], table[train_end:validation_end], table[validation_end:]
    )
