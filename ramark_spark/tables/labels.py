"""Categories as numbers, so that marks treat every column alike."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

MOST_LABELS = 250


@dataclass(frozen=True)
class LabelReader:
    """This reads a label as its place in `labels`, and any other as NaN. It ignores case and outer spaces."""

    labels: tuple[str, ...]

    def __call__(self, column: pa.Array | pa.ChunkedArray) -> NDArray[np.float64]:
        spellings, places = _distinct(column)
        own = pc.index_in(spellings, value_set=pa.array(self.labels, pa.string())).cast(pa.float64())
        return np.asarray(own.take(places).to_numpy(zero_copy_only=False))


def commonest_labels(column: pa.Array | pa.ChunkedArray) -> tuple[str, ...]:
    """Return the labels as `LabelReader` spells them, commonest first; none if they cannot be text."""
    try:
        spellings, places = _distinct(column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return ()
    merged = spellings.dictionary_encode()
    rows = np.bincount(places.drop_null().to_numpy(), minlength=len(spellings))
    counts = pa.table({"label": merged.dictionary, "rows": np.bincount(merged.indices.to_numpy(), rows)})
    order = pc.sort_indices(counts, [("rows", "descending"), ("label", "ascending")])
    labels = merged.dictionary.take(order[: MOST_LABELS + 1]).to_pylist()
    return tuple(label for label in labels if label)[:MOST_LABELS]


def _distinct(column: pa.Array | pa.ChunkedArray) -> tuple[pa.Array, pa.Array]:
    """The spelling of each distinct value, and each cell's place among them: only the few are respelt."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        column = pc.if_else(pc.is_nan(column), None, column)
    elif not pa.types.is_integer(column.type):
        column = column.cast(pa.large_string())
    encoded = (column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column).dictionary_encode()
    spellings = pc.utf8_normalize(encoded.dictionary.cast(pa.string()), form="NFKC")
    return pc.utf8_lower(pc.utf8_trim_whitespace(spellings)), encoded.indices
