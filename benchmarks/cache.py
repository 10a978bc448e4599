"""Models, tables and scores that are costly to make, kept in the work folder so that they are made once."""

import hashlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import attackers
from benchmarks.attackers.sizes import SIZES
from benchmarks.data import SplitTable
from benchmarks.harness import children_seconds, claim, work_folder
from ramark_spark import fit
from ramark_spark.auditing.columns import floats, is_ordered, labels
from ramark_spark.auditing.utility import ml_efficiency


def model_file(split: SplitTable, suffix: str = "-default", **options: Any) -> Path:
    """The path of a table's model, which is fitted with these options unless it is there."""
    path = work_folder() / f"{split.name}{suffix}.model"
    with claim(path.name, wait=True):
        if not path.exists():
            fit(split.train, path, name=split.name, **options)
    return path


@dataclass(frozen=True)
class Cache:
    """Files are named by their table's fingerprint, so a changed detector is measured without retraining."""

    work: Path
    split: SplitTable

    def retrained(self, attacker: str, leak: pa.Table, seed: int) -> tuple[pa.Table, float]:
        """The attacker's table, and the core-seconds that it took when it was made."""
        recipe = f"{SIZES[attacker].training if attacker in SIZES else 'defaults'} {seed}"
        out = self._path(attacker, leak, recipe).with_suffix(".parquet")

        def retrain() -> float:
            source, before = out.with_suffix(f".leak-{os.getpid()}.parquet"), children_seconds()
            pq.write_table(leak, source)
            try:
                attackers.run(attacker, source, out, target=self.split.target, seed=seed)
            finally:
                source.unlink()
            return children_seconds() - before

        if not out.exists():
            out.with_suffix(".txt").unlink(missing_ok=True)
        seconds = self.number(attacker, leak, retrain, recipe)
        return pq.read_table(out), round(seconds, 1)

    def utility(self, table: pa.Table) -> float:
        split = self.split
        return self.number(
            "utility",
            table,
            lambda: ml_efficiency(table, split.test, split.target, validation=split.validation),
        )

    def number(self, kind: str, table: pa.Table, measure: Callable[[], float], recipe: str = "") -> float:
        path = self._path(kind, table, recipe).with_suffix(".txt")
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_text(f"{measure():.4f}")
            partial.replace(path)
        return float(path.read_text())

    def _path(self, kind: str, table: pa.Table, recipe: str) -> Path:
        fingerprint = hashlib.sha256(f"{self.split.name} {recipe} {table.column_names}".encode())
        for column in table.columns:
            ordered = is_ordered(column.type)
            fingerprint.update(floats(column).tobytes() if ordered else "\0".join(labels(column)).encode())
        (self.work / kind).mkdir(parents=True, exist_ok=True)
        return self.work / kind / fingerprint.hexdigest()[:24]
