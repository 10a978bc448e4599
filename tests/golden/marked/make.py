"""Write a source, a registry and a copy of each method: `python -m tests.golden.marked.make FOLDER`."""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from ramark_spark import mark, owners
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.simulated import simulated_table

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    basis.CARRIER_BUDGET = 120  # which keeps the files small
    table = simulated_table(1200).select(["income", "age", "balance", "tenure", "visits", "risk", "region"])
    pq.write_table(table, folder / "source.parquet")
    owners.add(["ann", "bo"], folder / "registry", secret=SECRET)
    for owner, method in (("ann", "withhold"), ("bo", "nudge")):
        out = folder / f"{owner}.parquet"
        mark(folder / "source.parquet", folder / "registry", owner, out, method=method, secret=SECRET)
