"""What the demo found, and whether that is what should have been found."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from textwrap import fill
from typing import Any

from ramark_spark.printable import listed


def wrapped(text: str, indent: str = "") -> str:
    return fill(text, 100, initial_indent=indent, subsequent_indent=" " * len(indent), break_on_hyphens=False)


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
    threshold: float | None = None
    """This score was needed to name the owner."""

    @property
    def as_expected(self) -> bool:
        return self.named == [self.leaker] if self.leaker else self.verdict == "no_match"

    @property
    def is_wrong(self) -> bool:
        """Say whether an innocent owner was named or a leak was cleared, which no table may cause."""
        return any(owner != self.leaker for owner in self.named) or bool(
            self.leaker and self.verdict == "no_match"
        )

    @property
    def outcome(self) -> str:
        if self.named:
            needed = f" where {self.threshold:.1f} is needed" if self.threshold else ""
            remark = "the leaker" if self.as_expected else "WRONG"
            return f"names {listed(self.named)} ({remark}), with a score of {self.score:.1f}{needed}"
        if self.verdict == "no_match":
            return f"is cleared (WRONG: {self.leaker} leaked it)" if self.leaker else "is cleared"
        return "is inconclusive" + (f" (MISSED: {self.leaker} leaked it)" if self.leaker else "")

    def __str__(self) -> str:
        return f"{self.description} {self.outcome}."


@dataclass(frozen=True)
class DemoResult:
    cases: list[TracedLeak]
    owners: int
    folder: str | None
    """Where the files were kept."""
    seconds: float
    report: str | None = None
    """This page reports on the last leak that was named. It is None if none was."""
    skipped: list[str] = field(default_factory=list)
    """For each step that does not apply to the table, a sentence says why."""

    @property
    def as_expected(self) -> bool:
        return bool(self.cases) and all(case.as_expected for case in self.cases)

    def to_dict(self) -> dict[str, Any]:
        cases = [asdict(case) | {"as_expected": case.as_expected} for case in self.cases]
        return asdict(self) | {"cases": cases, "as_expected": self.as_expected}

    def __str__(self) -> str:
        lines = ["", f"Among {self.owners:,} owners, in {self.seconds:.0f} s:"]
        lines += [wrapped(str(line), "- ") for line in (*self.cases, *self.skipped)]
        lines += ["", wrapped(self._judgement)]
        kept = f"The files are in {self.folder}. Some of them hold real rows of the table."
        lines.append(kept if self.folder else "Add --dir DIR to keep the tables and the registries.")
        if self.report:
            lines.append(f"Open the report in a browser: {Path(self.report).as_uri()}")
        return "\n".join(lines)

    @property
    def _judgement(self) -> str:
        if any(case.is_wrong for case in self.cases):
            return "A verdict is WRONG. That is a fault in ramark-spark, and not in the table."
        if not self.cases:
            return "Nothing could be traced. A mark needs more rows, or more varied columns."
        if not self.as_expected:
            return (
                "That is not the outcome that the demo expects, though nobody was wrongly named. "
                "Its models train briefly, and a table with few rows or columns carries a weak mark. "
                "`ramark audit` measures a fully trained model."
            )
        return f"Every verdict is right{', but not every step applies to this table' * bool(self.skipped)}."
