"""A registry with a few releases, which the tests of scans and reports share."""

import json
import shutil
from types import SimpleNamespace

import pytest

from ramark_spark import cli, owners, read_table, release
from tests.sharing import once_for_all_workers


@pytest.fixture(scope="session")
def issued(small_model, tmp_path_factory):
    """The registry's path, and the rows of acme, globex and initech. Initech's mark is strong."""
    strengths = {"acme": None, "globex": None, "initech": 4.0}

    def make(folder):
        owners.add([*strengths, *(f"owner-{n}" for n in range(200))], folder / "registry")
        for owner, strength in strengths.items():
            release(
                small_model, folder / "registry", owner, 4000, folder / f"{owner}.parquet", strength=strength
            )
        return folder

    folder = once_for_all_workers(tmp_path_factory, "issued", make)
    rows = {owner: read_table(folder / f"{owner}.parquet") for owner in strengths}
    return SimpleNamespace(registry=folder / "registry", **rows)


@pytest.fixture
def registry(issued, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(issued.registry, tmp_path / "registry")


@pytest.fixture
def ramark(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as ending:
            cli.main(list(map(str, words)))
        out, err = capsys.readouterr()
        parsed = json.loads(out) if out and "--json" in words else None
        return SimpleNamespace(status=ending.value.code, out=out, err=err, json=parsed)

    return run
