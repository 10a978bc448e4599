"""The whole story: fit, release, leak and trace, through the same functions that users call."""

from __future__ import annotations

import itertools
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ramark_spark.auditing import edits
from ramark_spark.engines.ray.cluster import ray_cluster, require_ray
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.admin import owners
from ramark_spark.jobs.demo_table import simulated_loans
from ramark_spark.jobs.fit import fit
from ramark_spark.jobs.release import ReleaseResult, release
from ramark_spark.jobs.sample import sample
from ramark_spark.jobs.trace.trace import trace
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import get_spark
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table, read_table
from ramark_spark.tables.write.target import write_table

OWNERS = 100_000
ROWS = 20_000
STRENGTH = 0.8  # a narrow table's own default is too faint to outlive so brief a retraining
STEPS = 600  # a fraction of a real fit's: enough to show the mark, not to judge the rows' quality
LEAKER_STEPS = 1_200  # a model that has learnt little of a table has learnt little of its mark

_EDITOR, _RETRAINER, _HONEST = "recipient-031416", "recipient-027183", "recipient-016180"


@dataclass(frozen=True)
class TracedLeak:
    """One table that was traced."""

    description: str
    file: str
    leaker: str | None
    verdict: str
    named: list[str]
    score: float | None
    reason: str | None

    @property
    def as_expected(self) -> bool:
        return self.named == [self.leaker] if self.leaker else self.verdict == "no_match"

    def __str__(self) -> str:
        if self.named:
            remark = "the leaker" if self.as_expected else "WRONG"
            return f"{self.description}: {', '.join(self.named)} is named, score {self.score:.1f} ({remark})."
        if self.as_expected:
            return f"{self.description}: cleared, no owner matches."
        found = f"inconclusive ({self.reason})" if self.reason else "no owner matches"
        return f"{self.description}: {found}." + (
            f" MISSED: it came from {self.leaker}." if self.leaker else ""
        )


@dataclass(frozen=True)
class DemoResult:
    cases: list[TracedLeak]
    owners: int
    folder: str | None
    """Where the files were kept."""
    seconds: float

    @property
    def as_expected(self) -> bool:
        return all(case.as_expected for case in self.cases)

    def to_dict(self) -> dict[str, Any]:
        cases = [asdict(case) | {"as_expected": case.as_expected} for case in self.cases]
        return asdict(self) | {"cases": cases, "as_expected": self.as_expected}

    def __str__(self) -> str:
        lines = ["", f"Among {self.owners:,} owners:", *(f"  {case}" for case in self.cases), ""]
        if self.as_expected:
            lines.append(
                f"Both leakers were named and the unmarked table was cleared, in {self.seconds:.0f} s."
            )
        else:
            lines.append(
                "That is not the outcome that the demo expects. Its models train briefly, and a table with "
                "few continuous columns carries a weak mark. `ramark audit` measures a fully trained model."
            )
        lines.append(
            f"The files are in {self.folder}." if self.folder else "Add --dir DIR to keep the files."
        )
        return "\n".join(lines)


def demo(
    table: Any = None,
    folder: storage.Location | None = None,
    *,
    distributed: bool = False,
    narrate: Callable[[str], object] = print,
    **read_options: Any,
) -> DemoResult:
    """Release a table to three of 100,000 owners, let two of them leak it, and trace the leaks.

    Args:
        table: the private table. By default a simulated one.
        folder: keep the files here, or in a new folder inside it if it holds anything. The registry then
            belongs to your secret, like any other. By default nothing is kept, and no secret is touched.
        distributed: release with Ray, and trace with Spark.
        narrate: is given a line of text as each step begins.

    Returns:
        A `DemoResult`, with the verdict on each leak.

    Raises:
        TableError: the table cannot be read or fitted.

    Example:
        >>> ramark.demo("absent.csv")
        Traceback (most recent call last):
        ramark_spark.errors.TableError: ...absent.csv...
    """
    started = time.monotonic()
    options = ReadOptions.from_keywords(read_options)
    if table is not None:
        open_table(table, options)  # a bad table is refused before anything is made
    if distributed:
        require_ray()
        get_spark()
    with _workspace(folder) as place:
        story = _Story(place, None if folder is not None else secrets.token_hex(32), distributed, narrate)
        story.fit_model(table, read_options)
        story.release_to_three()
        cases = [story.edited_leak(), story.retrained_leak(), story.unmarked_table()]
    return DemoResult(cases, OWNERS, None if folder is None else str(place), time.monotonic() - started)


