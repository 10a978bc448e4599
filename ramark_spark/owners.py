"""The owners of a registry: the recipients whom a leak can be traced to.

`registry` is a folder, a URI or "catalog:<catalog>.<schema>". `secret` defaults to RAMARK_SECRET or the
secret file, `storage_options` are those of delta-rs, and `spark` is the session for a catalog registry.
"""

from typing import TYPE_CHECKING, Any

from ramark_spark.arguments import for_python
from ramark_spark.jobs.admin.owners import add, list, retire

if TYPE_CHECKING:
    from ramark_spark.jobs.trace.key_file import export_key

__all__ = ["add", "export_key", "list", "retire"]

add = for_python(add, __name__)


def __getattr__(name: str) -> Any:
    # Exporting needs the mathematics, and with it Numba, which adding or listing owners should not load.
    if name == "export_key":
        from ramark_spark.jobs.trace.key_file import export_key

        return globals().setdefault(name, for_python(export_key, __name__))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
