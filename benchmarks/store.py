"""The stored results: one file for each benchmark, with one line of JSON for each trial."""

import json
import os
import platform
import subprocess
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks import ROOT
from ramark_spark.errors import RamarkError

VERSION = 2
RESULTS = ROOT / "benchmarks" / "results"

Figures = dict[str, Any]


@dataclass(frozen=True)
class StoredTrial:
    key: str
    figures: Figures
    commit: str | None = None
    """The commit that ran. It ends in "+" if the checkout had changes."""
    machine: str | None = None
    finished: float | None = None
    """In seconds since 1970."""

    @classmethod
    def made_here(cls, key: str, figures: Figures) -> "StoredTrial":
        return cls(key, figures, _commit(), _machine(), time.time())


class Results:
    """One benchmark's file. Lines are only added, and a key's last line is the one that counts."""

    def __init__(self, name: str, folder: Path = RESULTS) -> None:
        self.name, self.path = name, folder / f"{name}.jsonl"
        self.read()

    def read(self) -> None:
        """Read the file afresh, oldest trial first. A line torn by a crash is skipped."""
        self.trials: dict[str, StoredTrial] = {}
        for line in self.path.read_text().splitlines() if self.path.exists() else []:
            try:
                self._remember(json.loads(line))
            except json.JSONDecodeError:
                continue

    def add(self, trial: StoredTrial) -> None:
        """Append in one write, so that processes can share the file. A torn line is closed first."""
        line = json.dumps({"version": VERSION, **known_fields(trial)}, separators=(",", ":"))
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with self.path.open("a+b") as file:
            end = file.tell()
            file.seek(max(0, end - 1))
            torn = end > 0 and file.read(1) != b"\n"
            file.write(b"\n" * torn + line.encode() + b"\n")
        self._remember(json.loads(line))

    def _remember(self, fields: dict[str, Any]) -> None:
        if fields.pop("version", None) != VERSION:
            raise RamarkError(f"{self.path} was written by another version of the harness.")
        self.trials.pop(fields["key"], None)
        self.trials[fields["key"]] = StoredTrial(**fields)

    def __getitem__(self, key: str) -> Figures:
        return self.trials[key].figures

    def under(self, prefix: str = "") -> list[Figures]:
        return [trial.figures for key, trial in self.trials.items() if key.startswith(prefix)]


def known_fields(instance: Any) -> dict[str, Any]:
    """Return a dataclass's fields, without those that are None."""
    return {name: value for name, value in vars(instance).items() if value is not None}


@cache
def _commit() -> str | None:
    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=ROOT, text=True, stderr=subprocess.DEVNULL)

    try:
        changed = git("status", "--porcelain", "--", ".", f":!{RESULTS.relative_to(ROOT)}")
        return git("rev-parse", "--short", "HEAD").strip() + "+" * bool(changed)
    except (OSError, subprocess.CalledProcessError):  # The code is not in a checkout.
        return None


@cache
def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    return f"{os.cpu_count()} cores of {name}"
