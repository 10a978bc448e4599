"""Running a checkout's code in a process of its own, and counting its processor time."""

import os
import resource
import subprocess
import sys
from pathlib import Path


def python(checkout: Path, *arguments: object, **variables: str) -> tuple[float, str]:
    """Return the processor-seconds that it took, and what it printed."""
    line, before = [sys.executable, *map(str, arguments)], _children_seconds()
    environment = os.environ | variables | {"PYTHONPATH": str(checkout)}
    printed = subprocess.check_output(line, cwd=checkout, env=environment, text=True)
    return _children_seconds() - before, printed


def command(checkout: Path, *arguments: object) -> tuple[float, str]:
    return python(checkout, "-m", "ramark_spark", *arguments)


def _children_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
