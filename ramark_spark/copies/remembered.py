"""Work on one table or profile that every owner, or every test, would otherwise repeat."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

_Subject = TypeVar("_Subject")
_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")


def remembered(
    function: Callable[Concatenate[_Subject, _Rest], _Result],
) -> Callable[Concatenate[_Subject, _Rest], _Result]:
    """Keep the last result for each first argument, for as long as that object lives.

    The object must never change, and the result must neither be changed nor refer to it. Objects are told
    apart by identity, since tables cannot be hashed, and the other arguments by equality.
    """
    results: dict[int, tuple[Any, Any, _Result]] = {}

    @wraps(function)
    def remembering(subject: _Subject, /, *rest: _Rest.args, **named: _Rest.kwargs) -> _Result:
        key, asked = id(subject), (rest, named)
        if (last := results.get(key)) is None or last[1] != asked:
            watcher = weakref.ref(subject, lambda _: results.pop(key, None))
            last = results[key] = watcher, asked, function(subject, *rest, **named)
        return last[2]

    return remembering
