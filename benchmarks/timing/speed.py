"""Each hot path beside its baseline, in one run, as medians. Run it on an idle machine.

python -m benchmarks.timing.speed [PART...]
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from astropy.timeseries import LombScargle
from scipy.stats import spearmanr

import ramark_spark as ramark
from benchmarks import data
from benchmarks.cache import model_file
from benchmarks.harness import Harness, Plan, benchmark, work_folder
from benchmarks.timing import AVX2, WITHOUT_BYTES
from benchmarks.wording import listing
from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.generator.blocks import torch_threads
from ramark_spark.generator.model import FORMAT_VERSION, Model
from ramark_spark.jobs.trace.trace import open_suspect
from ramark_spark.profile import container
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.frame import normal_scores
from ramark_spark.profile.keys import Secret, decoy_material
from ramark_spark.schemes import SCHEMES, scheme_named
from ramark_spark.schemes.sinusoid.binning import Binning, SinusoidScorer, fewest_rows
from ramark_spark.schemes.sinusoid.key import SHORT_MAPPING, Mapping, directions
from ramark_spark.schemes.sinusoid.moments import sine_moments
from ramark_spark.schemes.spread.layers.pairs.evidence import spread_kernel
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.matching import matchings
from ramark_spark.tracing.sample import Sample

FOLDER = work_folder() / "speed"
SECRET = "the speed benchmark's secret"
RAMARK = str(Path(sys.executable).with_name("ramark"))
# A child's peak memory counts its parent's at the fork, so a small process stands between us and it.
_MEASURED = (
    "import os, subprocess, sys, time; start = time.perf_counter(); "
    "child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL); "
    "_, status, usage = os.wait4(child.pid, 0); "
    "print(time.perf_counter() - start, usage.ru_maxrss / 1024); sys.exit(bool(status))"
)


def medians(jobs: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Seconds for each job, after one warm-up. The jobs take turns, so a slow spell hits them alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(repeats + 1):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: round(median(seconds[1:]), 4) for name, seconds in times.items()}


def command(*arguments: object, repeats: int = 3) -> dict[str, float]:
    line = [sys.executable, "-c", _MEASURED, RAMARK, *map(str, arguments)]
    runs = [subprocess.check_output(line, text=True).split() for _ in range(repeats)]
    seconds, megabytes = (median(map(float, column)) for column in zip(*runs, strict=True))
    return {"seconds": round(seconds, 3), "peak_mb": round(megabytes)}


def registry_of(owners: int) -> Path:
    """These registries have no salt, so one release of 63,000 rows of Higgs, "leak", is in them all."""
    registry = FOLDER / f"registry-{owners}"
    if not registry.exists():
        ramark.owners.add([f"owner-{number}" for number in range(owners)], registry)
        ramark.release(
            model_file(data.load("higgs_small")),
            registry,
            "owner-7",
            63_000,
            FOLDER / "leak",
            mode="overwrite",
        )
    return registry


def repeated_leak(rows: int) -> Path:
    """The leak over and over, with a little noise so that rows differ and columns do not compress."""
    if not (path := FOLDER / f"leak-{rows}.parquet").exists():
        registry_of(100_000)
        leak, random = ramark.read_table(FOLDER / "leak").to_pandas(), np.random.default_rng(0)
        varied = [name for name in leak if leak[name].nunique() > 100]
        schema = pa.Schema.from_pandas(leak)
        with pq.ParquetWriter(path, schema) as writer:
            for _ in range(rows // len(leak)):
                noise = random.normal(1, 1e-4, (len(leak), len(varied))).astype(np.float32)
                writer.write_table(pa.Table.from_pandas(leak.assign(**leak[varied] * noise), schema))
    return path


def tracing() -> dict[str, Any]:
    registry, leak = registry_of(100_000), FOLDER / "leak"
    assert ramark.trace(leak, registry).matches[0].owner == "owner-7"
    warm = medians({"warm_seconds": lambda: ramark.trace(leak, registry)})
    return warm | command("trace", leak, "--registry", registry) | {"help": command("--help", repeats=9)}


def sinusoid_scorer() -> dict[str, Any]:
    profile, mapping = Model.load(model_file(data.load("house_16h"))).profile, SHORT_MAPPING
    frame = profile.frame
    tables = np.stack([profile.columns[j].cells.normal_scores() for j in frame.columns])
    scores = normal_scores(profile.reference[frame.columns, :14_581], tables)
    scorer, x = SinusoidScorer(Binning(frame.whitener, mapping), scores), scores.T @ frame.whitener
    material, engine = (
        decoy_material(100_000, frame.key_bytes),
        LocalSuspect(open_table(pa.table({"a": [1]}))),
    )

    def loop() -> list[float]:
        result = []
        for e_u, e_v in zip(*directions(material[:1000]), strict=True):
            bins = np.floor(x @ e_u / mapping.beta).astype(np.intp)
            counts, sums = np.bincount(bins - bins.min()), np.bincount(bins - bins.min(), x @ e_v)
            kept = np.flatnonzero(counts >= fewest_rows(len(x)))
            periodogram = LombScargle((kept + bins.min()) / mapping.s, sums[kept] / counts[kept])
            power = periodogram.power(np.array([mapping.omega]), method="cython")[0]
            result.append(-np.log10(periodogram.false_alarm_probability(power, method="single")))
        return result

    turns = directions(material[:10_000])[0] @ frame.whitener * Mapping().wavenumber / (2 * np.pi)
    runs = {
        "loop": loop,
        "compiled": lambda: engine.score_keys(scorer, material),
        "moments": lambda: sine_moments(scores, np.ones(len(x), np.float32), turns),
    }
    seconds = medians(runs, 3)
    slow, fast = np.array(loop()), scorer(material[:1000])
    return {
        "loop_ns_per_row_and_key": round(seconds["loop"] * 1e9 / (1000 * len(x)), 2),
        "compiled_ns_per_row_and_key": round(seconds["compiled"] * 1e9 / (len(material) * len(x)), 3),
        "moments_ns_per_row_and_key": round(seconds["moments"] * 1e9 / (len(turns) * len(x)), 3),
        "speed_up": round(seconds["loop"] * 100 / seconds["compiled"], 1),
        "rank_correlation": round(float(spearmanr(slow, fast).statistic), 6),
        "same_top_20": bool((np.argsort(-slow)[:20] == np.argsort(-fast)[:20]).all()),
    }


def _kernel(path: Path) -> Any:
    sample = Sample(open_table(path).sample(100_000)[0])
    return spread_kernel(
        matchings(sample, Model.load(model_file(data.load("higgs_small"))).profile)[0].aligned
    )


def table_pass() -> dict[str, Any]:
    path = repeated_leak(2_016_000)
    kernel, suspect = _kernel(path), LocalSuspect(open_table(path))
    seconds = medians(
        {"pyarrow": lambda: pq.read_table(path, columns=kernel.columns), "pass": lambda: suspect.fold(kernel)}
    )
    memory = {
        f"{rows} rows": command("trace", repeated_leak(rows), "--registry", registry_of(100_000), repeats=1)
        for rows in (2_016_000, 8_064_000)
    }
    return seconds | {"ratio": round(seconds["pass"] / seconds["pyarrow"], 2)} | memory


def spark_pass() -> dict[str, Any]:
    from ramark_spark.tables.catalog.session import get_spark

    path, spark = repeated_leak(2_016_000), get_spark()
    frame, kernel = spark.read.parquet(str(path)), _kernel(path)

    def sums(batches: Iterator[Any]) -> Iterator[Any]:
        yield sum(batch.sum() for batch in batches).to_frame("total")

    by_frame, by_path = (open_suspect(table, AUTOMATIC, "spark", spark) for table in (frame, path))
    seconds = medians(
        {
            "mapInPandas": lambda: frame.mapInPandas(sums, "total double").collect(),
            "dataframe": lambda: by_frame.fold(kernel),
            "path": lambda: by_path.fold(kernel),
        },
        3,
    )
    spark.stop()
    return seconds | {
        f"{way}_ratio": round(seconds[way] / seconds["mapInPandas"], 2) for way in ("dataframe", "path")
    }


def sampler() -> dict[str, Any]:
    """Milliseconds a block on one thread, also as a processor would run it that has only AVX2."""
    code = "import json; from benchmarks.timing.speed import block_times; print(json.dumps(block_times()))"
    held = subprocess.check_output([sys.executable, "-c", WITHOUT_BYTES + code], env=os.environ | AVX2)
    return {"this": block_times(), "float32": json.loads(held)}


def block_times() -> dict[str, float]:
    content = model_file(data.load("house_16h")).read_bytes()
    fields, arrays, _ = container.unpack(content, "model", FORMAT_VERSION, "the model")
    plain = {name: array for name, array in arrays.items() if not name.startswith("trunk.")}
    forms = {"quantised": content, "plain": container.pack("model", FORMAT_VERSION, fields, plain)}
    samplers = {form: Model.from_bytes(each).decoder.diffusion for form, each in forms.items()}
    with torch_threads(1):
        seconds = medians({form: partial(each.block, b"", 0) for form, each in samplers.items()}, 9)
    return {form: round(1000 * each, 1) for form, each in seconds.items()}


def guidance() -> dict[str, Any]:
    """The sampler on every core. Many short, paired rounds keep the machine's drift out of the ratio."""
    model = Model.load(model_file(data.load("house_16h")))
    marks = [
        scheme_named(scheme).mark(model.profile, Secret(b"speed"), "house", "owner", None)
        for scheme in SCHEMES
    ]
    guides, drawn = [None, *map(model.guide, marks)], model.decoder.diffusion

    def one_round(block: int) -> list[float]:
        seconds = [0.0] * len(guides)
        for turn in np.roll(range(len(guides)), block):
            start = time.perf_counter()
            drawn.block(b"", block, guides[turn])
            seconds[turn] = time.perf_counter() - start
        return seconds

    with torch_threads(1):
        unmarked, *marked = np.array(list(threaded_map(one_round, range(206)))[6:]).T
    overheads = {
        s: round(float(np.median(m / unmarked)) - 1, 3) for s, m in zip(SCHEMES, marked, strict=True)
    }
    return {"unmarked_ms_a_block": round(float(np.median(unmarked)) * 1e3, 1), "overhead": overheads}


PARTS = {
    part.__name__: part for part in (tracing, sinusoid_scorer, table_pass, sampler, guidance, spark_pass)
}


def run_and_list(harness: Harness, plan: Plan) -> None:
    if not harness.report_only:
        os.environ |= {"RAMARK_SECRET": SECRET, "RAMARK_SALT": "", "RAMARK_PROGRESS": "0"}
        FOLDER.mkdir(parents=True, exist_ok=True)
    harness.run(plan)
    click.echo(listing(harness.results))


@benchmark("speed")
@click.argument("parts", type=click.Choice(list(PARTS)), nargs=-1)
def main(harness: Harness, parts: Sequence[str]) -> None:
    """Time each hot path beside its baseline."""
    run_and_list(harness, ((part, PARTS[part]) for part in parts or PARTS))


if __name__ == "__main__":
    main()
