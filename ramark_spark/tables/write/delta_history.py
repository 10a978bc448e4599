"""What a Delta table's log says has become of a job's commit."""

from collections.abc import Iterator
from typing import Any, Literal

JOB_KEY = "ramarkJob"
ORIGIN_KEY = "ramarkOrigin"

_KEEPS_ROWS = ("OPTIMIZE", "VACUUM", "SET TBLPROPERTIES", "ADD FEATURE", "UPGRADE PROTOCOL")


def last_change(history: Iterator[dict[str, Any]]) -> dict[str, Any]:
    """Return the latest commit that may have changed the rows, or {} if it has aged out of the log."""
    changes = (c for c in history if c["removesRows"] or not str(c.get("operation")).startswith(_KEEPS_ROWS))
    return next(changes, {})


def fate(job: str, mode: str, history: Iterator[dict[str, Any]]) -> int | Literal["gone", "unsure"]:
    """The version that holds the job's rows, if nothing since has undone its effect.

    `history` runs from the latest commit back. A DELETE, a MERGE or another writer's overwrite may have
    kept all the rows, some or none, and the log does not say which.
    """
    if mode == "merge":
        change = last_change(history)
        return int(change["version"]) if change.get(JOB_KEY) == job else "gone"
    restored = None
    for commit in history:
        if restored is not None and commit["version"] > restored:
            continue
        operation = str(commit.get("operation"))
        parameters = commit.get("operationParameters") or {}
        replaces = commit["version"] == 0 or (
            JOB_KEY in commit and str(parameters.get("mode")).lower() == "overwrite"
        )
        if commit.get(JOB_KEY) == job and (mode != "overwrite" or replaces):
            return int(commit["version"])
        if replaces or (mode == "overwrite" and not operation.startswith(_KEEPS_ROWS)):
            return "gone"
        if operation == "RESTORE" and str(parameters.get("version")).isdigit():
            restored = int(parameters["version"])
        elif operation == "RESTORE" or commit["removesRows"]:
            return "unsure"
    # The commit has aged out of the log. Overwriting again is harmless; appending again is not.
    return "gone" if mode == "overwrite" else "unsure"
