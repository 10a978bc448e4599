"""Whether a table still holds the rows that an earlier run of a job put there.

A log or a ledger shows only that they were once written. Where a later change may have removed them, the
job makes its rows again, and they are counted in the table.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.errors import TableError

Earlier = Literal["none", "unsure", "committed"]
"""What the caller knows of earlier runs of a job: there was none, one may have committed, or one did."""


class TableMovedError(TableError):
    """Another writer has changed the table since it was read. Except in a merge, the shards are kept."""


def rows_held(rows: Iterable[pa.Table], table: Iterable[pa.RecordBatch]) -> int:
    """The size of the two multisets' intersection. Both have the same columns, in the same order."""
    hashes, wanted = np.unique(np.concatenate([_row_hashes(part) for part in rows]), return_counts=True)
    found = np.zeros_like(wanted)
    for batch in table:
        given = _row_hashes(batch)
        places = np.searchsorted(hashes, given).clip(max=len(hashes) - 1)
        np.add.at(found, places[hashes[places] == given], 1)
    return int(np.minimum(found, wanted).sum())


def partly_held(name: str, held: int, rows: int) -> TableError:
    return TableError(
        f"These rows were appended to {name} before, and it has changed since: it holds {held:,} of the "
        f"{rows:,}. Appending them again would repeat those, so nothing was written. "
        "Give another --seed for fresh rows, or --overwrite."
    )


def _row_hashes(rows: pa.Table | pa.RecordBatch) -> NDArray[np.uint64]:
    import pandas as pd

    def spelled(column: pa.Array) -> list[str] | pa.Array:
        if pa.types.is_nested(column.type) or pa.types.is_binary(column.type):
            return [repr(cell) for cell in column.to_pylist()]
        return column.cast(pa.string())

    text = pa.table({str(place): spelled(column) for place, column in enumerate(rows.columns)})
    return np.asarray(pd.util.hash_pandas_object(text.to_pandas(), index=False), np.uint64)
