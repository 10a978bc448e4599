"""What a catalog says of a table: its full name, its format and where its files are."""

from contextlib import suppress
from itertools import takewhile
from typing import TYPE_CHECKING, Any, NamedTuple

from ramark_spark.errors import RamarkError, TableError
from ramark_spark.tables.catalog.names import CATALOG_PREFIX, name_parts, quoted, spelled
from ramark_spark.tables.catalog.session import get_spark, spark_errors

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


class Description(NamedTuple):
    provider: str
    """This is the table's format in lower case, such as "delta". It is empty for a view."""
    location: str | None
    partitions: tuple[str, ...] = ()


def describe(spark: "SparkSession", table: str) -> Description:
    """Ask the catalog for the format and location of `table`, which is a quoted name."""
    with spark_errors(f"read the table {table}"):
        rows = spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect()
    # The columns come first, and one of them may be called Provider or Location.
    headings = [place for place, row in enumerate(rows) if row[0] == "# Detailed Table Information"]
    details = {row[0]: row[1] for row in rows[headings[-1] :]} if headings else {}
    return Description(
        str(details.get("Provider") or "").lower(), details.get("Location") or None, _partitions(rows)
    )


def _partitions(rows: list[Any]) -> tuple[str, ...]:
    """Read the section that lists the partition columns, which a blank line or a heading ends."""
    names = [str(row[0] or "") for row in rows]
    if "# Partition Information" not in names:
        return ()
    section = names[names.index("# Partition Information") + 2 :]  # Its own column headings come first.
    return tuple(takewhile(lambda name: name and not name.startswith("# "), section))


def full_parts(spark: "SparkSession", name: str) -> list[str]:
    """A table's catalog, schema and name, from the session's current ones where they are left out."""
    parts = name_parts(name.removeprefix(CATALOG_PREFIX))
    if len(parts) < 3:
        with spark_errors("look in the catalog"):
            current = [spark.catalog.currentCatalog(), spark.catalog.currentDatabase()]
        parts = current[: 3 - len(parts)] + parts
    return parts


def full_name(parts: list[str]) -> str:
    """The one spelling under which a ledger holds a table."""
    return spelled(*(part.lower() for part in parts))


def catalog_aliases(name: str, spark: Any = None) -> list[str]:
    """What a release may have called the table `name`: its full name, and its files' place if it has one."""
    session = get_spark(spark)
    parts = full_parts(session, name)
    aliases = [full_name(parts)]
    with suppress(RamarkError):
        if location := describe(session, quoted(*parts)).location:
            aliases.append(location)
    return aliases


def table_exists(spark: "SparkSession", parts: list[str]) -> bool:
    """Say whether the catalog has the table, and raise if its schema is missing too."""
    *schema, table = parts
    with spark_errors(f"look for {spelled(*parts)}"):
        if spark.catalog.tableExists(quoted(*schema, table)):
            return True
        if spark.catalog.databaseExists(quoted(*schema)):
            return False
    raise TableError(f"The catalog has no schema {'.'.join(schema)!r}. Check the name, or CREATE SCHEMA.")
