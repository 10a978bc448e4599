"""A row is checked once, and a reading through the summary gives what a check of every row gives."""

import json
import random
import re
import shutil
from collections import Counter
from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import rotate_registry, verify_registry
from ramark_spark.jobs.admin import upkeep
from ramark_spark.registry import Registry, journal, seals, summary
from ramark_spark.registry.records import JOURNAL, LEDGER, RELEASES, Inheritance
from ramark_spark.registry.stores import delta
from ramark_spark.registry.stores.delta import DeltaStore
from tests.conftest import SECRET
from tests.registry.contract import PROFILE, record, stored_rows
from tests.registry.faults import batches_where, file_faults, rewrite, row_faults
from tests.registry.test_sweep import kind_of
from tests.sharing import once_for_all_workers
from tests.tiers import full

NEXT_SECRET = "the next secret, which is long enough"
OUTCOME = {"version": 0, "score": 17.5, "threshold": 7.1, "traceable": True}


def _write_story(folder):
    registry = Registry.open(folder / "registry", create=True)
    registry.add_owners(["acme", "globex"])
    registry.add_owners(["initech"])
    for dataset in ("d1", "d2"):
        registry.enrol(dataset, f"{dataset}'s name", lambda: PROFILE)
    registry.begin_release(record("r1", layers=["pairs"]))
    later = replace(record("r2", "globex", "d2", "sinusoid/2", "b"), strength=0.1, spared="price")
    registry.begin_release(later, [Inheritance("acme", "d1", "spread")])
    registry.finish_release("r1", **OUTCOME, lasting_score=9.25)
    registry.begin_release(replace(record("r3", "initech", target="c"), strength=0.2))
    registry.finish_release("r1", **OUTCOME | {"version": 1}, rows=5)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(summary, "STORE_AFTER", 1)
        registry.tables.keep_summary()
    return folder / "registry"


@pytest.fixture
def summarised(tmp_path_factory, folder, monkeypatch):
    """A registry whose stored summary covers all of it. Its profiles are mere bytes, so none is parsed."""
    monkeypatch.setattr(upkeep, "check_datasets", lambda _: None)
    return shutil.copytree(once_for_all_workers(tmp_path_factory, "summarised", _write_story), folder)


@pytest.fixture
def checks(monkeypatch):
    """How often each seal was checked."""
    counts, sealer, opened = Counter(), seals._sealer, journal._opened

    def counted_batch(keyring, table_format, digest, value):
        counts.update([digest] if table_format.attachment is None else [])
        return sealer(keyring, table_format, digest, value)

    def counted_entry(row, secret):
        counts.update([row] if row.batch else [])
        return opened(row, secret)

    monkeypatch.setattr(seals, "_sealer", counted_batch)
    monkeypatch.setattr(journal, "_opened", counted_entry)
    return counts


def view(registry):
    datasets = [(each, each.groups, each.inherited, each.unaccounted) for each in registry.datasets()]
    listed = registry.owner_names(), registry.owners().to_pylist(), registry.ledger().to_pylist()
    return datasets, listed, registry.state(), registry.damage()


def view_of_every_row(folder, **options):
    registry = Registry.open(folder, **options)
    registry.tables.read = registry.tables.read_every_row
    return view(registry)


def test_the_ledger_and_the_groups_are_those_of_a_row_by_row_reading(summarised):
    registry, releases, groups = Registry.open(summarised), {}, {}
    for row in stored_rows(summarised / "ledger").sort_by("recorded_at").to_pylist():
        if row["status"] != "inherited":
            anchor = json.loads(row["seal"][32:])
            event = anchor | row | {"scheme": row["scheme"].partition("/")[0]}
            first = {"dataset_name": f"{row['dataset']}'s name", "started_at": row["recorded_at"]}
            release = releases.setdefault(row["id"], event | first)
            if row["status"] == "released":
                release.update(dict.fromkeys(["lasting_score"]) | event, released_at=row["recorded_at"])
            groups.setdefault((row["dataset"], row["scheme"]), []).append(event)
    expected = pa.Table.from_pylist(list(releases.values()), RELEASES)
    assert registry.ledger() == expected
    assert registry.releases().where(owner=["acme", "initech"], target=["c", "b"]) == expected[2:]
    assert registry.releases().where(owner=[]) == expected[:0]
    assert {
        (each.id, group.scheme): (group.recipients, group.weakest, group.spared)
        for each in registry.datasets()
        for group in each.groups
    } == {
        key: (
            {e["owner"] for e in own},
            min(e["strength"] for e in own),
            {e.get("spared") for e in own} - {None},
        )
        for key, own in groups.items()
    }


def test_a_command_checks_only_what_came_after_the_summary_and_that_once(summarised, checks):
    registry = Registry.open(summarised)
    before = view(registry)
    assert not checks
    registry.begin_release(record("r4"))
    registry.finish_release("r4", **OUTCOME)
    assert view(registry) != before
    assert list(checks.values()) == [1] * 4
    checks.clear()
    assert verify_registry(summarised).releases == 4
    assert len(checks) == 2 * (2 + 8) + 2, "the batches of owners and of the ledger, and every entry"


