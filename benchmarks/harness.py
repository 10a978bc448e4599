"""Runs every benchmark: it takes a plan of trials, skips those that are stored, and stores the rest."""

import fcntl
import hashlib
import json
import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import wraps
from itertools import chain, groupby
from pathlib import Path
from subprocess import CalledProcessError
from unittest.mock import patch

import click

from benchmarks import ROOT
from benchmarks.store import RESULTS, Figures, Results, StoredTrial
from ramark_spark.errors import RamarkError

Planned = tuple[str, Callable[[], Figures]]
"""A trial's key, and the function that measures it."""
Plan = Iterable[Planned]
Outcome = StoredTrial | str
"""A measured trial, or the reason why it failed."""
Workers = Callable[[list[list[Planned]]], Iterator[list[Outcome]]]
"""Takes jobs of several trials, and yields each job's outcomes as it finishes."""


def work_folder() -> Path:
    """The folder of models, retrained tables and whatever else can be made again."""
    return Path(os.environ.get("RAMARK_BENCH_WORK") or ROOT / "benchmarks" / "work").resolve()


def children_seconds() -> float:
    """The processor time of this process's finished children."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextmanager
def claim(name: str, *, wait: bool = False) -> Iterator[bool]:
    """Yield whether this process has the name to itself. The kernel frees it if the process dies."""
    (folder := work_folder() / "locks").mkdir(parents=True, exist_ok=True)
    with (folder / hashlib.sha256(name.encode()).hexdigest()[:24]).open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            mine = True
        except BlockingIOError:
            mine = False
        yield mine


@dataclass(frozen=True)
class Harness:
    results: Results
    redo: bool = False
    """Whether trials that were stored before this run count as missing."""
    outdated: Collection[str] = ()
    """Keys that count as missing in the same way, even without `redo`."""
    report_only: bool = False
    workers: Workers | None = None
    """Without workers, trials run in this process, and several processes can share one plan."""
    started: float = field(default_factory=time.time)

    def aside(self, name: str) -> "Harness":
        """A harness that stores in a subfolder of the work folder, for trials that are not reported."""
        return replace(self, results=Results(self.results.name, work_folder() / name))

    def run(self, plan: Plan, job_of: Callable[[str], str] = str) -> None:
        """Run the missing trials. Neighbours whose keys have the same `job_of` go to the same worker."""
        if self.report_only:
            return
        missing, failures = (planned for planned in plan if self._lacks(planned[0])), []
        if self.workers:
            jobs = [list(job) for _, job in groupby(missing, lambda planned: job_of(planned[0]))]
            outcomes = chain.from_iterable(self.workers(jobs))
        else:
            outcomes = self._run_here(missing)
        for outcome in outcomes:
            if isinstance(outcome, str):
                failures.append(outcome)
                click.echo(outcome, err=True)
            else:
                self.results.add(outcome)
                click.echo(f"{outcome.key} {json.dumps(outcome.figures)}", err=True)
        if failures:
            raise RamarkError("\n".join(["These trials failed and are not stored:", *failures]))

    def _lacks(self, key: str) -> bool:
        if not (trial := self.results.trials.get(key)):
            return True
        return (self.redo or key in self.outdated) and (trial.finished or 0) < self.started

    def _run_here(self, plan: Plan, *, wait: bool = False) -> Iterator[Outcome]:
        """A trial is claimed until it is stored. One that another process has is awaited at the end."""
        busy = []
        for key, measure in plan:
            with claim(f"{self.results.path} {key}", wait=wait) as mine:
                self.results.read()
                if not mine:
                    busy.append((key, measure))
                elif self._lacks(key):
                    yield _attempt(key, measure)
        if busy:
            yield from self._run_here(busy, wait=True)


def _attempt(key: str, measure: Callable[[], Figures]) -> Outcome:
    try:
        return StoredTrial.made_here(key, measure())
    except (CalledProcessError, FileNotFoundError, RamarkError) as error:
        return f"{key}: {error}"


def _attempt_all(job: list[Planned]) -> list[Outcome]:
    return [_attempt(*planned) for planned in job]


@contextmanager
def process_workers(count: int) -> Iterator[Workers]:
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    try:
        yield lambda jobs: (
            future.result() for future in as_completed([pool.submit(_attempt_all, job) for job in jobs])
        )
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def ray_workers(count: int) -> Iterator[Workers]:
    """Every node needs the checkout, the tables and the work folder at the same paths as the driver."""
    import ray

    from ramark_spark.engines.ray.cluster import ray_cluster

    task = ray.remote(num_cpus=1, runtime_env={"env_vars": {"PYTHONPATH": str(ROOT)}})(_attempt_all)

    def run(jobs: list[list[Planned]]) -> Iterator[list[Outcome]]:
        pending = [task.remote(job) for job in jobs]
        while pending:
            (finished,), pending = ray.wait(pending)
            yield ray.get(finished)

    with ray_cluster(count):
        yield run


def benchmark(name: str) -> Callable[[Callable[..., None]], click.Command]:
    """Make a command of a function, which is given the harness of NAME.jsonl and its own options."""
    folder = click.Path(file_okay=False, path_type=Path, resolve_path=True)

    def decorate(function: Callable[..., None]) -> click.Command:
        @click.command(context_settings={"show_default": True})
        @click.option("--results", type=folder, default=RESULTS, help="The folder that trials are stored in.")
        @click.option("--redo", is_flag=True, help="Run stored trials again. Retrained tables are reused.")
        @click.option("--report", is_flag=True, help="Run nothing, and print what is stored.")
        @wraps(function)
        def command(results: Path, redo: bool, report: bool, **options: object) -> None:
            try:
                with patch.dict(os.environ):  # Some benchmarks set a secret of their own.
                    function(Harness(Results(name, results), redo, report_only=report), **options)
            except RamarkError as error:
                raise click.ClickException(str(error)) from None

        return command

    return decorate
