import shutil

import pytest

from ramark_spark.registry import Registry
from tests.golden.make import SECRET
from tests.golden.registry2.make import NEW_SECRET, V1, assemble
from tests.registry.contract import MARKED, PROFILE, record


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "registry"


@pytest.fixture
def registry(folder):
    """Two batches of owners, a data set, and one finished release."""
    made = Registry.open(folder, create=True)
    made.add_owners(["acme", "globex"])
    made.add_owners(["initech"])
    made.enrol("d1", "houses", lambda: PROFILE)
    made.begin_release(record("r1"))
    made.finish_release("r1", version=0, score=17.5, threshold=7.1, traceable=True)
    return made


@pytest.fixture
def old(folder, monkeypatch):
    """A registry of format 1. It gave `V1 / "ann"` to ann and `V1 / "zoe.parquet"` to Zoë."""
    monkeypatch.setenv("RAMARK_SECRET", SECRET)
    return shutil.copytree(V1 / "registry", folder)


@pytest.fixture
def marked(folder, monkeypatch):
    """A registry of format 2, with references of real rows. It gave ann and bo their files in `MARKED`."""
    monkeypatch.setenv("RAMARK_SECRET", SECRET)
    return shutil.copytree(MARKED / "registry", folder)


@pytest.fixture
def rotated(folder, monkeypatch):
    """That registry in format 2, after a rotation and a release to dee."""
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)
    return assemble(folder)