@pytest.mark.parametrize("has_files", [True, False], ids=["files", "as in a catalog"])
def test_writers_compaction_and_a_rotation_keep_the_summary_true(summarised, monkeypatch, checks, has_files):
    monkeypatch.setattr(summary, "STORE_AFTER", 6)
    monkeypatch.setattr(summary, "_RUN_ROWS", 2)
    monkeypatch.setattr(delta, "_COMPACT_EVERY", 4)
    monkeypatch.setattr(delta, "_COMPACT_BYTES", 12_500)
    if not has_files:
        monkeypatch.setattr(DeltaStore, "files", lambda *_: None)
    for secret in (SECRET, NEXT_SECRET):
        writers = [Registry.open(summarised, secret=secret) for _ in range(2)]
        for turn, writer in enumerate(writers):
            writer.add_owners(name := f"{len(secret)}-{turn}")
            writer.begin_release(record(name, name))
            writers[1 - turn].finish_release(name, **OUTCOME)
        expected = view_of_every_row(summarised, secret=secret)
        assert view(writers[0]) == view(writers[1]) == expected
        checks.clear()
        assert view(Registry.open(summarised, secret=secret)) == expected
        assert len(checks) < 16, "of over 30"
        if secret == SECRET:
            rotate_registry(summarised, new_secret=NEXT_SECRET)


def test_batches_that_are_split_repeated_or_late_are_listed_once_and_in_order(summarised, monkeypatch):
    monkeypatch.setattr(summary, "STORE_AFTER", 1)
    registry, expected = Registry.open(summarised), view_of_every_row(summarised)
    owners, ledger = (stored_rows(summarised / name).sort_by("recorded_at") for name in ("owners", "ledger"))
    rewrite(summarised / "owners", owners[1:])
    write_deltalake(summarised / "owners", owners[:1], mode="append")
    first = next(f for f in (summarised / "ledger").glob("*.parquet") if pq.read_metadata(f).num_rows)
    write_deltalake(summarised / "ledger", ledger, mode="append")
    for step in range(2):
        registry.tables.keep_summary()
        assert view(registry) == view(Registry.open(summarised)) == expected
        if step == 0:  # The repeat is left to stand for the first of its kind.
            version = DeltaTable(summarised / "ledger").version() + 1
            removal = json.dumps({"remove": {"path": first.name, "dataChange": True}})
            (summarised / "ledger" / "_delta_log" / f"{version:020d}.json").write_text(removal)
    DeltaTable(summarised / "owners").delete("name = 'globex'")
    assert view(registry)[-1] and view(Registry.open(summarised))[-1]


def every_row(reading):
    return sorted(reading.journal.heads), [reading.rows(each).drop_columns("seal") for each in reading.tables]


@pytest.mark.parametrize("extent", ["kinds", full("all")])
def test_the_summary_hides_no_fault(summarised, tmp_path, extent):
    rng, copy, outcomes = random.Random(29), tmp_path / "copy", Counter()
    faults = [*row_faults(summarised, rng), *file_faults(summarised, rng)]
    rng.shuffle(faults)
    if extent == "kinds":
        faults = list({kind_of(fault)[1:]: (fault, inflict) for fault, inflict in faults}.values())
    for fault, inflict in faults:
        shutil.rmtree(copy, ignore_errors=True)
        inflict(shutil.copytree(summarised, copy))
        tables = Registry.open(copy).tables
        quick, thorough = tables.read(), tables.read_every_row()
        # Of two files that cannot be read, either may be the one that the cause names.
        causes = [[cause.partition(": ")[0] for cause in each.damage] for each in (quick, thorough)]
        is_unreadable = any(cause.startswith("cannot read") for cause in causes[1])
        if is_unreadable and not quick.damage and re.match(r"alter .*\.parquet ", fault):
            # pyarrow overlooks some flaws in a footer that delta-rs refuses. No row may then differ.
            assert every_row(quick) == every_row(Registry.open(summarised).tables.read_every_row()), fault
            continue
        assert causes[0] == causes[1], fault
        assert quick.rows(LEDGER).drop_columns("seal") == thorough.rows(LEDGER).drop_columns("seal"), fault
        outcomes[bool(quick.damage)] += 1
    assert outcomes[True] > outcomes[False] > 0


def test_the_summary_does_not_hide_a_log_whose_statistics_are_broken(summarised):
    commit = max((summarised / "journal" / "_delta_log").glob("*.json"))
    commit.write_text(commit.read_text().replace('"stats":"{', '"stats":"{?'))
    tables = Registry.open(summarised).tables
    for reading in (tables.read(), tables.read_every_row()):
        assert reading.damage[0].startswith("cannot read the journal table")


