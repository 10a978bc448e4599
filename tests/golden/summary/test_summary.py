"""A stored summary is still used, and says what the tables say."""

import shutil

from ramark_spark.registry import Registry
from ramark_spark.registry.records import LEDGER, OWNERS
from tests.golden.make import SECRET
from tests.golden.registry3.make import assemble
from tests.golden.summary.make import HERE


def test_the_summary_is_used(tmp_path):
    shutil.copytree(HERE / "stored", (registry := assemble(tmp_path / "registry")) / "summary")
    tables = Registry.open(registry, secret=SECRET).tables
    quick, thorough = tables.read(), tables.read_every_row()
    assert (quick.journal.digest, quick.counts) == (thorough.journal.digest, thorough.counts)
    for each in (OWNERS, LEDGER):
        assert not quick.rows(each)["seal"].drop_null()
        assert quick.tables[each].table.drop_columns("seal") == thorough.tables[each].table.drop_columns(
            "seal"
        )
