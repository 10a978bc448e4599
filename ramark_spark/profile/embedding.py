"""What one owner's key does to rows. Each layer of the mark fills in its own part."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats, Indices

Rewrite = Callable[[pa.Table], Mapping[str, Floats]]
"""This gives some columns new numbers, with NaN where a cell stays. It treats every block by itself."""


class Exchange(Protocol):
    """How one column's rows would trade their values among themselves."""

    @property
    def extent(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that each row could get."""

    def donors(self, dealt: Indices) -> Indices:
        """Return the row whose value each row gets, if only the rows `dealt` take part."""


@dataclass(frozen=True, repr=False)
class Embedding:
    code: bytes = b""
    """The signs of the carriers, which set the likelihood of a row."""
    log_tilt: Floats | None = None
    """Shape (columns, 256): the log of the factor by which each cell's share of its column changes."""
    rewrites: tuple[Rewrite, ...] = ()
    """These rewrite a release's finished rows in turn, as far as its rules allow."""
    cut: Rewrite | None = None
    """This cuts a release's ends, after those, so that nothing moves a cut."""
    exchanges: tuple[Callable[[pa.Table], Mapping[str, Exchange]], ...] = ()
    """These deal a nudged copy's values once more, as far as its limits allow. They can be pickled."""
    by_lot: Callable[[float, int], NDArray[np.uint64]] | None = None
    """Given a copy's share and the most rows that lots may take, this gives the hashes of those withheld."""
