"""Compiling kernels with Numba, and running them on threads."""

import os
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def compiled(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered into vectors. NaN and infinity keep their meaning."""
    return _cached(function, {"reassoc", "contract", "nsz", "arcp"})


def compiled_exactly(function: _Function) -> _Function:
    """Compile a kernel that rounds each operation as NumPy would, on every processor."""
    return _cached(function, False)


def _cached(function: _Function, fastmath: set[str] | bool) -> _Function:
    """Compile on first use and cache the result: beside the source, else at home, else in a temporary folder.

    Executors often have a read-only installation and no home. With nowhere to write, each process compiles.
    """
    jit = partial(numba.njit, nogil=True, fastmath=fastmath, error_model="numpy")
    try:
        return cast(_Function, jit(cache=True)(function))
    except RuntimeError:
        folder = _private_temporary_folder()
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or chosen
    try:
        return cast(_Function, jit(cache=folder is not None)(function))
    finally:
        numba.config.CACHE_DIR = chosen


def _private_temporary_folder() -> str | None:
    """Return a cache folder that no other user could have filled, or None: cached code is executed."""
    try:
        folder = Path(tempfile.gettempdir()) / f"ramark-compiled-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return str(folder) if private and os.access(folder, os.W_OK) else None


def available_threads() -> int:
    """Return OMP_NUM_THREADS, which Spark and Ray set for workers, or else the processors allowed to us."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdigit() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threaded_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int | None = None
) -> Iterator[_Result]:
    """`map` on threads, in order. It reads only a few items ahead, so a stream stays a stream."""
    threads = threads or available_threads()
    if threads == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: deque[Future[_Result]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