def test_a_summarised_batch_that_loses_its_entry_gets_another(summarised):
    *_, last = sorted(stored_rows(summarised / "ledger").to_pylist(), key=lambda row: row["recorded_at"])
    DeltaTable(summarised / "journal").delete(f"batch = {last['batch']}")
    Registry.open(summarised).add_owners("hooli")
    assert last["batch"] in batches_where(summarised / "journal", "table_name", "ledger")
    assert Registry.open(summarised).read(every_row=True).damage == []


def _alter(table):
    rows = stored_rows(table)
    cells = [cell[:-1] + bytes([cell[-1] ^ 1]) for cell in rows["rows"].to_pylist()]
    rewrite(table, rows.set_column(3, "rows", [cells]))


def _swap(table):
    rows = stored_rows(table)
    rewrite(table, rows.set_column(1, "table_name", rows["table_name"].take([1, 2, 0])))


@pytest.mark.parametrize(
    "harm", [_alter, _swap, lambda table: next(table.glob("*.parquet")).unlink(), shutil.rmtree]
)
def test_a_harmed_summary_costs_only_time_and_is_replaced(summarised, monkeypatch, checks, harm):
    expected = view(Registry.open(summarised))
    harm(summarised / "summary")
    registry = Registry.open(summarised)
    assert view(registry) == expected
    monkeypatch.setattr(summary, "STORE_AFTER", len(checks) - 1)
    registry.add_owners("hooli")
    checks.clear()
    Registry.open(summarised).read()
    assert len(checks) == 2


@pytest.mark.parametrize("new_secret", [None, NEXT_SECRET], ids=["on this machine", "elsewhere"])
def test_a_summary_under_a_replaced_secret_is_not_believed(summarised, checks, new_secret):
    rotate_registry(summarised, new_secret=new_secret)
    checks.clear()
    assert Registry.open(summarised, secret=new_secret).read().damage == []
    assert len(checks) == 2 * (2 + 6) + 2


def test_a_summary_under_a_replaced_secret_cannot_hide_the_rotation(summarised, monkeypatch):
    """The machine that rotated still has the old secret in its file, and finds the new one by the journal."""
    tables = Registry.open(summarised).tables
    tables.read()
    rotate_registry(summarised)
    Registry.open(summarised).begin_release(record("r4"))
    stale, schemas = tables._summary, {"journal": JOURNAL, "ledger": LEDGER.checked}
    for name, schema in schemas.items():  # It says that the later files hold nothing.
        held = stale._checked[name]
        later = tables.store.files(name, schema.names, ()).keys() - set(held.digests)
        stale._checked[name] = replace(held, digests=[*held.digests, *later])
    monkeypatch.setattr(summary, "STORE_AFTER", 0)
    stale.keep(tables.secret)
    assert Registry.open(summarised).ledger()["id"].to_pylist() == ["r1", "r2", "r3", "r4"]


def test_the_rotation_of_another_registry_leaves_the_summary_in_use(summarised, tmp_path, checks):
    rotate_registry(shutil.copytree(summarised, tmp_path / "another"))
    checks.clear()
    assert Registry.open(summarised).read().damage == []
    assert not checks


def test_a_place_that_the_ledger_cannot_hold_has_no_releases(summarised):
    assert Registry.open(summarised).releases().where(target=["caf\udce9/b", "b"])["id"].to_pylist() == ["r2"]


def test_a_long_table_keeps_a_short_log_unless_its_keeper_chose_otherwise(folder, monkeypatch):
    monkeypatch.setattr(delta, "_COMPACT_EVERY", 2)
    monkeypatch.setattr(delta, "_LONG_LOG", 5)
    store, settings = DeltaStore(str(folder), None), []
    chosen = {"delta.logRetentionDuration": "interval 90 days"}
    write_deltalake(folder / "t", pa.table({"batch": [0]}), configuration=chosen)
    for number in range(1, 5):
        store.append("t", pa.table({"batch": [number]}))
        settings.append(DeltaTable(folder / "t").metadata().configuration)
    assert (settings[1], settings[-1]) == (chosen, delta._SHORT_RETENTION | chosen)


def test_vacuum_spares_the_old_files_of_data_sets_as_long_as_ever(folder, monkeypatch):
    monkeypatch.setattr(delta, "_COMPACT_EVERY", 1)
    monkeypatch.setattr(delta, "_LONG_LOG", 1)
    DeltaStore(str(folder), None).append("datasets", pa.table({"batch": [0]}))
    assert list(DeltaTable(folder / "datasets").metadata().configuration) == ["delta.logRetentionDuration"]


def test_deliveries_leave_few_files(summarised, monkeypatch):
    monkeypatch.setattr(delta, "_COMPACT_EVERY", 4)
    registry, counts = Registry.open(summarised), []
    for revision in range(7):
        registry.revise("d3", "lasting", random.Random(revision).randbytes(300_000), revision)
        counts.append(len(list((summarised / "datasets").glob("*.parquet"))))
    assert counts[-1] < counts[0] + 6
    assert len(DeltaTable(summarised / "datasets").file_uris()) <= 4
    assert registry.profile_bytes("d3") == random.Random(6).randbytes(300_000)
    assert registry.read(every_row=True).damage == []
