"""This module rewords messages for Python's functions. They are written, and stored, with flags."""

import logging
import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import wraps
from typing import Any, TypeVar, cast

from ramark_spark.errors import RamarkError

_Function = TypeVar("_Function", bound=Callable[..., Any])

_NAMESAKES = (
    "actors date-order decimal delimiter device encoding engine findings history include keep-out key link "
    "method mode move out protect real rows rows-out scheme seed share sheet steps strength "
    "target tolerance unit where"
)
_ARGUMENTS = {flag: flag.replace("-", "_") for flag in _NAMESAKES.split()} | {
    "accept-loss": "accept_loss=True", "column": "columns", "dir": "folder", "every": "every=True",
    "distil": "distil=True", "header": "header=True", "model": "models", "no-digits": "digits=False",
    "no-ends": "ends=False", "no-findings": "findings=False",
    "no-header": "header=False", "old-secret-file": "old_secrets", "overwrite": "mode='overwrite'",
    "owner": "owners", "past": "past=True", "role": "roles", "rule": "rules",
}  # fmt: skip
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_FLAG = rf"--(?:{'|'.join(_ARGUMENTS)})(?![\w-]|[./]\w)"
_VALUE = rf"(?:ray|append|cpu|spread|dmy|mdy|ymd|0)\b|[.,]|\S+(?= if that is right)|{_QUOTED}"
_PAIR = r"""--(?:role|column) (?:'(?:[^']|'"'"')*=\w+'|[\w@%+=:,./-]+=\w+)"""  # quoted as for a shell
_PHRASE = (
    rf"(?P<aside> \((?:{_FLAG}(?: nudge| withhold)?(?:, )?)+\))"  # it follows the argument's own name
    rf"|(?<![^\s(])(?:(?P<pairs>{_PAIR}(?: {_PAIR})*)|(?P<flag>{_FLAG})(?: (?P<value>{_VALUE}))?)|{_QUOTED}"
)
_PROSE = {"advice", "doubt", "notes", "notices", "parts", "reason", "reasons"}
"""The fields of results that hold messages."""


def in_python(message: str, *own: Any) -> str:
    """The message with arguments for flags. What is quoted stays, and so does the user's text in `own`."""
    if "--" not in message:
        return message
    kept = {part for text in _texts(own) for part in text.split("/") if re.search(_FLAG, part)}
    return re.sub("|".join([*map(re.escape, sorted(kept, key=len, reverse=True)), _PHRASE]), _reword, message)


def for_python(function: _Function, module: str) -> _Function:
    """The function as `module` exports it: its errors, notices and result name arguments."""

    @wraps(function)
    def exported(*args: Any, **keywords: Any) -> Any:
        def reword(record: logging.LogRecord) -> bool:
            record.msg = in_python(record.msg, args, keywords)
            return True

        (log := logging.getLogger("ramark_spark")).addFilter(reword)
        try:
            return _reworded(function(*args, **keywords), (args, keywords))
        except RamarkError as error:
            error.args = (in_python(str(error), args, keywords),)
            raise
        finally:
            log.removeFilter(reword)

    exported.__module__ = module  # where pickle looks for it
    return cast(_Function, exported)


def _reword(found: re.Match[str]) -> str:
    if found["pairs"]:
        words = shlex.split(found["pairs"])
        return f"`{_ARGUMENTS[words[0][2:]]}={dict(pair.rsplit('=', 1) for pair in words[1::2])}`"
    if not found["flag"]:
        return "" if found["aside"] else found[0]
    name, value = _ARGUMENTS[found["flag"][2:]], found["value"]
    if value is None:
        return f"`{name}`"
    return f"`{name}={value}`" if value[0] in "0'\"" else f"`{name}={value!r}`"


def _reworded(value: Any, own: Any, is_prose: bool = False) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        held = {field.name: getattr(value, field.name) for field in fields(value)}
        own = (own, [item for name, item in held.items() if name not in _PROSE and isinstance(item, str)])
        return replace(value, **{name: _reworded(item, own, name in _PROSE) for name, item in held.items()})
    if isinstance(value, list):
        return [_reworded(item, own, is_prose) for item in value]
    if is_prose and isinstance(value, dict):
        return {key: in_python(item, key, own) for key, item in value.items()}
    return in_python(value, own) if is_prose and isinstance(value, str) else value


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield os.fsdecode(value)
    elif isinstance(value, list | tuple | Mapping):
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _texts(item)
