"""The weekly rhythm of dates and timestamps, so that nights and weekends stay as quiet as they were."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ramark_spark.columns.column import Floats, Numbers
from ramark_spark.tables.numbers import TICKS_A_SECOND

MIN_WEEKS = 4
MIN_TIMES = 100


def ticks_a_day(kind: pa.DataType) -> int | None:
    if pa.types.is_timestamp(kind):
        return 86_400 * TICKS_A_SECOND[kind.unit]
    return {pa.date32(): 1, pa.date64(): 86_400_000}.get(kind) if pa.types.is_date(kind) else None


@dataclass(frozen=True)
class Rhythm:
    """A clock that runs at `activity[b]` in bin b of the week. Times are spread evenly on that clock."""

    origin: int
    width: int  # ticks in a bin: an hour, or a day for times that are whole days apart
    activity: Floats

    @staticmethod
    def fit(times: Numbers, step: int, day: int) -> "Rhythm | None":
        """Fit to sorted `times` that lie on a grid of `step` ticks. `day` is the ticks in a day."""
        if len(times) < MIN_TIMES or int(times[-1]) - int(times[0]) < MIN_WEEKS * 7 * day or day % step:
            return None
        width = max(step, day // 24)
        bins_a_day, origin = day // width, int(times[0]) % step
        weekday, hour = np.divmod((times - origin) // width % (7 * bins_a_day), bins_a_day)
        activity = np.outer(np.bincount(weekday, minlength=7), np.bincount(hour, minlength=bins_a_day))
        return Rhythm(origin, width, activity.ravel() / activity.sum() + 1e-9)  # the clock never stops

    def bend(self, within: Floats, start: Numbers, ticks: Floats) -> Floats:
        """Turn a share of the activity between `start` and `start + ticks` into a share of that time."""
        bins, week = len(self.activity), self._elapsed[-1]
        begin = (start - self.origin) % (bins * self.width) / self.width
        length = ticks / self.width
        early, late = self._clock(begin), self._clock(begin + length)
        weeks, rest = np.divmod(early + within * (late - early), week)
        position = weeks * bins + np.interp(rest, self._elapsed, np.arange(bins + 1))
        bent: Floats = np.maximum((position - begin) / length, 0)
        return bent

    def _clock(self, position: Floats) -> Floats:
        weeks, rest = np.divmod(position, len(self.activity))
        whole = rest.astype(np.int64)
        reading: Floats = (
            weeks * self._elapsed[-1] + self._elapsed[whole] + (rest - whole) * self.activity[whole]
        )
        return reading

    @cached_property
    def _elapsed(self) -> Floats:
        return np.concatenate([[0], np.cumsum(self.activity)])