@contextmanager
def _workspace(folder: storage.Location | None) -> Iterator[Path]:
    if folder is None:
        with tempfile.TemporaryDirectory(prefix="ramark-demo-") as temporary:
            yield Path(temporary)
        return
    if not storage.is_local(folder):
        raise RamarkError("The demo keeps its files on this machine. Give --dir a local folder.")
    parent = Path(storage.absolute(folder))
    if parent.exists() and not parent.is_dir():
        raise RamarkError(f"{folder} is a file. Give --dir a folder.")
    parent.mkdir(parents=True, exist_ok=True)
    yield _new_folder(parent) if any(parent.iterdir()) else parent


def _new_folder(parent: Path) -> Path:
    for number in itertools.count(2):
        with suppress(FileExistsError):
            (folder := parent / f"demo-{number}").mkdir()
            break
    return folder


@dataclass
class _Story:
    place: Path
    secret: str | None
    distributed: bool
    narrate: Callable[[str], object]

    def __post_init__(self) -> None:
        self.model, self.registry = self.place / "model.ramark", self.place / "registry"

    def fit_model(self, table: Any, read_options: dict[str, Any]) -> None:
        if table is None:
            self.narrate(f"1. Fitting a diffusion model to a private table: {ROWS:,} simulated loans.")
            table, read_options = self.place / "loans.parquet", {}
            write_table(simulated_loans(ROWS), table)
        else:
            self.narrate("1. Fitting a diffusion model to your table.")
        fit(table, self.model, steps=STEPS, **read_options)

    def release_to_three(self) -> None:
        engine = "ray" if self.distributed else "local"
        where = ", from Ray actors to Delta tables" if self.distributed else ""
        self.narrate(f"2. Registering {OWNERS:,} owners, and releasing {ROWS:,} marked rows to three{where}.")
        owners.add((f"recipient-{n:06d}" for n in range(1, OWNERS + 1)), self.registry, secret=self.secret)
        with ray_cluster() if self.distributed else nullcontext():
            for owner in (_HONEST, _RETRAINER, _EDITOR):
                out = self._release_of(owner)
                result = release(
                    self.model,
                    self.registry,
                    owner,
                    ROWS,
                    out,
                    strength=STRENGTH,
                    engine=engine,
                    secret=self.secret,
                )
                self.narrate(f"   {_summary(result)}")

    def edited_leak(self) -> TracedLeak:
        self.narrate(f"3. {_EDITOR} drops half the rows and some columns, adds noise, and leaks the rest.")
        table = edits.delete_rows(read_table(self._release_of(_EDITOR)), 0.5)
        table = edits.uniform_noise(edits.delete_columns(table, 0.2), 0.1)
        path = self._suspect("leak-edited", ".csv")
        write_table(table, path)
        return self._trace("The edited leak", path, _EDITOR)

    def retrained_leak(self) -> TracedLeak:
        self.narrate(f"4. {_RETRAINER} trains a model on their table, and leaks only what that model makes.")
        stolen, path = self.place / "leakers-model.ramark", self._suspect("leak-retrained", ".parquet")
        fit(self._release_of(_RETRAINER), stolen, steps=LEAKER_STEPS, seed=1)
        sample(stolen, ROWS, path)
        return self._trace("The retrained leak", path, _RETRAINER)

    def unmarked_table(self) -> TracedLeak:
        self.narrate("5. A table from the same model, but with no mark, comes under suspicion too.")
        path = self._suspect("unmarked", ".parquet")
        sample(self.model, ROWS, path)
        return self._trace("The unmarked table", path, None)

    def _release_of(self, owner: str) -> Path:
        return self.place / "releases" / owner

    def _suspect(self, name: str, suffix: str) -> Path:
        return self.place / (name if self.distributed else name + suffix)

    def _trace(self, description: str, path: Path, leaker: str | None) -> TracedLeak:
        engine = "spark" if self.distributed else "local"
        self.narrate(f"   Tracing {path.name}{' with Spark' if self.distributed else ''}.")
        found = trace(path, self.registry, engine=engine, secret=self.secret).to_dict()
        named = [match["owner"] for match in found["matches"]]
        score = found["matches"][0]["score"] if named else None
        return TracedLeak(description, path.name, leaker, found["verdict"], named, score, found.get("reason"))


def _summary(result: ReleaseResult) -> str:
    outcome = "traceable" if result.traceable else "NOT traceable"
    return f"{result.owner}: {outcome}, score {result.score:.1f} where {result.threshold:.1f} names an owner."
