"""How stored/ was made: `python -m tests.golden.distilled.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

from ramark_spark import fit, sample
from ramark_spark.generator import fitting
from ramark_spark.generator.students import sizes
from ramark_spark.profile import basis
from tests.simulated import simulated_table

if __name__ == "__main__":
    basis.CARRIER_BUDGET, sizes._FURTHER_LAYERS = 40, 0  # only to keep the files small
    fitting.STEPS_WITH_CATEGORIES = 10
    folder = Path(sys.argv[1])
    folder.mkdir()
    table = simulated_table(1500).select(["income", "age", "score", "risk", "region"])
    print(model := fit(table, folder / "loans.model", steps=150, name="loans", distil=True))
    sample(model, 200, folder / "sample.parquet")
