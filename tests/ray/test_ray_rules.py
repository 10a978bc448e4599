import pytest

from ramark_spark import release
from tests.release.support import SHARD_ROWS, new_registry, sorted_rows
from tests.rules.conftest import shop, shop_model  # noqa: F401

pytestmark = pytest.mark.ray


@pytest.mark.full
def test_ray_gives_the_local_rows_of_a_segment_with_rules(joined, shop_model, tmp_path):  # noqa: F811
    registry = new_registry(tmp_path / "registry")
    for engine in ("local", "ray"):
        release(
            shop_model, registry, "acme", SHARD_ROWS + 77, tmp_path / engine, engine=engine, where="x2 > -1"
        )
    rows = sorted_rows(tmp_path / "ray")
    assert rows == sorted_rows(tmp_path / "local")
    assert shop()[1](rows.to_pandas()).all()
    assert min(rows["x2"].to_pylist()) > -1
