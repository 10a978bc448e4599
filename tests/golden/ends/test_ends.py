"""What was stored with the layer of ends, and with a spared column, still traces."""

import shutil
from pathlib import Path

from ramark_spark import ledger, read_table, release, trace
from tests.golden.make import SECRET

STORED = Path(__file__).parent / "stored"


def test_a_stored_range_names_its_owner_and_the_model_still_cuts_there(tmp_path):
    registry = shutil.copytree(STORED / "registry", tmp_path / "registry")
    (match,) = trace(STORED / "clipped.parquet", registry, secret=SECRET).matches
    assert (match.owner, match.layers) == ("ann", ("ends",))
    assert ledger(registry, secret=SECRET)["spared"].to_pylist() == ["risk"]

    release(STORED / "loans.model", registry, "ann", 2000, tmp_path / "again.parquet", secret=SECRET)
    again, clipped = (
        read_table(each).to_pandas() for each in (tmp_path / "again.parquet", STORED / "clipped.parquet")
    )
    assert again["score"].max() == clipped["score"].max()
