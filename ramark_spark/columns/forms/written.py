"""A column that is modelled as the quantity behind its form, and written in that form again."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Coder, Codes, EncodedColumn, Floats, Rows


class Form(ABC):
    is_spelling: ClassVar[bool] = True  # or else the cells are numbers or times already

    @abstractmethod
    def read(self, cells: pa.Array) -> pa.Array:
        """The quantity in each cell, or null if the cell is not in this form."""

    @abstractmethod
    def write(self, values: pa.Array) -> pa.Array: ...


def unread(cells: pa.Array, values: pa.Array) -> pa.Array:
    """Whether each cell holds something that its form could not read."""
    return pc.and_(cells.is_valid(), values.is_null())


@dataclass(frozen=True)
class Written(Coder):
    """This coder has `quantity`'s codes, then one for each word. Other unread cells count as numbers."""

    continuous: ClassVar[bool] = True

    quantity: Coder
    form: Form
    words: pa.Array  # of the column's type: "<0.5", "refused", or 99999999 among packed dates
    is_traceable: bool  # whether tracing reads the written cells as numbers, and in the quantity's order

    @property
    def size(self) -> int:
        return self.quantity.size + len(self.words)

    def read(self, array: pa.Array) -> pa.Array:
        return self.form.read(array) if self.form.is_spelling else array

    def write(self, values: pa.Array) -> pa.Array:
        return self.form.write(values).cast(self.words.type) if self.form.is_spelling else values

    def encode(self, array: pa.Array) -> EncodedColumn:
        values = self.form.read(array)
        interval, codes = self.quantity.encode(values)
        assert codes is not None
        word = pc.index_in(array, self.words).fill_null(-1).to_numpy()
        codes = np.where(np.asarray(unread(array, values)), 0, codes)
        return EncodedColumn(interval, np.where(word >= 0, self.quantity.size + word, codes))

    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        word = codes - self.quantity.size
        values = self.quantity.decode(ranks, np.where(word >= 0, 0, codes), rows)
        cells = self.form.write(values).cast(self.words.type)
        if len(self.words) == 0:
            return cells
        return pc.coalesce(self.words.take(pa.array(word, mask=word < 0)), cells)
