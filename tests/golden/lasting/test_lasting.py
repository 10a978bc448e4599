"""A stored data set of two deliveries still traces, and can be continued."""

import shutil
from pathlib import Path

from benchmarks.months import changed_fates, changed_moves
from ramark_spark import detect, mark, read_table, trace
from tests.golden.make import SECRET

STORED = Path(__file__).parent / "stored"


def test_a_stored_delivery_is_traced_and_detected():
    (match,) = trace(STORED / "1.parquet", STORED / "registry", secret=SECRET).matches
    assert (match.owner, match.deliveries) == ("ann", (1, 1))
    assert detect(STORED / "2.parquet", STORED / "ann.key").verdict == "match"


def test_the_next_delivery_keeps_the_stored_fates(tmp_path):
    registry = shutil.copytree(STORED / "registry", tmp_path / "registry")
    sources = [read_table(STORED / f"source {month}.parquet") for month in (2, 3)]
    result = mark(sources[1], registry, "ann", tmp_path / "3.parquet", secret=SECRET)
    assert (result.dataset, result.delivery) == ("accounts", 3)
    assert changed_fates(sources, map(read_table, [STORED / "2.parquet", result.table])) == 0


def test_a_stored_nudged_delivery_is_traced_and_its_moves_are_repeated(tmp_path):
    registry, first = shutil.copytree(STORED / "nudged registry", tmp_path / "r"), STORED / "nudged 1.parquet"
    assert [match.owner for match in trace(first, registry, secret=SECRET).matches] == ["ann"]
    sources = [read_table(STORED / f"to nudge {month}.parquet") for month in (1, 2)]
    result = mark(sources[1], registry, "ann", tmp_path / "2.parquet", method="nudge", secret=SECRET)
    assert (result.dataset, result.delivery) == ("loans", 2)
    assert changed_moves(sources, map(read_table, [first, result.table])) == 0
