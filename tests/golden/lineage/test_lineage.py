"""A continued reserve and an inherited mark are read back from a registry and from a key."""

import shutil
from pathlib import Path

from ramark_spark import detect, mark, read_table, trace
from tests.golden.make import SECRET
from tests.histories.support import customers, named

HERE = Path(__file__).parent


def test_the_inherited_mark_is_listed_apart():
    result = trace(HERE / "eve.parquet", HERE / "registry", secret=SECRET)
    assert (named(result), [each.owner for each in result.inherited]) == (["eve"], ["ann"])
    result = detect(HERE / "eve.parquet", HERE / "ann.key")
    assert (result.verdict, [each.through for each in result.inherited]) == ("inconclusive", ["enriched"])


def test_the_continued_reserve_gives_the_same_copy_again(tmp_path):
    registry = shutil.copytree(HERE / "registry", tmp_path / "registry")
    mark(customers(2000).assign(month=2), registry, "bo", tmp_path / "bo.parquet", secret=SECRET)
    assert read_table(tmp_path / "bo.parquet") == read_table(HERE / "bo.parquet")
