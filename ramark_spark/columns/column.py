"""What the coder of one column does, and the random numbers that it may use."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.int64]
Words = NDArray[np.uint64]
Numbers = NDArray[Any]  # float64, int64, uint64, or Python integers for wide decimals


@dataclass(frozen=True)
class Slot:
    """A categorical slot. Unless it `holds_values`, it says whether a cell is null, NaN or infinite."""

    column: str
    size: int
    holds_values: bool


class EncodedColumn(NamedTuple):
    """One encoded column: rank intervals if it has a continuous slot, codes if it has a categorical one."""

    interval: tuple[Floats, Floats] | None = None
    codes: Codes | None = None


@dataclass(frozen=True)
class Rows:
    """The rows of one column that a call decodes. Whatever is drawn depends on the row's number alone."""

    first: int
    count: int
    seed: int
    stream: int
    column: int
    groups: Words | None = None  # if given, rows count by their group, so a group's rows are made alike

    def numbers(self) -> Words:
        if self.groups is not None:
            return self.groups
        return np.arange(self.first, self.first + self.count, dtype=np.uint64)

    def uniform(self) -> Floats:
        return (scramble(self.numbers(), f"seed {self.seed} {self.column}") >> np.uint64(11)) * 2.0**-53

    def unique(self, bits: int = 64, lane: int = 0) -> Words:
        """Words of `bits` bits that differ within each run of 2^bits rows of a release."""
        return scramble(self.numbers(), f"stream {self.stream} {self.column} {lane}", bits)


def scramble(words: Words, key: str, bits: int = 64) -> Words:
    """A keyed permutation of the low `bits` bits. Adding, odd factors and xor-shifts are all invertible."""
    mask, shift = np.uint64(2**bits - 1), np.uint64(bits // 2 + 1)
    for offset in np.frombuffer(hashlib.sha256(key.encode()).digest(), "<u8")[:3]:
        words = ((words + offset) * np.uint64(0x9E3779B97F4A7C15)) & mask
        words ^= words >> shift
    return words


class Coder(ABC):
    """A coder turns a column, in its plain type, into at most one slot of each kind, and back."""

    continuous: ClassVar[bool] = False
    holds_values: ClassVar[bool] = False

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of codes. One code needs no slot."""

    def read(self, array: pa.Array) -> pa.Array:
        """The numbers or times that the cells spell, with null for a word. Other cells stay as they are."""
        return array

    def write(self, values: pa.Array) -> pa.Array:
        """The inverse of `read`."""
        return values

    @abstractmethod
    def encode(self, array: pa.Array) -> EncodedColumn: ...

    @abstractmethod
    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        """Decode cells. `codes` are zeros with no categorical slot; `ranks` is empty unless `continuous`."""
