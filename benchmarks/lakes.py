"""Simulated tables of many kinds, and a lake of them."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from scipy.special import ndtr

import ramark_spark as ramark

DATA_SETS, TABLES, LEAKS, OWNERS = 20, 1000, 10, 100_000
_SUBJECTS = (
    "order", "loan", "stay", "trip", "claim", "call", "visit", "meter", "batch", "ticket", "shift", "parcel",
    "lease", "match", "crop", "test",
)  # fmt: skip
_MEASURES = (
    "total", "count", "rate", "days", "score", "weight", "share", "price", "limit", "level", "size", "delay",
    "speed", "cost", "gain",
)  # fmt: skip
_COMMON = ("age", "amount", "region", "status", "year", "quantity")


def table_of_kind(kind: int, rows: int) -> pa.Table:
    """Each kind has its own names, distributions and dependencies. One column in ten has a common name."""
    random = np.random.default_rng(kind)
    width = int(random.integers(10, 21) if kind < DATA_SETS else random.integers(3, 21))
    loadings = random.normal(size=(3, width)) * random.uniform(0.2, 0.9) * (random.random((3, width)) < 0.6)
    scores = random.normal(size=(rows, 3)) @ loadings + random.normal(size=(rows, width))
    columns = {}
    for z in (scores / np.sqrt(1 + np.square(loadings).sum(axis=0))).T:
        name = f"{random.choice(_SUBJECTS)}_{random.choice(_MEASURES)}_{random.integers(100)}"
        size, skew = 10 ** random.uniform(0, 4), random.uniform(0.1, 1.3)
        labels = np.array([f"{name[:3]}{k}" for k in range(random.integers(2, 9))])
        forms = (
            (size * np.exp(skew * z)).round(2),
            (size * (1 / skew + z)).round(1),
            (20 * skew * np.exp(skew * z)).astype(np.int64),
            (ndtr(z) ** (2 * skew)).round(4),
            (size * np.maximum(z + skew, 0)).round(2),
            labels[(ndtr(z) ** (2 * skew) * len(labels)).astype(int).clip(max=len(labels) - 1)],
        )
        columns[str(random.choice(_COMMON)) if random.random() < 0.1 else name] = forms[random.integers(6)]
    return pa.table(columns)


def make(folder: Path) -> None:
    """A leak of data set k is lake/leak-k, and is owner k's. Every other one has lost its names."""
    lake, registry, random = folder / "lake", folder / "registry", np.random.default_rng(0)
    lake.mkdir(parents=True)
    ramark.owners.add([f"owner-{number}" for number in range(OWNERS)], registry)
    for kind in range(DATA_SETS):
        model = ramark.fit(table_of_kind(kind, 3000), folder / f"{kind}.model", steps=100, name=f"set-{kind}")
        ramark.release(model, registry, f"owner-{kind}", 3000, out := folder / f"{kind}.parquet")
        if kind < LEAKS:
            leak = pq.read_table(out)
            names = [f"c{j}" for j in range(leak.num_columns)] if kind % 2 else leak.column_names
            pq.write_table(leak.rename_columns(names), lake / f"leak-{kind}.parquet")
    for number in range(TABLES - LEAKS):
        table = table_of_kind(1000 + number, int(10 ** random.uniform(2, 3.5)))
        write, suffix = (pq.write_table, "parquet") if number % 2 else (pyarrow.csv.write_csv, "csv")
        write(table, lake / f"table-{number:03}.{suffix}")
