"""A scan of a lake with a leak in many parts, beside the same lake with the leak in one file.

python -m benchmarks.timing.parts
"""

import gzip
import os
import shutil
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

import ramark_spark as ramark
from benchmarks import lakes
from benchmarks.harness import Harness, benchmark, work_folder
from benchmarks.store import Figures

FILES, ROWS, OWNERS, LEAKER = 1000, 50_000, 1000, "owner-7"
PARTS = {"one file": 1, "parts": 1000}
SECRET = "the parts benchmark's secret"


def _prepared() -> Path:
    """Return a folder with a registry, a withheld copy and the unrelated files."""
    if not (folder := work_folder() / "parts").exists():
        shutil.rmtree(draft := folder.with_name("parts-draft"), ignore_errors=True)
        (draft / "unrelated").mkdir(parents=True)
        ramark.owners.add([f"owner-{number}" for number in range(OWNERS)], draft / "registry", secret=SECRET)
        source = lakes.table_of_kind(0, ROWS)
        ramark.mark(source, draft / "registry", LEAKER, draft / "copy.parquet", secret=SECRET)
        random = np.random.default_rng(0)
        for number in range(FILES):
            table = lakes.table_of_kind(1000 + number, int(10 ** random.uniform(2, 3.5)))
            write, suffix = (pq.write_table, "parquet") if number % 2 else (pyarrow.csv.write_csv, "csv")
            write(table, draft / "unrelated" / f"table-{number:03}.{suffix}")
        draft.rename(folder)
    return folder


def _unloaded(rows: pa.Table) -> bytes:
    """Write rows as Redshift does: with pipes, no header and gzip."""
    return gzip.compress(rows.to_pandas().to_csv(sep="|", index=False, header=False).encode())


def scanned(parts: int) -> Figures:
    folder = _prepared()
    shutil.rmtree(lake := folder / "lake", ignore_errors=True)
    shutil.copytree(folder / "unrelated", lake, copy_function=os.link)
    leak = pq.read_table(folder / "copy.parquet")
    for number in range(parts):
        rows = leak.take(np.arange(number, len(leak), parts))
        (lake / f"{number:04d}_part_00.gz").write_bytes(_unloaded(rows))
    for table in (folder / "copy.parquet", lake / "table-000.csv"):  # which loads the kernels
        ramark.trace(table, folder / "registry", secret=SECRET)
    started = time.process_time()
    result = ramark.scan(lake, folder / "registry", findings=False, secret=SECRET)
    seconds = time.process_time() - started
    matches = [("_part_00" in table.table, match) for table in result.matches for match in table.matches]
    right = [match.score for is_leak, match in matches if is_leak and match.owner == LEAKER]
    return {
        "processor_seconds": round(seconds, 1),
        "score": round(max(right, default=0), 1),
        "wrong": len(matches) - len(right),
        "errors": len(result.errors),
    }


@benchmark("parts")
def main(harness: Harness) -> None:
    """Time a scan of a lake with a leak in many parts, and with the leak in one file."""
    harness.run((key, partial(scanned, parts)) for key, parts in PARTS.items())
    print("| The leak is in | Processor seconds | Times as long | Score | Wrong names | Errors |")
    print("|---|---|---|---|---|---|")
    trials = harness.results.trials
    for key in (key for key in PARTS if key in trials and "one file" in trials):
        seconds, score, wrong, errors = trials[key].figures.values()
        ratio = seconds / trials["one file"].figures["processor_seconds"]
        print(f"| {key} | {seconds} | {ratio:.2f} | {score} | {wrong} | {errors} |")


if __name__ == "__main__":
    main()
