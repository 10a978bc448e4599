"""A table that is delivered every month is one data set, and no row changes its fate."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks.months import EXPORTED, KEY, changed_fates, upserted
from ramark_spark import (
    RamarkError,
    TableError,
    detect,
    ledger,
    mark,
    owners,
    read_table,
    repair_registry,
    rotate_registry,
    trace,
    verify_registry,
)
from ramark_spark.registry.stores.delta import DeltaStore
from tests.copies.support import multiset, shuffled
from tests.deliveries.support import deliver, in_any_file, keys, named, plain, snapshots, stored

NEW_SECRET = "5e" * 32


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Globex comes in month 3, with a column. The secret rotates before month 4, which drops another."""
    registry = tmp_path_factory.mktemp("year") / "registry"
    owners.add(["acme", "globex", "initech"], registry)
    sources, done, secret = snapshots(4), {"acme": [], "globex": []}, {}
    sources[3] = sources[3].drop_columns("spend")
    for month, source in enumerate(sources, 1):
        if month == 4:
            rotate_registry(registry, new_secret=NEW_SECRET)
            secret = {"secret": NEW_SECRET}
        for owner in list(done)[: 1 + (month >= 3)]:
            done[owner].append(deliver(source, registry, owner, name=f"loans {month}", **secret))
    results, copies = ({owner: [each[i] for each in own] for owner, own in done.items()} for i in (0, 1))
    return SimpleNamespace(registry=registry, sources=sources, results=results, copies=copies)


@pytest.fixture
def rotated(monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)


def test_no_row_changes_its_fate(year):
    results = year.results["acme"] + year.results["globex"]
    assert {(each.dataset_id, each.dataset) for each in results} == {(results[0].dataset_id, "loans 1")}
    assert [each.delivery for each in results] == [1, 2, 3, 4, 3, 4]
    assert changed_fates(year.sources, year.copies["acme"]) == 0
    assert changed_fates(year.sources[2:], year.copies["globex"]) == 0
    assert all(0.095 < each.rows_withheld / each.source_rows <= 0.1 and each.traceable for each in results)
    new = keys(year.sources[3]) - keys(year.sources[0])
    assert 0.05 < len(new - keys(year.copies["acme"][3])) / len(new) < 0.15
    assert f"delivery 2 of the data set. Rows are known by the key {KEY}." in str(results[1])


def test_each_month_and_the_upserted_table_name_the_owner_once(year, rotated):
    for month in (1, 3):
        result = trace(year.copies["acme"][month - 1], year.registry)
        assert [(match.owner, match.deliveries) for match in result.matches] == [("acme", (month, month))]
        assert [finding.edits for finding in result.findings] == [[]]
        assert f"could come from delivery {month} of" in str(result) + result.to_html()
    merged = upserted(year.copies["acme"][:3])
    assert named(merged, year.registry) == ["acme"]
    assert named(shuffled(merged.drop_columns([KEY, EXPORTED]))[: len(merged) // 2], year.registry) == [
        "acme"
    ]
    assert named(year.copies["globex"][1], year.registry) == ["globex"]


def test_sources_are_cleared_and_no_union_is(year, rotated):
    assert trace(year.sources[2], year.registry).verdict == "no_match"
    assert trace(year.sources[0], year.registry).verdict == "no_match"
    union = upserted([*year.copies["acme"][:3], year.copies["globex"][0]])
    assert sorted(named(union, year.registry)) == ["acme", "globex"]


def test_the_ledger_says_what_went_out(year, rotated):
    entries = ledger(year.registry).to_pydict()
    assert entries["delivery"] == [1, 2, 3, 3, 4, 4]
    assert len(set(entries["digest"])) == 6
    assert verify_registry(year.registry).datasets == 1


def test_a_row_that_left_is_in_no_file(year, rotated):
    ((profile, roll),) = in_any_file(year.registry)
    identity, last = roll.identity_in([KEY]), year.sources[-1]
    assert sorted(roll.reference) == sorted(identity(last))
    assert len(roll.entries) == profile.reference.shape[1] == len(last)
    assert set(profile.layers["lots"]["hashes"]) | set(profile.reserve) <= set(roll.reference)
    assert len(profile.layers["lots"]["keys"]) == len(profile.layers["lots"]["hashes"])
    gone = len(keys(year.sources[0]) - keys(year.sources[1]))
    assert year.results["acme"][1].rows_erased == gone > 0


def test_an_exported_key_has_no_roll_and_detects(year, rotated, tmp_path):
    owners.export_key("acme", year.registry, tmp_path / "acme.key")
    assert b"roll" not in (tmp_path / "acme.key").read_bytes()[:20_000]
    assert detect(year.copies["acme"][1], tmp_path / "acme.key").verdict == "match"
    assert detect(year.copies["globex"][0], tmp_path / "acme.key").verdict != "match"


def test_an_extract_and_an_old_source_erase_nothing(year, rotated, tmp_path):
    registry = shutil.copytree(year.registry, tmp_path / "registry")
    extract, _ = deliver(year.sources[3][:3500], registry, "initech", name="loans 1")
    assert (extract.delivery, extract.rows_erased) == (5, 0)
    assert len(stored(registry, extract.dataset_id)[1].entries) == len(year.sources[3])


def test_a_lost_journal_is_repaired(year, rotated, tmp_path):
    registry = shutil.copytree(year.registry, tmp_path / "registry")
    shutil.rmtree(registry / "datasets" / "_delta_log")
    assert not verify_registry(registry).whole
    assert repair_registry(registry).whole
    assert keys(deliver(year.sources[3], registry, name="loans 1")[1]) == keys(year.copies["acme"][3])


def test_without_a_key_rows_are_known_by_their_content(registry):
    first, second = (each.drop_columns(KEY) for each in snapshots(2, rows=3000))
    (one, before), (two, after) = deliver(first, registry), deliver(shuffled(second), registry)
    assert (two.dataset_id, two.key) == (one.dataset_id, [])
    sources, copies = (
        [multiset(t.drop_columns(EXPORTED)) for t in pair] for pair in ((first, second), (before, after))
    )
    assert copies[0] & sources[1] == copies[1] & sources[0]


def test_a_large_table_keeps_its_fates_and_its_reference_stays_bounded(registry, small_samples):
    sources = snapshots(2, rows=7000)
    more = plain(2000, seed=5).add_column(0, KEY, pa.array(range(2000)))
    sources.append(pa.concat_tables([sources[1], more], promote_options="default"))
    results, copies = zip(*(deliver(source, registry) for source in sources), strict=True)
    assert [each.delivery for each in results] == [1, 2, 3]
    assert changed_fates(sources, copies) == 0
    assert all(0.085 < each.rows_withheld / each.source_rows <= 0.1 for each in results)
    profile, roll = stored(registry, results[0].dataset_id)
    assert 1800 < profile.reference.shape[1] <= 3000
    assert np.isin(roll.reference, roll.identity_in([KEY])(sources[2])).all()
    assert named(copies[2], registry) == ["acme"]


def renumbered(table):
    return table.set_column(0, KEY, table[KEY].take(np.roll(np.arange(len(table)), 1)))


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (renumbered, {}, "no longer stands for the same rows"),
        (lambda t: t.set_column(0, KEY, pc.add(t[KEY], 10**6)), {}, "no longer stands for the same rows"),
        (lambda t: t.drop_columns(KEY), {}, "lacks a column of the key"),
        (lambda t: t, {"protect": [KEY]}, "which is now protected"),
        (lambda t: t.rename_columns([KEY, *"abcdef"]), {}, "lacks half of the marked columns"),
    ],
    ids=["shifted keys", "fresh keys", "no key", "protected", "other columns"],
)
def test_a_table_that_cannot_continue_says_why(change, options, cause, registry, caplog):
    (source,) = snapshots(1, rows=600)
    first, second = deliver(source, registry)[0], deliver(change(source), registry, **options)[0]
    assert (second.delivery, second.dataset_id == first.dataset_id) == (1, False)
    assert cause in caplog.text


