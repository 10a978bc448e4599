"""The whole attack. It is given the released table and nothing else."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from benchmarks.informed.cancel import shift_means
from benchmarks.informed.guess import guess_code
from benchmarks.informed.leak import Leak, quantities
from benchmarks.informed.singles import counter_tilts, redraw_numbers, spread_ends
from ramark_spark.profile.basis import DELIVERED
from ramark_spark.profile.cells import Floats

_IN_RIPPLES, _IN_SHARES = 1.8, 3.0
"""Ripples and shares move by these multiples of the second layer's size, which the rows' number gives."""


class InformedLeaker:
    """Attacks on one release, which share the work of studying it."""

    def __init__(self, release: pa.Table, seed: int) -> None:
        self._seed = seed
        self._leak = Leak.of(spread_ends(release, np.random.default_rng([seed, 0])))

    @cached_property
    def guess(self) -> Floats:
        return guess_code(self._leak, np.random.default_rng([self._seed, 1]))

    def erase(self, effort: float) -> pa.Table:
        """Scrub the digits and the ends. With any `effort`, cancel both other layers too.

        The effort is the strength of the mark that is subtracted. A guess agrees with the code by about a
        quarter, so it takes about four times the release's own strength to leave no agreement.
        """
        leak, random = self._leak, np.random.default_rng([self._seed, 2])
        if not effort:
            return redraw_numbers(leak.table, leak, np.ones((len(leak.cells), 256)), random)
        tilts = counter_tilts(leak, _IN_RIPPLES, _IN_SHARES, random)
        of_labels = np.delete(np.take_along_axis(tilts, leak.located, 1), quantities(leak.table), axis=0)
        shift = -DELIVERED * effort * leak.basis.moves(self.guess)
        shifted = shift_means(leak, shift, np.log(of_labels).sum(axis=0), random)
        return redraw_numbers(shifted, leak, tilts, random)
