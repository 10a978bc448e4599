"""Damage is always seen; maintenance is not damage."""

import shutil

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark.errors import RamarkError, RegistryError
from ramark_spark.profile.keys import Secret
from ramark_spark.registry import Registry, journal
from ramark_spark.registry.records import OWNERS
from ramark_spark.registry.seals import unseal
from tests.registry.contract import record, stored_rows
from tests.registry.faults import batches_where, erase, rewrite, with_cell


def contents(folder):
    registry = Registry.open(folder)
    found = registry.owner_names(), registry.datasets(), registry.ledger().to_pylist()
    registry.require_whole()
    profile = registry.profile_bytes("d1")
    registry.require_whole()
    return *found, profile


def data_files(table):
    return sorted(table.glob("*.parquet"), key=lambda path: path.stat().st_mtime_ns)


def log_entries(table):
    return sorted((table / "_delta_log").glob("*.json"))


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def drop_last_line(path):
    path.write_text("\n".join(path.read_text().strip().splitlines()[:-1]))


def append_forgery(table):
    row = stored_rows(table).slice(0, 1)
    write_deltalake(table, row.set_column(row.column_names.index("batch"), "batch", [[1]]), mode="append")


DAMAGE = {
    "data file removed": lambda table: data_files(table)[-1].unlink(),
    "data file cut": lambda table: cut(data_files(table)[-1]),
    "last log entry lost": lambda table: log_entries(table)[-1].unlink(),
    "first log entry lost": lambda table: log_entries(table)[0].unlink(),
    "log entry cut": lambda table: cut(log_entries(table)[-1]),
    "log entry cut between lines": lambda table: drop_last_line(log_entries(table)[-1]),
    "table removed": shutil.rmtree,
    "rows deleted": lambda table: DeltaTable(table).delete("position = 0"),
    "row forged": append_forgery,
}

EDITS = [
    ("owners", "name", "'acne'", "name = 'acme'"),
    ("owners", "retired", "true", "name = 'globex'"),
    ("owners", "position", "0", "name = 'globex'"),
    ("datasets", "id", "'d2'", None),
    ("datasets", "profile", "X'00'", None),
    ("ledger", "owner", "'globex'", None),
    ("ledger", "score", "1.0", "status = 'released'"),
    ("ledger", "version", "0", "status = 'started'"),
    ("ledger", "recorded_at", "'2020-01-01T00:00:00Z'", None),
]


@pytest.mark.parametrize("table", ["owners", "datasets", "ledger"])
def test_damaged_files_are_an_error(registry, folder, tmp_path, table):
    for name, damage in DAMAGE.items():
        copy = shutil.copytree(folder, tmp_path / name)
        damage(copy / table)
        with pytest.raises(RamarkError, match="backup"):
            print(name, contents(copy))


def test_edited_cells_are_an_error(registry, folder, tmp_path):
    for table, column, value, where in EDITS:
        copy = shutil.copytree(folder, tmp_path / f"{table}-{column}")
        DeltaTable(copy / table).update({column: value}, predicate=where)
        with pytest.raises(RamarkError, match="damaged"):
            print(column, contents(copy))


def test_a_table_or_file_of_another_registry_is_an_error(registry, folder, tmp_path):
    other = tmp_path / "other"
    Registry.open(other, create=True).add_owners(["initrode"])
    shutil.copy(data_files(other / "owners")[-1], data_files(folder / "owners")[-1])
    with pytest.raises(RamarkError, match="backup"):
        contents(folder)
    shutil.rmtree(folder / "owners")
    shutil.copytree(other / "owners", folder / "owners")
    with pytest.raises(RamarkError, match="damaged"):
        contents(folder)


def test_a_registry_without_its_journal_is_not_started_afresh(registry, folder):
    shutil.rmtree(folder / "journal")
    with pytest.raises(RegistryError, match="journal is gone"):
        Registry.open(folder, create=True).add_owners(["hooli"])
    assert not (folder / "journal").exists()


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [("owners", "name", "acme"), ("owners", "name", "initech"), ("ledger", "status", "started")],
)
def test_a_batch_taken_from_its_table_and_the_journal_is_missed(registry, folder, table, column, value):
    erase(folder, table, batches_where(folder / table, column, value))
    with pytest.raises(RegistryError, match="lost entries"):
        contents(folder)


