"""Nothing of a data set's rows can be read from a registry without its secret."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import mark, owners, repair_registry, rotate_registry, trace, verify_registry
from ramark_spark.registry import Registry
from ramark_spark.registry.records import DATASETS
from tests.golden.registry2.make import NEW_SECRET
from tests.registry.contract import MARKED, stored_rows
from tests.registry.faults import rewrite
from tests.registry.test_repair import killed_at_each_step, named


def readable(folder):
    """The tables that have a file, listed or not, in which the source's column names stand."""
    return {
        file.parent.name
        for file in folder.glob("*/*.parquet")
        for column in pq.read_table(file).columns
        if any(isinstance(cell, bytes) and b"tenure" in cell for cell in column.to_pylist())
    }


def test_new_profiles_and_outlines_are_encrypted_and_open_after_a_rotation(folder, tmp_path):
    source = pq.read_table(MARKED / "source.parquet")
    owners.add(list("abcd"), folder)
    for owner, column in zip("abcd", source.column_names, strict=False):  # Each is a data set of its own.
        mark(source, folder, owner, tmp_path / f"{owner}.parquet", protect=[column])
    assert (folder / "outlines").is_dir()
    assert readable(folder) == set()
    rotate_registry(folder, new_secret=NEW_SECRET)
    assert verify_registry(folder, secret=NEW_SECRET).whole
    assert [match.owner for match in trace(tmp_path / "d.parquet", folder, secret=NEW_SECRET).matches] == [
        "d"
    ]


def test_repair_encrypts_what_an_earlier_version_stored_and_deletes_its_files(marked):
    outline = {"dataset": ["gone"], "outline": [b"tenure"], "seal": [b"of an earlier secret"]}
    write_deltalake(marked / "outlines", pa.table(outline))
    DeltaTable(marked / "datasets").optimize.compact()
    digest = rotate_registry(marked, new_secret=NEW_SECRET).digest
    before = verify_registry(marked, secret=NEW_SECRET)
    after = repair_registry(marked, secret=NEW_SECRET, digest=digest)
    assert readable(marked) == set()
    assert ("'source' can be read without the secret" in str(before), after.unencrypted) == (True, [])
    assert repair_registry(marked, secret=NEW_SECRET).changes == []
    assert named(MARKED / "ann.parquet", marked) == ["ann"]  # even with the old secret
    assert trace(MARKED / "bo.parquet", marked, secret=NEW_SECRET).matches[0].owner == "bo"


def test_an_old_file_that_alone_holds_a_data_set_is_kept_and_reported(marked):
    rows = stored_rows(marked / "datasets")[:1]
    stray = rows.set_column(rows.column_names.index("batch"), "batch", [[1]])
    pq.write_table(stray, marked / "datasets" / "never committed.parquet")
    assert repair_registry(marked).unencrypted == ["source"]
    assert (marked / "datasets" / "never committed.parquet").exists()


def test_an_altered_cipher_text_is_damage_and_comes_back_from_an_old_file(marked):
    repair_registry(marked)
    rows = stored_rows(marked / "datasets")
    flipped = [cell[:-1] + bytes([cell[-1] ^ 1]) for cell in rows["profile"].to_pylist()]
    altered = rows.set_column(len(DATASETS.sealed), "profile", pa.array(flipped))
    write_deltalake(marked / "datasets", altered, mode="overwrite")
    assert not verify_registry(marked).whole
    assert named(MARKED / "ann.parquet", marked) == ["ann"]
    assert (repair_registry(marked).whole, readable(marked)) == (True, set())
    rewrite(marked / "datasets", altered)
    assert trace(MARKED / "ann.parquet", marked).verdict == "inconclusive"


def test_a_repair_that_is_killed_while_it_encrypts_can_be_run_again(marked, monkeypatch):
    shutil.rmtree(marked / "ledger")
    profiles = {
        each.id: Registry.open(marked).profile_bytes(each.id) for each in Registry.open(marked).datasets()
    }
    for copy in killed_at_each_step(repair_registry, marked, monkeypatch):
        assert (repair_registry(copy).whole, readable(copy)) == (True, set())
        assert {id_: Registry.open(copy).profile_bytes(id_) for id_ in profiles} == profiles


@pytest.mark.parametrize(("registry_of", "warns"), [("marked", True), ("old", False)])
def test_whoever_exports_a_key_is_told_of_the_real_rows_in_it(registry_of, warns, request, tmp_path, caplog):
    owners.export_key("ann", request.getfixturevalue(registry_of), tmp_path / "ann.key")
    assert ("describes real rows of 'source'" in caplog.text) == warns
