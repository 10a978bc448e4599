import pytest

from ramark_spark.jobs.trace import examination
from tests.scan.support import issued, ramark, registry  # noqa: F401
from tests.spark.sessions import sail  # noqa: F401
from tests.tables.test_object_store import s3  # noqa: F401


@pytest.fixture
def lake(tmp_path):
    (tmp_path / "lake").mkdir()
    return tmp_path / "lake"


@pytest.fixture
def reads(monkeypatch):
    """The names of the tables whose rows were read."""
    names, run_tests = [], examination.run_tests

    def noting(suspect, *arguments, **options):
        names.append(suspect.name)
        return run_tests(suspect, *arguments, **options)

    monkeypatch.setattr(examination, "run_tests", noting)
    return names
