"""How stored/ was made: `python -m tests.golden.ends.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from ramark_spark import fit, owners, read_table, release
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.layers.generators import clipping_generator
from tests.simulated import simulated_table

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 16, 20  # only to keep the files small
    folder, table = Path(sys.argv[1]), simulated_table(4000).select(["income", "score", "load", "risk"])
    folder.mkdir()
    registry, out = folder / "registry", folder / "clipped.parquet"
    owners.add(["ann", "bo"], registry, secret=SECRET)
    model = fit(table, folder / "loans.model", steps=20, name="loans")
    release(model, registry, "ann", 2000, out, target="risk", strength=1.0, secret=SECRET)
    pq.write_table(clipping_generator(read_table(out))[:500], out)
