import pytest

from tests.histories.support import Provider
from tests.sharing import remembered_bases  # noqa: F401


@pytest.fixture
def provider(tmp_path):
    return Provider(tmp_path)
