import pytest

from ramark_spark import owners
from ramark_spark.copies import survey
from tests.scan.support import ramark  # noqa: F401
from tests.sharing import remembered_bases  # noqa: F401


@pytest.fixture
def registry(tmp_path):
    owners.add(["acme", "globex"], tmp_path / "registry")
    return tmp_path / "registry"


@pytest.fixture
def small_samples(monkeypatch):
    """A table of a few thousand rows is then sampled, and dealt into blocks, as a large one is."""
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (3000, 3000))
