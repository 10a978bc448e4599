"""Write a small file of each stored format: `python -m tests.golden.make FOLDER`.

Run it when a format gets a new version, and commit the folder beside the older ones, which never change.
"""

import sys
from pathlib import Path

from ramark_spark import fit, owners, release
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.simulated import simulated_table

SECRET = "the secret of the golden files"

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 48, 280  # only to keep the files small
    folder = Path(sys.argv[1])
    folder.mkdir()
    registry = folder / "registry"
    model = fit(simulated_table(3000), folder / "loans.model", steps=400, name="loans")
    owners.add(["ann", "Zoë", "cy"], registry, secret=SECRET)
    release(model, registry, "ann", 1200, folder / "ann", strength=1.5, secret=SECRET)
    release(
        model, registry, "Zoë", 3000, folder / "zoe.parquet", scheme="sinusoid", strength=4, secret=SECRET
    )
    owners.retire("Zoë", registry, secret=SECRET)
    owners.export_key("ann", registry, folder / "ann.key", secret=SECRET)
