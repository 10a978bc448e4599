"""Our generator beside others' on House-16H, in speed and quality: `python -m benchmarks.timing.peers`.

Each runs unchanged on its defaults, in a process of its own with one thread, and is timed in processor
seconds. The others need the environment of benchmarks/requirements.txt.
"""

import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import click
import pyarrow.parquet as pq

from benchmarks import ROOT, attackers, data
from benchmarks.harness import Harness, benchmark
from benchmarks.quality import worth
from benchmarks.store import Figures
from benchmarks.wording import listing

PEERS = ("ramark", "sdv_copula", "sdv_tvae", "argn")


def measure(name: str) -> Figures:
    split = data.load("house_16h")
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(split.train, Path(folder, "source.parquet"))
        line = [attackers.interpreter(name), "-m", "benchmarks.timing.one_peer", name, folder]
        subprocess.run(line, cwd=ROOT, env=os.environ | attackers.ONE_THREAD | attackers.OFFLINE, check=True)
        rows = pq.read_table(Path(folder, "rows.parquet")).cast(split.train.schema)
        return json.loads(Path(folder, "times.json").read_text()) | worth(split, rows, 0)


@benchmark("peers")
def main(harness: Harness) -> None:
    """Time our generator and three others, and judge their rows."""
    harness.run((peer, partial(measure, peer)) for peer in PEERS)
    click.echo(listing(harness.results))


if __name__ == "__main__":
    main()
