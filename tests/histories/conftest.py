import pytest

from tests.histories.support import Provider


@pytest.fixture
def provider(tmp_path):
    return Provider(tmp_path)
