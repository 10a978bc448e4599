"""Extracts, returned ids, rotations and mass updates among the deliveries of a data set."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks.months import KEY, changed_fates
from ramark_spark import TableError, mark, read_table, rotate_registry, trace
from ramark_spark.copies.keys import exact_key_hashes
from ramark_spark.jobs.marking import choice
from tests.copies.support import multiset, shuffled
from tests.deliveries.support import batch, deliver, in_any_file, named, plain, stored


def entries(registry):
    ((_, roll),) = in_any_file(registry)
    return len(roll.entries)


def test_returned_ids_in_small_batches_frame_nobody(registry, tmp_path):
    first, copy = deliver(batch(1, 4000), registry)
    copy, out = shuffled(copy), tmp_path / "globex"
    results = [
        mark(copy[start : start + 60], registry, "globex", out, name="loans", mode="append")
        for start in (0, 60, 120)
    ]
    assert [each.dataset_id == first.dataset_id for each in results] == [True, False, False]
    assert results[2].dataset_id == results[1].dataset_id
    assert [mark.owner for mark in results[1].inherited] == ["acme"]


def test_without_a_key_an_updated_row_does_not_join_the_reserve(registry):
    table = plain(3000)
    first, copy = deliver(table, registry)
    reserve = set(stored(registry, first.dataset_id)[0].reserve)
    raised = np.where(np.arange(3000) % 5 < 2, table["balance"].to_numpy() + 1000, table["balance"])
    assert deliver(table.set_column(1, "balance", pa.array(raised)), registry)[0].delivery == 2
    assert set(stored(registry, first.dataset_id)[0].reserve) < reserve
    assert trace(copy.drop_columns("balance"), registry).verdict == "match"


def test_erasure_goes_on_after_a_source_has_shrunk(registry, tmp_path, caplog):
    table = batch(1, 1000)
    for rows in (1000, 400, 390):
        mark(table[:rows], registry, "acme", tmp_path / "copy", mode="merge")
        assert entries(registry) == rows
    deliver(table[:100], registry, name="table")
    assert entries(registry) == 390 and "290 earlier rows" in caplog.text


def test_an_extract_erases_nothing_that_another_owner_has(registry):
    table = batch(1, 1000)
    deliver(table, registry)
    before = deliver(table, registry, "globex")[1]
    assert deliver(table[:600], registry)[0].rows_erased == 0
    assert changed_fates([table, table[:-1]], [before, deliver(table[:-1], registry, "globex")[1]]) == 0
    assert deliver(table[:601], registry, "globex")[0].rows_erased == 398


def test_rows_that_an_old_source_brings_back_leave_again(registry, caplog):
    table = batch(1, 1000)
    for rows, owner, left in (
        (1000, "acme", 1000),
        (950, "acme", 950),
        (1000, "globex", 1000),
        (949, "acme", 949),
    ):
        deliver(table[:rows], registry, owner)
        assert entries(registry) == left
    assert "stores 50 erased rows again" in caplog.text


def test_an_owner_stays_with_their_own_data_set(registry):
    table = batch(1, 1000)
    first, before = deliver(table, registry)
    assert deliver(table[1:], registry, "globex", protect=["income"])[0].dataset_id != first.dataset_id
    second, after = deliver(table[1:], registry)
    assert (second.dataset_id, changed_fates([table, table[1:]], [before, after])) == (first.dataset_id, 0)


def test_a_batch_is_appended_once_across_a_rotation(registry, tmp_path):
    def append(table, **options):
        return mark(table, registry, "acme", tmp_path / "copy", mode="append", **options)

    rows = append(batch(1, 1000)).rows + append(batch(2, 100)).rows
    rotate_registry(registry, new_secret="7a" * 32)
    assert append(batch(2, 100), secret="7a" * 32).delivery == 2
    assert len(read_table(tmp_path / "copy")) == rows


def test_a_rise_in_every_value_changes_no_fate_and_repeated_keys_are_announced(registry, caplog):
    table = risen = batch(1, 3000)
    for name in ("income", "balance", "score", "spend"):
        risen = risen.set_column(risen.column_names.index(name), name, pc.multiply(risen[name], 1.05))
    (_, before), (result, after) = deliver(table, registry), deliver(risen, registry)
    assert (result.delivery, changed_fates([table, risen], [before, after])) == (2, 0)
    assert named(after, registry) == named(before, registry) == ["acme"]
    deliver(pa.concat_tables([risen, table[:5]]), registry)
    assert f"the same {KEY}" in caplog.text
    with pytest.raises(TableError, match=r"too small to start a data set.*lacks a column of the key"):
        deliver(table.drop_columns(KEY)[:5], registry)


def test_keys_that_differ_stay_apart_and_a_number_is_one_in_any_type():
    def hashed(values, kind=None):
        return exact_key_hashes(pa.chunked_array([values], kind)).tolist()

    assert hashed([42, -7]) == hashed([42.0, -7.0]) == hashed(["42", "-7"], pa.large_string())
    assert len(set(hashed([1.25, 1.5, 1.0, None, np.inf]))) == 5
    assert len(set(hashed(["aB", "Ab", "042", "42", None], pa.large_string()))) == 5


def test_personal_values_never_identify_a_row(registry, caplog):
    rows = plain(600)
    coarse = {name: pc.round(pc.rank(rows[name]).cast(pa.float64()), -2) for name in ("income", "score")}
    table = pa.table({**coarse, "email": [f"user{i}@example.com" for i in range(600)]})
    assert deliver(table, registry)[0].delivery is None and "give a key" in caplog.text
    assert deliver(table[1:], registry, key="email")[0].key == ["email"]


@pytest.mark.parametrize("lasts", [True, False])
def test_two_rows_that_trade_a_value_are_delivered(lasts, registry, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "MOST_ROWS", 10**6 * lasts)
    source = batch(1, 600).append_column("note", pa.array([f"no. {i}" for i in range(600)]))
    mark(source, registry, "acme", tmp_path / "copy", mode="merge", name="loans")
    for name in ("note", "income"):
        traded = source[name].take(np.arange(len(source))[::-1])
        source = source.set_column(source.column_names.index(name), name, traded)
        mark(source, registry, "acme", tmp_path / "copy", mode="merge", name="loans")
        assert multiset(read_table(tmp_path / "copy")) <= multiset(source)
