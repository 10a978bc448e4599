import pytest

from ramark_spark import owners
from tests.linking.support import OWNERS
from tests.sharing import remembered_bases  # noqa: F401


@pytest.fixture
def registry(tmp_path):
    owners.add(OWNERS, tmp_path / "registry")
    return tmp_path / "registry"
