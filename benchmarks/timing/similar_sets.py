"""Registries with one data set, and with six that are alike. It uses only what 32eac4a has too.

python benchmarks/timing/similar_sets.py marked|fitted TABLE FOLDER    # makes FOLDER/1, FOLDER/6 and a leak
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import ramark_spark as ramark

DATA_SETS, OWNERS, LEAKER, LEAK = 6, 100_000, "owner-0", "copy-0.parquet"
_FITTED_ROWS, _STEPS, _LEAKED_ROWS, _OTHER_ROWS = 4000, 100, 63_000, 2000


def make(kind: str, source: Path, folder: Path) -> None:
    """Data set k has every sixth row from the kth on, since versions that share rows make one data set."""
    table, registry = pq.read_table(source).replace_schema_metadata(), folder / str(DATA_SETS)
    folder.mkdir(parents=True)
    ramark.owners.add([f"owner-{number}" for number in range(OWNERS)], registry)
    for k in range(DATA_SETS):
        part, out = table.take(np.arange(k, len(table), DATA_SETS)), folder / f"copy-{k}.parquet"
        if kind == "marked":
            ramark.mark(part, registry, f"owner-{k}", out, name=f"part-{k}")
        else:
            model = ramark.fit(part[:_FITTED_ROWS], folder / f"{k}.model", steps=_STEPS, name=f"part-{k}")
            ramark.release(model, registry, f"owner-{k}", _OTHER_ROWS if k else _LEAKED_ROWS, out)
        if k == 0:
            shutil.copytree(registry, folder / "1")


if __name__ == "__main__":
    make(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
