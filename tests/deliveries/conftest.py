from tests.copies.conftest import registry, small_samples  # noqa: F401
from tests.scan.support import ramark  # noqa: F401
from tests.sharing import remembered_bases  # noqa: F401
