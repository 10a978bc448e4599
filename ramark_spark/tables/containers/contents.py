"""This module picks the one that is meant among the tables that a file holds."""

from collections.abc import Sequence

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.containers.documents.json_documents import json_shape
from ramark_spark.tables.containers.inventory import WHOLE, Contents, listed
from ramark_spark.tables.containers.opener import Opener
from ramark_spark.tables.containers.scratch import EMBEDDED
from ramark_spark.tables.containers.sources import plain_source
from ramark_spark.tables.formats import CONTAINERS, Part, recognise
from ramark_spark.tables.options import ReadOptions

__all__ = ["WHOLE", "Contents", "only_table"]


def only_table(name: str, parts: Sequence[Part], options: ReadOptions) -> TableSource:
    """The table that a file is, or the one within it that `options.sheet` names."""
    with parts[0].reading():
        form = recognise(parts[0])
        shape = json_shape(parts[0], options.encoding) if form == "jsonl" else "rows"
    if form not in CONTAINERS and shape != "document" and (shape == "rows" or options.sheet is None):
        return plain_source(name, parts, form, options)
    contents = Opener(name, parts, options, is_trace=False).open()
    # As in a folder, a name that starts with a dot is not meant.
    labels = [label for label in contents.tables if not _is_hidden(label)] or list(contents.tables)
    faults = [reason for label, reason in contents.unreadable.items() if not _is_hidden(label)]
    if len(labels) == 1 and not faults:
        if contents.doubts and options.sheet is None:
            notice(f"Not all of {name} is read: {next(iter(contents.doubts.values()))}")
        return contents.tables[labels[0]]
    contents.scratch.close()
    if len(labels) > 1:
        raise TableError(f"{name} holds several tables: {listed(labels)}. Say which with --sheet.")
    is_member = WHOLE not in contents.unreadable
    raise TableError(faults[0] + f" Or pass --sheet {labels[0]!r} to read that alone." * is_member)


def _is_hidden(label: str) -> bool:
    is_embedded = any(step.startswith(EMBEDDED) for step in label.split("!"))
    return is_embedded or any(step.startswith(".") for step in label.split("/"))
