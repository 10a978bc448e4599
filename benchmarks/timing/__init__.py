"""Benchmarks of speed and memory. Run them on an idle machine."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def process_tree(pid: int | str) -> Iterator[Path]:
    """Yield the /proc folder of a process, and then those of all its descendants."""
    yield (process := Path("/proc", str(pid)))
    with suppress(OSError):  # It ended meanwhile.
        for children in process.glob("task/*/children"):
            with suppress(OSError):
                for child in children.read_text().split():
                    yield from process_tree(child)