def test_a_source_cut_down_to_one_copy_does_not_frame_its_owner(registry):
    (source,) = snapshots(1)
    first, copy = deliver(source, registry)
    second, leak = deliver(
        source.filter(pc.is_in(source[KEY], copy[KEY].combine_chunks())), registry, "globex"
    )
    assert second.dataset_id != first.dataset_id
    assert named(leak, registry) == ["globex"]


def test_a_given_key_must_be_one(registry):
    table = plain(600).append_column("shop", pa.array(np.arange(600) // 20))
    table = table.append_column("till", pa.array(np.arange(600) % 20))
    with pytest.raises(TableError, match="Different rows have the same shop"):
        deliver(table, registry, key="shop")
    with pytest.raises(RamarkError, match="no such column"):
        deliver(table, registry, key="nothing")
    first, before = deliver(table, registry, key=["shop", "till"])
    second, after = deliver(table.set_column(0, "income", pc.add(table["income"], 5000)), registry)
    assert (second.key, second.delivery) == (["shop", "till"], 2)
    assert before.select(first.key) == after.select(first.key)


def test_another_share_is_honoured_and_announced(registry, caplog):
    (source,) = snapshots(1, rows=1000)
    deliver(source, registry)
    assert deliver(source, registry, share=0.2)[0].rows_withheld == len(source) // 5
    assert "decided afresh" in caplog.text


def test_jobs_that_race_both_keep_their_fates(registry, tmp_path):
    first, second = snapshots(2, rows=1000)

    def job(owner, source):
        return mark(source, registry, owner, tmp_path / f"{owner} {len(source)}.parquet", name="loans")

    for source in (first, second):
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(job, ["acme", "globex"], [source, source]))
    ((_, roll),) = in_any_file(registry)
    assert sorted(roll.shares) == ["acme", "globex"] and all(roll.fates(owner).all() for owner in roll.shares)
    for result in results:
        copies = [
            read_table(tmp_path / f"{result.owner} {len(source)}.parquet") for source in (first, second)
        ]
        assert (result.delivery, changed_fates([first, second], copies)) == (2, 0)


@pytest.mark.parametrize("step", ["append_checked", "empty_cells", "erase_remnants", "append"])
def test_a_delivery_that_is_stopped_is_finished_by_the_next(step, registry, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    sources = snapshots(2, rows=600)
    first = deliver(sources[0], registry)[1]
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(DeltaStore, step, stop)
        deliver(sources[1], registry)
        pytest.fail("The step was not taken.")
    assert verify_registry(registry).whole
    result, second = deliver(sources[1], registry)
    assert (result.delivery, changed_fates(sources, [first, second]), len(in_any_file(registry))) == (2, 0, 1)
