"""What one owner's key does to rows. Each layer of the mark fills in its own part."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from ramark_spark.profile.cells import Floats


@dataclass(frozen=True, repr=False)
class Embedding:
    code: bytes = b""
    """The signs of the carriers, which set the likelihood of a row."""
    log_tilt: Floats | None = None
    """Shape (columns, 256): the log of the factor by which each cell's share of its column changes."""
    rewrites: tuple[Callable[[pa.Table], pa.Table], ...] = ()
    """These functions rewrite a release's finished rows in turn. Each must treat every row by itself."""
