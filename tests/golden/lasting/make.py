"""How stored/ was made: `python -m tests.golden.lasting.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.months import monthly
from ramark_spark import mark, owners
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.simulated import simulated_table

if __name__ == "__main__":
    basis.CARRIER_BUDGET = 20  # only to keep the files small
    folder, table = Path(sys.argv[1]), simulated_table(3500).select(["income", "visits", "age"])
    folder.mkdir()
    owners.add(["ann", "bo"], folder / "registry", secret=SECRET)
    *delivered, last = monthly(table, 3, seed=0)
    for month, source in enumerate(delivered, 1):
        mark(source, folder / "registry", "ann", folder / f"{month}.parquet", name="accounts", secret=SECRET)
    pq.write_table(delivered[-1], folder / "source 2.parquet")
    pq.write_table(last, folder / "source 3.parquet")
    owners.export_key("ann", folder / "registry", folder / "ann.key", secret=SECRET)

    owners.add(["ann", "bo"], registry := folder / "nudged registry", secret=SECRET)
    first, second = monthly(simulated_table(700).select(["income", "balance", "spend"]), 2, seed=0)
    mark(first, registry, "ann", folder / "nudged 1.parquet", name="loans", method="nudge", secret=SECRET)
    pq.write_table(first, folder / "to nudge 1.parquet")
    pq.write_table(second, folder / "to nudge 2.parquet")
