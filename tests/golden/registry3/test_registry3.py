"""A registry of format 3 opens whole, and traces data sets with and without a salt."""

from ramark_spark import trace, verify_registry
from tests.golden.make import SECRET
from tests.golden.registry3.make import HERE, MARKED, assemble


def test_the_registry_is_whole_and_traces(tmp_path):
    registry = assemble(tmp_path / "registry")
    status = verify_registry(registry, secret=SECRET)
    assert (status.whole, status.format, status.datasets, status.unencrypted) == (True, 3, 3, ["source"])
    assert status.digest == (HERE / "digest.txt").read_text().strip()
    for owner, table in {"ann": MARKED / "ann.parquet", "cy": HERE / "cy.parquet"}.items():
        assert [match.owner for match in trace(table, registry, secret=SECRET).matches] == [owner]
