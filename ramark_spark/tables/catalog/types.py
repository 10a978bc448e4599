"""Spark's data types. They are told apart by their attributes, so pyspark need not be imported."""

from collections.abc import Iterator
from typing import Any


def nested_types(kind: Any) -> Iterator[Any]:
    """Yield the type, and all those within it."""
    yield kind
    inner = [getattr(kind, name) for name in ("elementType", "keyType", "valueType") if hasattr(kind, name)]
    for part in [*inner, *(field.dataType for field in getattr(kind, "fields", ()))]:
        yield from nested_types(part)
