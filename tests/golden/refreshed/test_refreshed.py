from pathlib import Path

import pandas as pd

from ramark_spark import trace
from tests.golden.refreshed.make import SUCCESSOR

HERE = Path(__file__).parent


def test_refreshes_that_filled_each_others_reserves_are_not_cleared():
    merged = pd.read_parquet(HERE / "upserted.parquet")
    assert len(merged) >= 3998
    for leak in (merged.drop(columns="exported").sample(frac=0.8, random_state=0), merged):
        result = trace(leak, HERE / "registry", secret=SUCCESSOR)
        assert (result.verdict, result.registry_damage) == ("inconclusive", [])
    assert "fill each other's gaps" in result.reason
