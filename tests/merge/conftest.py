from tests.tables.conftest import duck  # noqa: F401
