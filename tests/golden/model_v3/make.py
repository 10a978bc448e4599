"""How stored/ was made: `python -m tests.golden.model_v3.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

from ramark_spark import fit, owners, release
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.simulated import simulated_table

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 48, 120  # only to keep the files small
    folder = Path(sys.argv[1])
    folder.mkdir()
    table = simulated_table(2500).select(["income", "age", "score", "debt", "region"])
    model = fit(table, folder / "loans.model", steps=450, name="loans")
    owners.add(["ann", "bo"], folder / "registry", secret=SECRET)
    print(model, release(model, folder / "registry", "ann", 2500, folder / "ann.parquet", secret=SECRET))
    owners.export_key("ann", folder / "registry", folder / "ann.key", secret=SECRET)
