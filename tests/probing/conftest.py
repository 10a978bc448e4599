from tests.scan.support import ramark  # noqa: F401
from tests.sharing import remembered_bases  # noqa: F401
