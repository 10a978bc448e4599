"""What both parts of the demo share: the private table, the files, the narration and the traces."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from ramark_spark.jobs.admin import owners
from ramark_spark.jobs.demo.result import TracedLeak, wrapped
from ramark_spark.jobs.trace.trace import trace
from ramark_spark.results import TraceResult
from ramark_spark.tables.write.target import write_table

OWNERS = 100_000
GIVEN_REAL, GIVEN_SYNTHETIC = "acme", "globex"


@dataclass(frozen=True)
class Scale:
    rows: int
    """The demo uses at most so many of the private rows, and the release has so many."""
    steps: int
    """Each model trains for at most so many steps."""


@dataclass
class Stage:
    table: pa.Table
    name: str
    scale: Scale
    date_order: str | None
    place: Path
    secret: str | None
    distributed: bool
    narrate: Callable[[str], object]
    cases: list[TracedLeak] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    last_match: tuple[TraceResult, Path] | None = None
    """This is the last trace that named anyone, with its registry."""
    _steps: int = 0

    def step(self, text: str) -> None:
        self._steps += 1
        self._say(f"{self._steps}. ", text)

    def remark(self, text: str) -> None:
        self._say("   ", text)

    def skip(self, what: str, why: object) -> None:
        """Say that `what` does not apply to the table, now and in the result."""
        cause = str(why).rstrip(".")
        self.remark(f"This does not apply to the table. {cause[:1].upper()}{cause[1:]}.")
        self.skipped.append(f"{what} does not apply: {cause[:1].lower()}{cause[1:]}.")

    def _say(self, indent: str, text: str) -> None:
        self.narrate(wrapped(text, indent))

    def new_registry(self, name: str) -> Path:
        named = (GIVEN_REAL, GIVEN_SYNTHETIC)
        others = (f"owner-{number:06d}" for number in range(len(named), OWNERS))
        owners.add((*named, *others), self.place / name, secret=self.secret)
        return self.place / name

    def trace(
        self, description: str, table: pa.Table, file: str, registry: Path, leaker: str | None
    ) -> TracedLeak:
        """Write a suspect to `file` and trace it. Only the comparison afterwards knows the `leaker`."""
        path = self.place / (Path(file).stem if self.distributed else file)
        write_table(table, path)
        engine = "spark" if self.distributed else "local"
        found = trace(path, registry, engine=engine, secret=self.secret, date_order=self.date_order)
        named, score, threshold = [match.owner for match in found.matches], None, None
        if named:
            score, self.last_match = found.matches[0].score, (found, registry)
            threshold = next(finding.threshold for finding in found.findings if finding.decisive)
        case = TracedLeak(
            description, path.name, leaker, found.verdict, named, score, found.reason, threshold
        )
        self.remark(f"Traced{' with Spark' * self.distributed}, it {case.outcome}.")
        if named and not self.cases:
            self.remark("The chance of naming any innocent owner is at most one in a million.")
        if found.reason:
            self.remark(f"Reason: {found.reason}.")
        return case


def too_faint(score: float, threshold: float) -> str:
    return (
        f"with so few rows or columns the mark is too faint, and scores {score:.1f} where {threshold:.1f} "
        "is needed"
    )


@contextmanager
def without_notices() -> Iterator[None]:
    """Hold back the jobs' notices, whose advice is for the options of other commands."""
    log = logging.getLogger("ramark_spark")

    def refuse(record: logging.LogRecord) -> bool:
        return False

    log.addFilter(refuse)
    try:
        yield
    finally:
        log.removeFilter(refuse)