def test_a_batch_shows_that_the_journal_before_it_was_cut_off(registry, folder):
    registry.add_owners(["hooli", "umbrella"])
    erase(folder, "ledger", batches_where(folder / "ledger", "id", "r1"))
    entries, (last,) = stored_rows(folder / "journal"), batches_where(folder / "owners", "name", "hooli")
    rewrite(folder / "journal", entries.filter(pc.field("batch") != last))
    with pytest.raises(RegistryError, match="lost its end"):
        contents(folder)


def test_a_journal_cannot_be_passed_off_as_format_1(registry, folder):
    rows = stored_rows(folder / "journal").to_pylist()
    plain = [row | {"format": 1, "fingerprint": row["fingerprint"][:64]} for row in rows]
    rewrite(folder / "journal", pa.Table.from_pylist(plain))
    with pytest.raises(RegistryError, match="journal has lost"):
        contents(folder)


def test_one_row_cannot_claim_a_later_format_and_so_stop_all_reading(registry, folder):
    write_deltalake(
        folder / "journal", with_cell(stored_rows(folder / "journal")[:1], "format", 9), mode="append"
    )
    opened = Registry.open(folder)
    assert opened.owner_names() == ["acme", "globex", "initech"]
    assert "format 9" in opened.damage()[0]


def test_a_later_format_that_the_secret_vouches_for_is_refused(registry, folder, monkeypatch):
    draft = registry.tables.read().draft()
    with monkeypatch.context() as patch:
        patch.setattr(journal, "FORMAT", 4)
        draft.add()
    registry.tables.commit(draft)
    with pytest.raises(RegistryError, match=r"format 4.*Upgrade"):
        Registry.open(folder)


def test_nothing_is_written_to_a_damaged_registry(registry, folder):
    append_forgery(folder / "ledger")
    before = sorted(folder.rglob("*"))
    for write in (
        lambda: registry.add_owners(["hooli"]),
        lambda: registry.retire("acme"),
        lambda: registry.resolve_owner("acme"),
        lambda: registry.enrol("d2", "people", lambda: b"profile"),
        lambda: registry.begin_release(record("r2")),
        lambda: registry.finish_release("r1", version=1, score=1.0, threshold=1.0, traceable=True),
    ):
        with pytest.raises(RegistryError, match="damaged"):
            write()
    assert sorted(folder.rglob("*")) == before


def test_a_place_that_cannot_be_used_fails_as_a_registry():
    with pytest.raises(RegistryError, match="not supported"):
        Registry.open("ftp://127.0.0.1/registry")


def test_compaction_reordering_and_repeated_commits_change_nothing(registry, folder):
    before, state = contents(folder), registry.state()
    for table in folder.iterdir():
        rows = stored_rows(table)
        write_deltalake(table, rows.take(list(range(rows.num_rows))[::-1]), mode="overwrite")
        write_deltalake(table, rows, mode="append")
        DeltaTable(table).optimize.compact()
        DeltaTable(table).create_checkpoint()
        DeltaTable(table).vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
    assert (contents(folder), registry.state()) == (before, state)


def test_the_seal_of_format_1_is_fixed():
    seal = bytes.fromhex("8c7b30dd22f10ebac3dbcf70f3b9de9d3eba7a1bd04a0ba27dce6c5913a73ea4")
    stored = pa.table(
        {
            "name": ["Zoë", "acme"],
            "retired": [False, False],
            "batch": [5, 5],
            "position": [1, 0],
            "recorded_at": [1_700_000_000_000_000] * 2,
            "seal": [None, seal],
        }
    )
    sound = unseal([Secret(b"fixed")], OWNERS, stored)
    assert (sound.rows["name"].to_pylist(), set(sound.batches)) == (["acme", "Zoë"], {5})
