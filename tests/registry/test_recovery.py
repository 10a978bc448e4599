import shutil

from ramark_spark import owners, release
from tests.golden.make import SECRET
from tests.golden.registry2.make import V1
from tests.registry.test_repair import named


def give(registry, owner, out):
    return release(V1 / "loans.model", registry, owner, 1024, out, strength=1.5).table


def test_the_secret_and_the_model_rebuild_a_lost_registry_of_an_earlier_format(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", SECRET)
    monkeypatch.setenv("RAMARK_SALT", "")
    owners.add(["ann", "globex"], folder)
    give(folder, "globex", tmp_path / "other.parquet")
    assert named(V1 / "ann", folder) == ["ann"]


def test_a_backup_from_before_the_first_release_gives_the_same_keys(folder, tmp_path, monkeypatch):
    monkeypatch.delenv("RAMARK_SALT")
    owners.add(["acme", "globex"], folder)
    backup = shutil.copytree(folder, tmp_path / "backup")
    leak = give(folder, "acme", tmp_path / "leak.parquet")
    shutil.rmtree(folder)
    give(backup.rename(folder), "globex", tmp_path / "other.parquet")
    assert named(leak, folder) == ["acme"]
