"""Batches that are appended, and changes that are merged, continue a data set too."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import DeltaTable, write_deltalake

from benchmarks.months import KEY
from ramark_spark import ledger, mark, read_table, trace
from tests.copies.support import multiset
from tests.deliveries.support import batch, change, deliver, in_any_file, keys, named, stored


def test_batches_pool_their_evidence_and_each_is_told_apart(registry, tmp_path):
    batches, out = [batch(n, rows) for n, rows in enumerate((3000, 3000, 100, 1, 3000), 1)], tmp_path / "copy"
    results = [mark(each, registry, "acme", out, mode="append", require_traceable=True) for each in batches]
    assert [(each.delivery, each.pooled, each.rows_erased) for each in results[2:4]] == [
        (3, True, 0),
        (4, True, 0),
    ]
    assert all(each.rows_withheld <= max(1, each.source_rows // 10) for each in results)
    assert mark(batches[2], registry, "acme", out, mode="append").version == results[2].version
    copy = read_table(out)
    assert len(copy) == sum(each.rows for each in results)

    (whole,) = trace(copy, registry).matches
    assert (whole.owner, whole.deliveries) == ("acme", (1, 5)) and whole.score > results[0].score
    lots = stored(registry, whole.dataset_id)[0].layers["lots"]
    assert len(lots["lots"]) < 1.05 * len(set(lots["lots"]))  # The later rows have lots of their own.
    for month in (1, 5):
        result = trace(copy.filter(pc.equal(copy["month"], month)), registry)
        assert [(match.owner, match.deliveries) for match in result.matches] == [("acme", (month, month))]
        assert result.matches[0].score > 0.7 * results[0].score and not result.findings[0].edits
    assert trace(pa.concat_tables(batches), registry).verdict == "no_match"
    assert trace(batches[1], registry).verdict == "no_match"
    # One batch of the source does not hide a leak of another.
    assert named(pa.concat_tables([batches[0], copy.filter(pc.equal(copy["month"], 5))]), registry) == [
        "acme"
    ]


def test_other_values_under_the_same_name_and_columns_are_another_data_set(registry):
    other = pa.table(
        {
            name: column if name in (KEY, "region") else pc.multiply(column, 1000.0)
            for name, column in zip(batch(2, 600).column_names, batch(2, 600).columns, strict=True)
        }
    )
    assert deliver(batch(1, 600), registry)[0].dataset_id != deliver(other, registry)[0].dataset_id


@pytest.fixture
def source(tmp_path):
    for number in range(1, 6):
        write_deltalake(tmp_path / "source", batch(number, 700), mode="append", partition_by=["month"])
    return tmp_path / "source"


def test_a_merge_reads_only_what_changed_and_gives_the_rows_of_a_whole_copy(source, registry, tmp_path):
    def merge():
        return mark(source, registry, ["acme", "globex"], tmp_path / "{owner}", mode="merge", name="loans")[0]

    first, out = merge(), tmp_path / "acme"
    withheld, files = keys(read_table(source)) - keys(read_table(out)), set(DeltaTable(out).file_uris())
    change(source)
    second, now = merge(), read_table(source)
    assert (second.version, second.delivery, second.rows_erased) == (first.version + 1, 2, 14)
    assert (second.rows_compared, second.source_rows, second.rows) == (886, len(now), len(read_table(out)))
    assert len(files - set(DeltaTable(out).file_uris())) == 1
    assert len(in_any_file(registry)[0][1].entries) == len(now)

    whole, copy = deliver(source, registry)
    assert (whole.delivery, multiset(copy)) == (2, multiset(read_table(out)))
    assert merge().version == second.version
    entries = ledger(registry, owner="acme").to_pydict()
    assert (entries["source_version"], entries["delivery"]) == ([4, 7, 7], [1, 2, 2])
    assert not any(withheld & keys(read_table(out, version=v)) for v in range(second.version + 1))
    assert named(out, registry) == ["acme"]


@pytest.mark.parametrize("event", ["a new column", "the recipient wrote", "another owner"])
def test_a_merge_takes_the_whole_source_when_it_must(event, source, registry, tmp_path, ramark):
    out, owner = tmp_path / "copy", "globex" if event == "another owner" else "acme"
    mark(source, registry, "acme", out, mode="merge", name="loans")
    change(source)
    if event == "a new column":
        wider = batch(7, 50).append_column("note", pa.repeat("new", 50))
        write_deltalake(source, wider, mode="append", schema_mode="merge")
    elif event == "the recipient wrote":
        DeltaTable(out).delete("month = 1")
    result = ramark(
        "mark", source, "--registry", registry, "--owner", owner, "--out", out, "--mode", "merge", "--json"
    ).json
    assert (result["rows_compared"], result["delivery"]) == (len(read_table(source)), 2)
    assert multiset(read_table(out)) == multiset(deliver(source, registry, owner)[1])


def test_labels_that_are_too_many_or_came_later_are_no_edit(registry):
    def labelled(number, towns):
        rows, random = batch(number, 3000), np.random.default_rng(number)
        rows = rows.append_column("plane", pa.array(random.choice([f"n{i}" for i in range(300)], 3000)))
        return rows.append_column("town", pa.array(random.choice(towns, 3000, p=[0.5, 0.3, 0.17, 0.03])))

    deliver(labelled(1, ["oslo", "rome", "bern", "riga"]), registry)
    result, copy = deliver(labelled(2, ["oslo", "rome", "bern", "linz"]), registry)
    assert {"plane", "town"} <= set(result.marked_columns)
    assert [finding.edits for finding in trace(copy, registry).findings] == [[]]
