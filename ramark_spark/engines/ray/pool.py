"""A pool of Ray actors that outlives the loss of any of them.

Ray's own retries are counted, not timed, so a lost node uses them up in seconds; and a call waits for its
restarted actor even when the cluster has no room for it. Here a call goes only to an actor that is up, a
lost call returns to the queue, and the pool gives up only after a long time with no call finished.
"""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import ray
from ray import exceptions

from ramark_spark.errors import RamarkError
from ramark_spark.progress import notice

_PATIENCE_VARIABLE = "RAMARK_RAY_PATIENCE"
_PATIENCE_SECONDS = 900.0  # longer than an autoscaler takes to replace a node
_SLOW_START_SECONDS = 60.0

_LOSSES = (
    exceptions.RayActorError,
    exceptions.NodeDiedError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
    exceptions.WorkerCrashedError,
)


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]


def patience() -> float:
    """How many seconds the pool waits for any call to finish."""
    text = os.environ.get(_PATIENCE_VARIABLE)
    try:
        seconds = float(text or _PATIENCE_SECONDS)
    except ValueError:
        seconds = 0.0
    if not seconds > 0:
        raise RamarkError(f"{_PATIENCE_VARIABLE} must be a positive number of seconds, not {text!r}.")
    return seconds


class ActorPool:
    """A pool runs idempotent calls on actors. `spawn` makes one, and `setup` is the first call it gets."""

    def __init__(self, spawn: Callable[[], Any], setup: Call, size: int) -> None:
        self._spawn, self._setup, self._size = spawn, setup, size
        self._idle: list[Any] = []
        self._busy: dict[Any, tuple[Any, int | None]] = {}  # reply -> actor, its call's position or None
        self._warned = False

    def run(self, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """Yield each call's position and result as it finishes."""
        waiting, unfinished = deque(range(len(calls))), len(calls)
        limit, last_result, last_loss = patience(), time.monotonic(), None
        while unfinished:
            while len(self._idle) + len(self._busy) < min(self._size, unfinished):
                self._send(self._spawn(), self._setup, None)
            while self._idle and waiting:
                following = waiting.popleft()
                self._send(self._idle.pop(), calls[following], following)
            waited = time.monotonic() - last_result
            if waited >= limit:
                raise RamarkError(_stalled(limit, last_loss))
            self._warn_if_starved(waited)
            replies, _ = ray.wait(list(self._busy), timeout=min(limit - waited, _SLOW_START_SECONDS))
            for reply in replies:
                actor, position = self._busy.pop(reply)
                try:
                    result = _result(reply)
                except _LOSSES as loss:
                    ray.kill(actor)
                    if last_loss is None:
                        notice("A Ray actor was lost. Its work goes to another.")
                    last_loss = loss
                    if position is not None:
                        waiting.appendleft(position)
                    continue
                except BaseException:
                    ray.kill(actor)
                    raise
                self._idle.append(actor)
                if position is not None:
                    unfinished -= 1
                    yield position, result
                    last_result = time.monotonic()

    def close(self) -> None:
        for actor in (*self._idle, *(actor for actor, _ in self._busy.values())):
            ray.kill(actor)
        self._idle, self._busy = [], {}

    def _send(self, actor: Any, call: Call, position: int | None) -> None:
        self._busy[getattr(actor, call.method).remote(*call.arguments)] = (actor, position)

    def _warn_if_starved(self, waited: float) -> None:
        if waited >= _SLOW_START_SECONDS and not self._warned:
            self._warned = all(position is None for _, position in self._busy.values())
            if self._warned:
                notice("No Ray actor is running yet. Waiting for the cluster to have a free CPU or GPU.")


def _result(reply: Any) -> Any:
    """The reply's value. Raises one of `_LOSSES` if another actor might do better."""
    try:
        return ray.get(reply)
    except exceptions.RayTaskError as error:
        if isinstance(error.cause, RamarkError | OSError):
            raise error.cause from None
        raise
    except _LOSSES as error:
        if getattr(error, "actor_init_failed", False):
            raise RamarkError(
                "A Ray actor could not start. Install the same version of ramark-spark on every node. "
                f"Ray says: {_last_line(error)}"
            ) from error
        raise
    except exceptions.RayError as error:
        raise RamarkError(f"Ray could not run an actor: {_last_line(error)}") from error


def _stalled(limit: float, loss: Exception | None) -> str:
    cause = (
        "Check that the cluster has a free CPU or GPU"
        if loss is None
        else f"Actors were lost ({_last_line(loss)}); check the nodes and their memory"
    )
    return (
        f"Ray finished no shard in {limit:g} s. {cause}, or raise {_PATIENCE_VARIABLE}. "
        "The same command resumes from the finished shards, except into a catalog."
    )


def _last_line(error: Exception) -> str:
    return str(error).strip().rpartition("\n")[2]
