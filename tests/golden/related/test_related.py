"""A stored table that follows another's lots still traces by itself."""

from pathlib import Path

from ramark_spark import trace
from tests.golden.make import SECRET

STORED = Path(__file__).parent / "stored"


def test_a_stored_descendant_is_traced():
    (match,) = trace(STORED / "orders.parquet", STORED / "registry", secret=SECRET).matches
    assert (match.owner, match.dataset, match.layers) == ("ann", "orders", ("lots",))
