"""A write that reports failure has stored nothing, and one that has stored its rows reports success."""

import resource
import shutil
from contextlib import contextmanager

import pytest
from deltalake import DeltaTable

from ramark_spark import owners, repair_registry, rotate_registry, verify_registry
from ramark_spark.errors import RegistryError
from tests.golden.registry2.make import NEW_SECRET


@contextmanager
def room_for(size):
    """No file may grow beyond so many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def fail_checkpoints(table):
    DeltaTable(table).alter.set_table_properties({"delta.checkpointInterval": "1"})
    for version in range(DeltaTable(table).version() + 1, 30):
        (table / "_delta_log" / f"{version:020d}.checkpoint.parquet").mkdir()


def test_an_owner_is_added_just_when_that_is_reported(folder, tmp_path, caplog):
    owners.add("acme", folder)
    name = "".join(map(chr, range(0x20000, 0x2A000, 167)))  # Escaped, it is longer in the journal.
    trial = shutil.copytree(folder, tmp_path / "trial")
    owners.add(name, trial)
    sizes = [max(file.stat().st_size for file in (trial / t).rglob("*.*")) for t in ("owners", "journal")]
    for size, fits in ((100, False), (sum(sizes) // 2, True)):  # The second has room for the row alone.
        copy = shutil.copytree(folder, tmp_path / str(size))
        try:
            with room_for(size):
                reported = owners.add(name, copy) == 1
        except RegistryError:
            reported = False
        assert reported == (name in owners.list(copy)["name"].to_pylist()) == fits
        owners.add("initech", copy)
        assert (verify_registry(copy).whole, verify_registry(copy).notes) == (True, [])
    assert "The change is stored" in caplog.text


@pytest.mark.parametrize("table", ["owners", "journal"])
def test_a_checkpoint_that_fails_does_not_fail_the_write(folder, table):
    owners.add("acme", folder)
    fail_checkpoints(folder / table)
    assert owners.add("hooli", folder) == 1
    assert rotate_registry(folder, new_secret=NEW_SECRET).whole
    assert owners.list(folder, secret=NEW_SECRET)["name"].to_pylist() == ["acme", "hooli"]


def test_a_rotation_that_finds_no_room_leaves_no_secret_file(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    owners.add("acme", folder)
    with pytest.raises(RegistryError, match="Cannot write"), room_for(100):
        rotate_registry(folder)
    assert list((tmp_path / "config" / "ramark" / "rotated").iterdir()) == []
    assert verify_registry(folder).secrets == 1


def test_a_repair_that_finds_no_room_to_encrypt_loses_nothing(marked):
    with pytest.raises(RegistryError, match="Cannot write"), room_for(50_000):
        repair_registry(marked)
    status = verify_registry(marked)
    assert (status.whole, status.unencrypted) == (True, ["source"])
