"""Names in a Spark catalog. Every part is quoted before it reaches SQL."""

import re
from typing import Any

from ramark_spark.errors import TableError
from ramark_spark.tables.catalog.session import get_spark, spark_errors

CATALOG_PREFIX = "catalog:"

_PART = r"`(?:[^`]|``)+`|[^.`]+"


def name_parts(name: str) -> list[str]:
    """Split at the dots that are outside backticks."""
    if not re.fullmatch(rf"(?:{_PART})(?:\.(?:{_PART}))*", name):
        raise TableError(
            f"{name!r} is not a catalog name. Separate its parts with dots, and put a part that holds a dot "
            "between backticks."
        )
    return [part[1:-1].replace("``", "`") if part[0] == "`" else part for part in re.findall(_PART, name)]


def quoted(*parts: str) -> str:
    name = ".".join(map(_in_backticks, parts))
    if "${" in name:  # Spark substitutes variables before it parses, even between backticks.
        raise TableError(f"Spark would read part of {name} as a variable. Use a name without '${{'.")
    return name


def catalog_tables(schema: str, spark: Any = None) -> list[str]:
    """The tables and views of "catalog:<catalog>.<schema>", each spelled as `trace` takes it."""
    parts = name_parts(schema.removeprefix(CATALOG_PREFIX))
    with spark_errors(f"list {schema}"):
        listed = get_spark(spark).sql(f"SHOW TABLES IN {quoted(*parts)}").collect()
    names = sorted(row["tableName"] for row in listed if not row["isTemporary"])
    return [spelled(*parts, name) for name in names]


def spelled(*parts: str) -> str:
    """The name as a user writes it, with its prefix."""
    return CATALOG_PREFIX + ".".join(p if re.fullmatch(r"[\w-]+", p) else _in_backticks(p) for p in parts)


def _in_backticks(part: str) -> str:
    return "`" + part.replace("`", "``") + "`"
