"""This module fits the coder that a column's role calls for, and notes what the user should know of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import types

from ramark_spark.columns.arrow_types import is_bytes, to_plain, whole_range
from ramark_spark.columns.category import Category, holders_of
from ramark_spark.columns.column import Coder, Codes
from ramark_spark.columns.forms.choose import FitQuantity, fit_quantity, fit_written
from ramark_spark.columns.forms.mixed import Dates, MixedCalendar, guessed_order
from ramark_spark.columns.forms.spelled import LOOSE, Spelled, read_exactly, read_loosely
from ramark_spark.columns.fresh import Filler, Fresh, Maker, Serial, identifier_maker
from ramark_spark.columns.numeric import FINITE, split_states
from ramark_spark.columns.people import personal
from ramark_spark.columns.people.contacts import holds_contact
from ramark_spark.columns.people.nearby import Drawn, fit_nearby
from ramark_spark.columns.people.recurrence import Recurrence, Recurring
from ramark_spark.columns.people.stand_ins import Patterned, phrase_maker
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.columns.roles.guess import LONG_NUMBER, MADE_UP_ROLES, SourceColumn

LARGE_RELEASE = 10**8


@dataclass
class ColumnFit:
    column: SourceColumn
    owners: Codes | None  # each row's person, if people recur
    notices: list[str] = field(default_factory=list)
    singles_out: bool = False  # whether its labels made it an identifier

    def __post_init__(self) -> None:
        """Revise the role: a list of labels that are each one or two people's is no category."""
        column = self.column
        if column.forced in ("category", "public"):
            self.owners = None
        if column.role != "category" or column.forced or column.kind == pa.bool_():
            return
        covered = pc.sum(pc.is_in(column.array, self._allowed())).as_py()
        is_constant = len(column.values) == 1 and (covered or not is_bytes(column.kind))
        if covered * 5 < len(column.array) - column.array.null_count and not is_constant:
            if column.quantities() is not None:
                column.role = "numeric"
            elif is_bytes(column.kind):
                column.role, self.singles_out = "identifier", True

    def _allowed(self) -> pa.Array:
        """The values that a list may hold."""
        column = self.column
        values = column.values
        holders = holders_of(column.array, values, self.owners)
        if column.forced in ("category", "public"):
            return values.filter((holders >= 2) & ~self._contacts) if is_bytes(column.kind) else values
        is_everyones = len(values) == 1 and column.array.null_count == 0 and len(column.array) > 1
        is_common = (holders >= FEWEST_HOLDERS) | (is_everyones or column.kind == pa.bool_())
        return values.filter(is_common & ~self._contacts)

    @cached_property
    def _contacts(self) -> NDArray[np.bool_]:
        """Which values are withheld for an address or number in them."""
        column = self.column
        if column.forced == "public" or not is_bytes(column.kind):
            return np.zeros(len(column.values), bool)
        found = holds_contact(column.values)
        # Whoever forces a column of such numbers to be a category means them to go out.
        return found & (column.forced != "category" or not found.all())

    def fit(self, recurrence: Recurrence | None, real_words: set[str]) -> tuple[str, Coder]:
        """Return the column's role and coder. `real_words` are those in the table's names and addresses."""
        column = self.column
        if column.role == "constant":
            return column.role, Category.fit(column.array)
        if column.role not in MADE_UP_ROLES:
            coder = self._fit_numeric(fit_quantity) if column.role == "numeric" else self._fit_category()
            return column.role if coder.continuous or coder.size > 1 else "constant", coder
        maker: Maker
        if column.personal in personal.QUANTITIES:
            maker = Drawn(self._fit_numeric(fit_nearby))
        else:
            maker = self._fit_maker(real_words)
        if not column.forced:
            self._explain_made_up()
        if isinstance(maker, Patterned) and recurrence is None and maker.capacity < LONG_NUMBER:
            self.notices.append(
                f"Column {column.name!r}: its form has room for {maker.capacity:,} stand-ins, which repeat "
                f"in a longer release. Use {column.option('identifier')} if they must be unique."
            )
        if isinstance(maker, Drawn) and (recurrence is None or recurrence.finer is None):
            return column.role, maker.coder
        maker = maker if recurrence is None else Recurring(maker, recurrence)
        return column.role, Fresh(maker, pc.any(column.array.is_null(nan_is_null=True)).as_py())

    def _explain_made_up(self) -> None:
        column = self.column
        if column.personal:
            self.notices.append(
                f"Column {column.name!r} looks like {personal.DESCRIPTIONS[column.personal]}, so it gets "
                f"stand-ins. If it describes no person, use {column.option('public')}."
            )
            return
        self.notices.append(
            f"Column {column.name!r} looks like {'free text' if column.role == 'text' else 'an identifier'}, "
            "so it gets made-up values. If it is not, use "
            f"{column.option('category' if is_bytes(column.kind) else 'numeric')}."
        )

    def _fit_numeric(self, fit: FitQuantity) -> Coder:
        column = self.column
        reading = read_exactly(column.array) if column.is_text else None
        form = column.calendar or (column.amount if column.is_text and reading is None else None)
        if column.calendar is not None:
            self._explain_dates(column.calendar)
        if form is not None:
            written = fit_written(column.array, form, self.owners, fit)
            if column.is_text and column.forced != "public":
                return replace(written, words=written.words.filter(~holds_contact(written.words)))
            return written
        reading = reading or (read_loosely(column.array) if column.is_text else None)
        values = column.array if reading is None else reading.values
        if is_bytes(values.type) or not (split_states(values)[0] == FINITE).any():
            raise column.impossible(column.role, "it holds no finite numbers", "category")
        if reading is None:
            return fit(values, self.owners)
        if reading.form == LOOSE:
            unread = values.null_count - column.array.null_count
            self.notices.append(
                f"Column {column.name!r} is written as plain numbers, without the source's formatting."
                + (f" {unread:,} cells that spell no number count as null." if unread else "")
            )
        return Spelled(fit(values, self.owners), reading.form)

    def _explain_dates(self, form: Dates) -> None:
        column, cells = self.column, self.column.values
        if column.date_order not in ("dmy", "mdy") and (order := guessed_order(form, cells)):
            part, other = ("day", "mdy") if order == "dmy" else ("month", "dmy")
            self.notices.append(
                f"Column {column.name!r} has ambiguous dates, whose day may come first or second. They are "
                f"read with the {part} first. If that is wrong, use --date-order {other}."
            )
        if (
            isinstance(form, MixedCalendar)
            and form.read(cells).null_count < form.read_spelled(cells).null_count
        ):
            self.notices.append(
                f"Column {column.name!r} has dates in a spelling that cannot be written again. They are "
                "written in another, to the second, and in UTC if they had an offset."
            )

    def _fit_category(self) -> Category:
        column = self.column
        order = None
        if types.is_dictionary(column.source.type):
            dictionaries = [chunk.dictionary for chunk in column.source.chunks]
            order = to_plain(pa.chunked_array(dictionaries)).unique()
        allowed = self._allowed()
        if len(allowed) == 0 and column.forced:
            raise column.impossible("category", "no value occurs twice, and none may be copied", "identifier")
        if len(allowed) == 0 and column.array.null_count:
            self.notices.append(f"Column {column.name!r} is left empty: its values are too rare to copy.")
            return Category.fit(pa.nulls(1, column.kind))
        category = Category.fit(column.array, order, allowed if len(allowed) else None)
        if contacts := int(self._contacts.sum()):
            self.notices.append(
                f"Column {column.name!r}: other labels take the place of {contacts:,} with an e-mail address "
                f"or a personal number. If they describe no person, use {column.option('public')}."
            )
        if (left_out := len(column.values) - len(category.values) - contacts) > 0:
            self.notices.append(
                f"Column {column.name!r}: commoner values take the place of {left_out:,} too rare to copy."
            )
        return category

    def _fit_maker(self, real_words: set[str]) -> Maker:
        column = self.column
        if column.role == "text":
            if column.kind not in (pa.large_string(), pa.large_binary()):
                raise column.impossible("text", f"its type is {column.source.type}", "drop")
            return Filler.fit(column.array.drop_null())
        if column.personal in personal.PHRASES:
            return phrase_maker(str(column.personal), column.values, real_words)
        if column.personal in personal.PATTERNED and (patterned := self._fit_patterned(str(column.personal))):
            return patterned
        return identifier_maker(column.values, column.unseen) if is_bytes(column.kind) else self._fit_serial()

    def _fit_patterned(self, kind: str) -> Patterned | None:
        column = self.column
        if column.is_text:
            return Patterned.fit(kind, column.values)
        if column.whole is None or column.whole[len(column.whole) // 10] < LONG_NUMBER:
            return None
        return Patterned.fit(kind, column.digits, whole_range(column.kind)[1])

    def _fit_serial(self) -> Serial:
        column = self.column
        if column.whole is None:
            raise column.impossible("identifier", "it holds neither text nor whole numbers", "drop")
        serial = Serial.fit(column.whole, column.kind, column.unseen)
        if serial.capacity == 0:
            raise column.impossible("identifier", f"{column.kind} has no unused value left", "numeric")
        if serial.capacity < LARGE_RELEASE:
            self.notices.append(
                f"Column {column.name!r}: {column.kind} has room for {serial.capacity:,} made-up "
                "identifiers. A longer release repeats them, or is refused if they are a unique key. "
                "A wider type in the source avoids that."
            )
        return serial
