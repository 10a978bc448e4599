"""Write a registry of format 3: `python -m tests.golden.registry3.make FOLDER`.

It is that of `marked` after one more data set, which is salted and encrypted. Only the new files are kept.
"""

import shutil
import sys
from pathlib import Path

from ramark_spark import mark, owners, verify_registry
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.simulated import simulated_table

HERE = Path(__file__).parent
MARKED = HERE.parent / "marked"


def assemble(folder):
    shutil.copytree(MARKED / "registry", folder)
    return shutil.copytree(HERE / "added", folder, dirs_exist_ok=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    basis.CARRIER_BUDGET = 120  # which keeps the files small
    registry = shutil.copytree(MARKED / "registry", folder / "added")
    table = simulated_table(1200, seed=3).select(["score", "rate", "debt", "spend", "distance", "load"])
    owners.add("cy", registry, secret=SECRET)
    mark(table, registry, "cy", folder / "cy.parquet", name="rates", secret=SECRET)
    (folder / "digest.txt").write_text(f"{verify_registry(registry, secret=SECRET).digest}\n")
    for old in (MARKED / "registry").rglob("*.*"):
        (registry / old.relative_to(MARKED / "registry")).unlink()
