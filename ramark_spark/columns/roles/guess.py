"""This module chooses each column's role from its name and values, unless the user forced one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from ramark_spark.columns.arrow_types import is_bytes, is_number, is_time, plain_type, to_plain, whole_range
from ramark_spark.columns.category import count_values
from ramark_spark.columns.column import Floats, Numbers
from ramark_spark.columns.forms.choose import amount_form, calendar_form
from ramark_spark.columns.forms.mixed import Dates
from ramark_spark.columns.forms.spelled import read_exactly, read_loosely
from ramark_spark.columns.forms.written import Form
from ramark_spark.columns.numeric import FINITE, split_states
from ramark_spark.columns.people import headings, personal
from ramark_spark.columns.people.groups import as_key
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.columns.recognise import (
    AMOUNT,
    FEW_VALUES,
    MANY_VALUES,
    PERSONAL,
    is_numeric_identifier,
    looks_like_codes,
    named_classification,
    named_code,
    named_identifier,
    named_measurement,
    role_option,
    share_matching,
    spells_times,
    text_role,
    words_of,
)
from ramark_spark.errors import RamarkError
from ramark_spark.tables.limits import MAX_CELL_BYTES

FORCEABLE_ROLES = ("numeric", "category", "identifier", "text", "drop", "personal", "public")
MADE_UP_ROLES = ("personal", "identifier", "text")
LONG_NUMBER = 10**7  # a personal number below this has too few digits for a shape, and is a plain key


def is_supported(kind: pa.DataType) -> bool:
    kind = plain_type(kind)
    return is_number(kind) or is_time(kind) or is_bytes(kind) or kind in (pa.bool_(), pa.null())


@dataclass
class SourceColumn:
    """A column of the private table, and what it appears to hold."""

    name: str
    source: pa.ChunkedArray
    unseen: float  # rows in the whole source for each row here
    forced: str | None
    personal: str | None = None  # the kind of personal value that it holds
    date_order: str | None = None

    def __post_init__(self) -> None:
        self.array = to_plain(self.source)
        self.kind = self.array.type
        self.is_text = self.kind == pa.large_string()
        if is_bytes(self.kind):
            largest = pc.max(pc.binary_length(self.array)).as_py() or 0
            if largest > MAX_CELL_BYTES:
                raise RamarkError(
                    f"Column {self.name!r} has a cell of {largest:,} bytes; the limit is "
                    f"{MAX_CELL_BYTES:,}. Leave the column out with {self.option('drop')}."
                )
        self.role = "constant" if self.array.null_count == len(self.array) else self._choose_role()

    def _choose_role(self) -> str:
        if self.forced in (None, "personal"):
            self.personal = self._personal_kind() or (self._forced_kind() if self.forced else None)
        if self.personal:
            return "personal"
        if self.forced not in (None, "public"):
            return str(self.forced)
        if self.kind == pa.bool_():
            return "category"
        if self.calendar is not None:
            return "numeric" if len(self.values) > FEW_VALUES else "category"
        role = self._text_role() if is_bytes(self.kind) else self._number_role(self.array)
        if self._holds_codes(role):
            role = "category"
        if self.forced and role in MADE_UP_ROLES:
            return "category" if is_bytes(self.kind) else "numeric"
        return "identifier" if role != "text" and not self.forced and self._is_named_key() else role

    @property
    def key(self) -> pa.Array:
        return as_key(self.array)

    @cached_property
    def values(self) -> pa.Array:
        return self.array.drop_null().unique()

    @cached_property
    def whole(self) -> Numbers | None:
        """The distinct values, sorted, if they are whole numbers."""
        if not is_number(self.kind):
            return None
        return _whole_numbers(np.unique(split_states(self.values)[1]), self.kind)

    @cached_property
    def digits(self) -> pa.Array:
        assert self.whole is not None
        return pa.array(self.whole.astype(str), pa.large_string())

    @cached_property
    def calendar(self) -> Dates | None:
        if self.is_text:
            return calendar_form(self.name, self.values, self.date_order)
        is_plain = not types.is_decimal(self.kind) and self.kind != pa.float32()
        if self.whole is None or not is_plain or named_identifier(self.name):
            return None
        is_finite = len(self.whole) == len(self.values)
        return calendar_form(self.name, self.values, self.date_order) if is_finite else None

    def _personal_kind(self) -> str | None:
        heading = headings.heading_kind(self.name)
        if heading == "birth" and len(self.values) > 1 and self._holds_days():
            return heading
        if self.is_coordinate() and headings.names_home(str(headings.as_coordinate(self.name))):
            return "coordinate"
        if self.calendar is not None and heading not in ("phone", "number"):
            return None
        if self.is_text:
            return personal.text_kind(self.name, self.values)
        if self.whole is None or self.whole[len(self.whole) // 10] < LONG_NUMBER:
            return None
        is_moment = heading is None and spells_times(self.whole)
        return None if is_moment else personal.text_kind(self.name, self.digits)

    def _forced_kind(self) -> str:
        if self.kind == pa.bool_():
            raise self.impossible("personal", "true and false have no stand-ins", "drop")
        if self.calendar is not None:
            return "quantity"
        if self.is_text:
            if share_matching(self.values, r"^\D+$") > 0.5:
                return "name"
            return "quantity" if share_matching(self.values, AMOUNT) > 0.8 and self.amount else "other"
        is_measured = named_measurement(self.name) or headings.has_word(self.name, headings.TRAIT)
        return "other" if is_bytes(self.kind) or (self.whole is not None and not is_measured) else "quantity"

    def _holds_days(self) -> bool:
        if self.calendar is not None:
            return "d" in self.calendar.format
        reading = read_exactly(self.array) if self.is_text else None
        kind = self.kind if reading is None else reading.values.type
        return bool(types.is_date(kind) or types.is_timestamp(kind))

    def is_coordinate(self) -> bool:
        """Whether it is a latitude or longitude, and not that of a shop, a town or the like."""
        heading = headings.as_coordinate(self.name)
        if heading is None or headings.names_thing(heading):
            return False
        values = self.quantities()
        return values is not None and self.whole is None and bool(np.nanmedian(np.abs(values)) <= 180)

    def _is_named_key(self) -> bool:
        """Say if the name is a key's: `patient_id` always is; `store_id` with 40 values is a label."""
        if self.whole is None and not (self.is_text and share_matching(self.values, r"\d") > 0.8):
            return False
        is_person, is_key = headings.names_person(self.name), named_identifier(self.name)
        is_long = self.is_text or (self.whole is not None and bool(self.whole[0] >= 1000))
        if self.whole is not None and is_long and headings.heading_kind(self.name) in ("phone", "number"):
            return True
        if len(self.values) > FEW_VALUES:
            return is_person or (is_key and not headings.names_thing(self.name))
        is_numbered = len(words_of(self.name)) > 1
        return len(self.values) > 2 and is_person and (is_long or is_numbered)

    def _holds_codes(self, role: str) -> bool:
        """Say if it holds codes, which are labels even as numbers: between two diagnoses lies no third."""
        if role not in ("numeric", "identifier") or not (self.is_text or is_number(self.kind)):
            return False
        if named_classification(self.name) and not self._is_continuous():
            return True
        is_marked = self.is_text and len(self.values) > 1 and looks_like_codes(self.values)
        return role == "numeric" and (is_marked or named_code(self.name))

    def _is_continuous(self) -> bool:
        """Whether the middle half of its values are fractions that leave hardly a gap, as no codes do."""
        values = self.quantities()
        if values is None:
            return False
        distinct = np.unique(values[np.isfinite(values)])
        gaps = np.diff(distinct[len(distinct) // 4 : 3 * len(distinct) // 4])
        return bool(gaps.sum() > 2 and gaps.mean() < min(max(0.04, 1.1 * gaps.min()), 0.9))

    def _text_role(self) -> str:
        values, counts = count_values(self.array)
        role = text_role(self.name, values, counts)
        if not self.is_text or (len(values) <= FEW_VALUES and role == "category"):
            return role
        is_varied = role != "category" or len(counts) > MANY_VALUES
        return "numeric" if self._spells_measurements(is_varied) else role

    def _spells_measurements(self, is_varied: bool) -> bool:
        values = self.values
        if named_identifier(self.name) or share_matching(values, PERSONAL) > 0.5:
            return False
        reading = read_exactly(self.array)
        if reading is not None and not types.is_integer(reading.values.type):
            return is_varied
        if share_matching(values, r"^-?\d+$") < 0.8:
            is_loose = is_varied and share_matching(values, AMOUNT) > 0.8
            return self.amount is not None or (is_loose and read_loosely(self.array) is not None)
        # Digits of one length that are kept as text are a code, whatever their distribution.
        lengths = pc.binary_length(values.filter(pc.match_substring_regex(values, r"^-?\d+$")))
        if not is_varied or (len(lengths.unique()) == 1 and (reading is not None or lengths[0].as_py() > 3)):
            return False
        numbers = reading.values if reading else self.amount.read(self.array) if self.amount else None
        return numbers is not None and self._number_role(numbers) == "numeric"

    @cached_property
    def amount(self) -> Form | None:
        return amount_form(self.values)

    def _number_role(self, array: pa.Array) -> str:
        values, counts = np.unique(split_states(array)[1], return_counts=True)
        # A list of values is copied as it is, so it must not consist mainly of rare ones.
        mostly_rare = (counts < FEWEST_HOLDERS).sum() > max(len(counts) / 2, 1)
        if len(values) <= FEW_VALUES and not mostly_rare:
            return "category"
        whole = _whole_numbers(values, array.type)
        if whole is not None and is_numeric_identifier(self.name, whole, counts, self.unseen):
            return "identifier"
        return "numeric"

    def quantities(self) -> Floats | None:
        """The numbers or times that it holds or spells, with NaN for any other cell."""
        values = self.array
        if self.calendar is not None:
            values = self.calendar.read(values)
        elif self.is_text and self.amount is not None:
            values = self.amount.read(values)
        if not (is_number(values.type) or is_time(values.type)):
            return None
        states, numbers = split_states(values)
        floats = np.full(len(values), np.nan)
        floats[states == FINITE] = numbers / 10 ** getattr(values.type, "scale", 0)
        return floats if len(numbers) else None

    def option(self, role: str) -> str:
        return role_option(self.name, role)

    def impossible(self, role: str, reason: str, other: str) -> RamarkError:
        return RamarkError(
            f"Column {self.name!r} cannot have the role {role}: {reason}. Try {self.option(other)}."
        )


def _whole_numbers(values: Numbers, kind: pa.DataType) -> Numbers | None:
    """The values as integers, if the type is a number's and they are all whole."""
    if len(values) == 0 or not is_number(kind):
        return None
    if types.is_floating(kind):
        is_whole = (values == np.rint(values)).all() and np.abs(values).max() <= whole_range(kind)[1]
        return values.astype(np.int64) if is_whole else None
    if types.is_decimal(kind):
        unit = 10**kind.scale
        return values // unit if 0 <= kind.scale < kind.precision and not (values % unit).any() else None
    return values
