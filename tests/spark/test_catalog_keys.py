"""Keys stay unique in a catalog's table, which keeps no record of the jobs that wrote it."""

import pytest

from ramark_spark import sample
from tests.release.keyed import keyed_model, repeated_keys
from tests.spark.test_catalog_output import new_schema, scratch

__all__ = ["keyed_model", "scratch"]

pytestmark = pytest.mark.spark


def test_appends_share_no_key_and_none_is_written_twice(sail, keyed_model, tmp_path):
    table = f"{new_schema(sail, tmp_path)}.lines"
    written = [
        sample(keyed_model, 200, f"catalog:{table}", mode="append", seed=seed, spark=sail).rows_written
        for seed in (0, 1, 0, 1)
    ]
    assert written == [200, 200, 0, 0]
    assert repeated_keys(sail.table(table).toArrow()) == []
