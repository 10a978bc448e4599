"""What a user may ask of a mark, checked before any row is read."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from ramark_spark.copies.method import Method
from ramark_spark.copies.nudging.method import MOST_TOLERANCE, Nudging
from ramark_spark.copies.survey import Survey
from ramark_spark.copies.withhold import Withholding
from ramark_spark.errors import RamarkError

SHARE, TOLERANCE = 0.1, 0.05
RANGES = {"withhold": (0.01, 0.5), "nudge": (0.001, MOST_TOLERANCE)}


@dataclass(frozen=True)
class Settings:
    method: str
    size: float
    """The share under withhold, the tolerance under nudge."""
    protected: tuple[str, ...] = ()
    rules: tuple[str, ...] = ()
    learn_rules: bool = True
    moved: tuple[str, ...] = ()
    key: tuple[str, ...] = ()
    unit: tuple[str, ...] = ()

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
        key: str | Sequence[str] | None = None,
        unit: str | Sequence[str] | None = None,
    ) -> "Settings":
        if not isinstance(method, str) or method not in RANGES:
            raise RamarkError(f"Unknown method {method!r}. Choose withhold or nudge.")
        protected = _texts(protect, "protect (--protect) takes names of columns")
        moved = _texts(move, "move (--move) takes names of columns")
        rules = _texts(rules, 'rules (--rule) takes text such as "start <= end"')
        key = tuple(dict.fromkeys(_texts(key, "key (--key) takes names of columns")))
        unit = tuple(dict.fromkeys(_texts(unit, "unit (--unit) takes names of columns")))
        if unit and method == "nudge":
            raise RamarkError("Nudging keeps every row, so it breaks no group and takes no unit (--unit).")
        if both := [name for name in moved if name in protected]:
            raise RamarkError(f"Both move (--move) and protect (--protect) name {both[0]!r}. Choose one.")
        if method == "nudge":
            if share is not None:
                raise RamarkError(
                    "Nudging keeps every row, so it has no share (--share). Give tolerance (--tolerance)."
                )
            what, size = "tolerance, in standard deviations,", TOLERANCE if tolerance is None else tolerance
        else:
            if tolerance is not None or rules or moved:
                raise RamarkError(
                    "Withholding changes no value, so it takes no tolerance, rules or move (--tolerance, "
                    '--rule, --move). They are for method="nudge" (--method nudge).'
                )
            what, size = "share of the rows to hold back", SHARE if share is None else share
        least, most = RANGES[method]
        if isinstance(size, bool) or not isinstance(size, Real) or not least <= float(size) <= most:
            raise RamarkError(f"The {what} must be from {least:g} to {most:g}, not {size!r}.")
        return cls(method, float(size), protected, rules, bool(learn_rules), moved, key, unit)

    def check_columns(self, names: Collection[str]) -> None:
        named = {"protect": self.protected, "move": self.moved, "key": self.key, "unit": self.unit}
        for argument, given in named.items():
            if unknown := [name for name in given if name not in names]:
                raise RamarkError(
                    f"{argument} (--{argument}) names {unknown[0]!r}, and the table has no such column."
                )

    def method_for(self, survey: Survey) -> Method:
        if self.method == "withhold":
            return Withholding(survey, self.protected)
        return Nudging(survey, self.size, self.protected, self.rules, self.learn_rules, self.moved)

    def remedy(self, way: Method, columns: int) -> str:
        """What to try if a mark in so many columns is faint."""
        larger = [f"a larger {way.setting_name} (--{way.setting_name})"]
        steps = larger * (self.size < RANGES[self.method][1]) + way.alternatives(columns)
        return f"Try {', or '.join(steps)}." if steps else "It needs more rows or more usable columns."


def _texts(given: object, demand: str) -> tuple[str, ...]:
    """Return the given texts as a tuple. A lone string counts as a list of one."""
    if given is None:
        return ()
    texts = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if wrong := [each for each in texts if not isinstance(each, str)]:
        raise RamarkError(f"{demand}, not {wrong[0]!r}.")
    return tuple(map(str, texts))
