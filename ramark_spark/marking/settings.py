"""What a user may ask of a mark, checked before any row is read."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real

from ramark_spark.errors import RamarkError
from ramark_spark.marking.method import Method
from ramark_spark.marking.nudge import Nudging
from ramark_spark.marking.survey import Survey
from ramark_spark.marking.withhold import Withholding

SHARE, TOLERANCE = 0.1, 0.05
RANGES = {"withhold": (0.01, 0.5), "nudge": (0.001, 1.0)}


@dataclass(frozen=True)
class Settings:
    method: str
    size: float
    """The share under withhold, the tolerance under nudge."""
    protected: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()
    learn_rules: bool = True
    moved: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        method: str = "withhold",
        share: float | None = None,
        tolerance: float | None = None,
        protect: Collection[str] = (),
        rules: Sequence[str] = (),
        learn_rules: bool = True,
        move: Collection[str] = (),
    ) -> "Settings":
        if not isinstance(method, str) or method not in RANGES:
            raise RamarkError(f"Unknown method {method!r}. Choose withhold or nudge.")
        protected, rules = (
            (each,) if isinstance(each, str) else tuple(each or ()) for each in (protect, rules)
        )
        if not all(isinstance(each, str) for each in (*protected, *rules)):
            raise RamarkError(
                'Each protected column is a name, and each rule is text such as "start <= end".'
            )
        if method == "nudge":
            if share is not None:
                raise RamarkError("Nudging keeps every row, so it has no --share. Give --tolerance.")
            what, size = "tolerance, in standard deviations,", TOLERANCE if tolerance is None else tolerance
        else:
            if tolerance is not None or rules:
                raise RamarkError(
                    "Withholding changes no value, so it needs no --tolerance or --rule. Add --method nudge."
                )
            what, size = "share of the rows to hold back", SHARE if share is None else share
        least, most = RANGES[method]
        if isinstance(size, bool) or not isinstance(size, Real) or not least <= float(size) <= most:
            raise RamarkError(f"The {what} must be from {least:g} to {most:g}, not {size!r}.")
        return cls(method, float(size), protected, rules, bool(learn_rules), tuple(move))

    def check_columns(self, names: Collection[str]) -> None:
        for name in self.protected:
            if name not in names:
                raise RamarkError(f"--protect names {name!r}, and the table has no such column.")

    def method_for(self, survey: Survey) -> Method:
        if self.method == "withhold":
            return Withholding(survey, self.protected)
        return Nudging(survey, self.size, self.protected, self.rules, self.learn_rules)

    def fewest_rows(self, rows: int) -> int:
        """That a copy of so many rows may have."""
        return rows - math.floor(self.size * rows) if self.method == "withhold" else rows
