"""Made-up values for identifiers and free text. Each follows from its row's number in the release."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ramark_spark.columns.arrow_types import INT64_DIGITS, from_numbers, whole_range
from ramark_spark.columns.column import Coder, Codes, EncodedColumn, Floats, Numbers, Rows
from ramark_spark.columns.numeric import with_nulls
from ramark_spark.columns.recognise import EMAIL, IP_ADDRESS, UUID, share_matching

AMPLE = 10**9  # values enough for any release
HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
FILLER = "this text stands in for a private note and says nothing about the row that holds it "
MAX_FILLER = 1000


class Maker(ABC):
    """A maker invents values. If they could run out, or meet another release's, it has a `capacity`."""

    @abstractmethod
    def make(self, rows: Rows) -> pa.Array: ...


@dataclass(frozen=True)
class Serial(Maker):
    """Whole numbers from a range that holds no private value, shuffled in blocks of 2^bits."""

    kind: pa.DataType
    start: int
    capacity: int
    bits: int

    @staticmethod
    def fit(values: Numbers, kind: pa.DataType, unseen: float) -> "Serial":
        """Fit to sorted, distinct, whole `values`. The source has `unseen` times as many rows."""
        start, room = _free_range([int(value) for value in values], *whole_range(kind))
        span = int(values[-1]) - int(values[0])
        is_counter = span < 2 * unseen * len(values)
        same_length = 10 ** len(str(abs(start))) - start
        bits = 0 if is_counter else max(0, min(span, same_length, room // 16, 2**62).bit_length() - 1)
        return Serial(kind, start, min(room, 2**63) >> bits << bits, bits)

    def make(self, rows: Rows) -> pa.Array:
        block = rows.numbers() % np.uint64(self.capacity) >> np.uint64(self.bits) << np.uint64(self.bits)
        offsets = block | rows.unique(self.bits)
        if pa.types.is_decimal(self.kind):
            return from_numbers((offsets.astype(object) + self.start) * 10**self.kind.scale, self.kind)
        numbers = offsets + np.uint64(self.start % 2**64)
        return from_numbers(numbers if self.kind == pa.uint64() else numbers.view(np.int64), self.kind)


def _free_range(values: list[int], least: int, greatest: int) -> tuple[int, int]:
    """Start and length of a range without any of `values`: above them if the type allows, else the widest."""
    # The margin clears rows that the sample missed, and the rounding hides the greatest value.
    span = values[-1] - values[0]
    unit = 10 ** max(len(str(span)) - 1, 1)
    start = ((values[-1] + span // 20) // unit + 1) * unit
    if greatest - start >= min(AMPLE, greatest // 4):
        return start, greatest - start + 1
    fences = [least - 1, *values, greatest + 1]
    width, after = max((high - low - 1, low) for low, high in pairwise(fences))
    margin = width // 16
    return after + 1 + margin, max(width - 2 * margin, 0)


@dataclass(frozen=True)
class Numbered(Maker):
    """Text such as CUST-004217 or 123-45-6789: the shared form, around digits that no private value has."""

    literals: list[str]  # around the groups of digits
    widths: list[int]  # of the groups; the first grows as needed
    serial: Serial

    @staticmethod
    def fit(values: pa.Array, unseen: float) -> "Numbered | None":
        forms = pc.replace_substring_regex(values, "[0-9]+", "0")
        form = forms[len(forms) // 2]
        alike = values.filter(pc.equal(forms, form))
        if len(alike) < max(0.9 * len(values), 3):
            return None
        digits = pc.replace_substring_regex(alike, "[^0-9]", "")
        lengths = pc.binary_length(digits)
        if pc.max(lengths).as_py() > INT64_DIGITS:
            return None
        shortest = alike[int(np.argmin(lengths.to_numpy()))].as_py()
        widths = [len(group) for group in re.findall("[0-9]+", shortest)]
        serial = Serial.fit(np.unique(digits.cast(pa.int64()).to_numpy()), pa.int64(), unseen)
        return Numbered(form.as_py().split("0"), widths, serial)

    @property
    def capacity(self) -> int:
        return self.serial.capacity

    def make(self, rows: Rows) -> pa.Array:
        digits = pc.ascii_lpad(self.serial.make(rows).cast(pa.string()), sum(self.widths), "0")
        cuts = [0, *(-sum(self.widths[i:]) for i in range(1, len(self.widths))), 2 * INT64_DIGITS]
        pieces = [self.literals[0]]
        for (start, stop), literal in zip(pairwise(cuts), self.literals[1:], strict=True):
            pieces += [pc.utf8_slice_codeunits(digits, start, stop), literal]
        return pc.binary_join_element_wise(*pieces, "")


@dataclass(frozen=True)
class Token(Maker):
    """Text in the form of `template`, each # a hexadecimal digit. The first 16 are unique in a release."""

    template: str
    upper: bool = False

    def make(self, rows: Rows) -> pa.Array:
        template = np.frombuffer(self.template.encode(), np.uint8)
        holes = np.flatnonzero(template == ord("#"))
        octets = _unique_octets(rows, len(holes) // 2 + 1)
        nibbles = np.stack([octets >> 4, octets & 15], axis=2).reshape(rows.count, 2 * octets.shape[1])
        letters = np.tile(template, (rows.count, 1))
        letters[:, holes] = HEX_DIGITS[nibbles[:, : len(holes)]]
        text = _as_binary(letters).cast(pa.binary()).cast(pa.string())
        return pc.ascii_upper(text) if self.upper else text


@dataclass(frozen=True)
class Octets(Maker):
    width: int

    @property
    def capacity(self) -> int | None:
        return 256**self.width if self.width < 8 else None

    def make(self, rows: Rows) -> pa.Array:
        return _as_binary(_unique_octets(rows, self.width))


def _unique_octets(rows: Rows, width: int) -> NDArray[np.uint8]:
    lanes = [rows.unique(min(64, 8 * width), lane) for lane in range(-(-width // 8))]
    return np.stack(lanes, axis=1).astype("<u8").view(np.uint8)[:, :width]


def _as_binary(octets: NDArray[np.uint8]) -> pa.Array:
    count, width = octets.shape
    return pa.Array.from_buffers(pa.binary(width), count, [None, pa.py_buffer(octets.tobytes())])


@dataclass(frozen=True)
class Filler(Maker):
    """Placeholder sentences about as long as the private ones, each ending in a unique token."""

    lengths: list[int]

    @staticmethod
    def fit(values: pa.Array) -> "Filler":
        lengths = np.quantile(pc.binary_length(values).to_numpy(), np.linspace(0.05, 0.95, 16))
        return Filler(np.clip(lengths - 17, 4, MAX_FILLER).astype(int).tolist())

    def make(self, rows: Rows) -> pa.Array:
        sentences = self._sentences.take((rows.uniform() * len(self.lengths)).astype(np.int64))
        return pc.binary_join_element_wise(sentences, Token("#" * 16).make(rows), " ")

    @cached_property
    def _sentences(self) -> pa.Array:
        text = FILLER * (MAX_FILLER // len(FILLER) + 1)
        return pa.array([text[: length + 1].rpartition(" ")[0] for length in self.lengths])


def identifier_maker(values: pa.Array, unseen: float) -> Maker:
    """A maker of values that look like these distinct strings or byte strings."""
    if pa.types.is_fixed_size_binary(values.type):
        return Octets(values.type.byte_width)
    typical = int(np.median(pc.binary_length(values).to_numpy()))
    if values.type == pa.large_binary():
        return Octets(min(max(typical, 8), 64))
    upper = share_matching(values, "^[^a-z]*$") > 0.9
    if share_matching(values, EMAIL) > 0.5:
        return Token("user-################@example.com")
    if share_matching(values, UUID) > 0.5:
        return Token("########-####-4###-8###-############", upper)
    if share_matching(values, IP_ADDRESS) > 0.5:
        return Token("2001:db8::####:####:####:####")  # the range that RFC 3849 keeps for examples
    if numbered := Numbered.fit(values, unseen):
        return numbered
    if share_matching(values, "^[0-9a-fA-F]{16,128}$") > 0.5:
        return Token("#" * typical, upper)
    return Token("id-" + "#" * 16, upper)


@dataclass(frozen=True)
class Fresh(Coder):
    """This coder makes values up, and learns only whether a cell is null."""

    maker: Maker
    has_nulls: bool

    @property
    def size(self) -> int:
        return 1 + self.has_nulls

    def encode(self, array: pa.Array) -> EncodedColumn:
        return EncodedColumn(
            codes=array.is_null(nan_is_null=True).to_numpy(zero_copy_only=False).astype(np.int64)
        )

    def decode(self, ranks: Floats, codes: Codes, rows: Rows) -> pa.Array:
        return with_nulls(self.maker.make(rows), codes == 1)
