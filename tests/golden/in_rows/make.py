"""How stored/ was made: `python -m tests.golden.in_rows.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ramark_spark import fit, mark, owners, read_table, release
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.simulated import simulated_table

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 16, 20  # only to keep the files small
    folder, table = Path(sys.argv[1]), simulated_table(4000)
    folder.mkdir()
    registry, scratch = folder / "registry", folder / "scratch.parquet"
    owners.add(["ann", "bo", "cy"], registry, secret=SECRET)
    model = fit(table.select(["income", "visits", "region"]), folder / "loans.model", steps=20, name="loans")
    release(model, registry, "ann", 20, folder / "released.parquet", secret=SECRET)

    amounts = table.select(["spend", "distance"]).rename_columns(["amount", "weight"])
    mark(amounts, registry, "bo", scratch, method="nudge", name="amounts", secret=SECRET)
    pq.write_table(read_table(scratch)[:200], folder / "nudged.parquet")

    accounts = table.select(["score", "load"]).add_column(0, "account_id", pa.array(7000 + np.arange(4000)))
    mark(accounts, registry, "cy", scratch, name="accounts", mode="overwrite", secret=SECRET)
    pq.write_table(read_table(scratch), folder / "withheld.parquet")
    scratch.unlink()
    owners.export_key("cy", registry, folder / "cy.key", secret=SECRET)
