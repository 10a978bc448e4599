"""An encoding with rules around it: the same slots, one more for each gap, and rows that are mended."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import types

from ramark_spark.columns import Encoded, Encoding, Slot, state
from ramark_spark.columns.arrow_types import plain_type
from ramark_spark.columns.column import Codes, Floats, Numbers, Rows
from ramark_spark.columns.forms.mixed import Dates
from ramark_spark.columns.forms.spelled import Spelled
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.numeric import Numeric
from ramark_spark.errors import ModelError, RamarkError
from ramark_spark.rules.rewriting import rewrite
from ramark_spark.rules.rule import Rule
from ramark_spark.rules.rulebook import RULE_CLASSES, Rulebook, RuleEntry, require_real_values
from ramark_spark.rules.sheet import Mask, RuleSheet, TextForm
from ramark_spark.rules.source import Source
from ramark_spark.rules.steps import Draws, Order
from ramark_spark.rules.syntax import shown


@dataclass(frozen=True, eq=False)
class RuledEncoding:
    """This is an encoding with rules. Without any, it encodes and decodes exactly as `columns` does."""

    columns: Encoding
    book: Rulebook = field(default_factory=Rulebook)
    gaps: tuple[Numeric, ...] = ()
    """A coder for each of the steps that have a gap. Their slots follow the columns'."""

    @classmethod
    def fit(
        cls, table: pa.Table, columns: Encoding, declared: Sequence[str] = (), *, learn: bool = True
    ) -> "RuledEncoding":
        """Add declared and learned rules to `columns`, which was fitted to `table`."""
        bare = cls(columns)
        sheet, people = bare.sheet(table), columns.owners(table)
        labels = frozenset(slot.column for slot in columns.categorical if slot.holds_values)
        source = Source(
            sheet,
            [name for name in bare.modelled if name not in columns.stand_ins],
            labels,
            made_up=tuple(columns.stand_ins),
            packed=bare.packed,
            traits=frozenset(columns.fixed_per_entity),
            people=people,
        )
        ruled = cls(columns, Rulebook.of(source, declared, learn=learn))
        return replace(
            ruled, gaps=tuple(Numeric.fit(_gaps(step, sheet), people) for step in ruled._gap_steps)
        )

    @property
    def schema(self) -> pa.Schema:
        return self.columns.schema

    @property
    def numeric(self) -> list[str]:
        """The column behind each continuous slot. One with a gap is named a second time, for the gap."""
        return [*self.columns.numeric, *(step.column for step in self._gap_steps)]

    @property
    def categorical(self) -> list[Slot]:
        return self.columns.categorical

    @cached_property
    def modelled(self) -> list[str]:
        """The columns whose values the network draws. The others are constant, or follow a row's number."""
        drawn = {*self.columns.numeric, *(slot.column for slot in self.categorical if slot.holds_values)}
        return [name for name in self.schema.names if name in drawn]

    @property
    def packed(self) -> frozenset[str]:
        """These columns hold a form as a number, such as 20240131 or 1745, so not every number is valid."""
        coders = self.columns.coders
        return frozenset(n for n, c in coders.items() if isinstance(c, Written) and n not in self._spellings)

    @property
    def rules(self) -> list[RuleEntry]:
        return [entry for entry in self.book.entries if entry.origin != "guard"]

    def without(self, dropped: RuleEntry) -> "RuledEncoding":
        """Stop drawing again the rows that break this rule. Its steps, and so the slots, stay."""
        entries = tuple(entry for entry in self.book.entries if entry is not dropped)
        return replace(self, book=replace(self.book, entries=entries))

    def sheet(self, table: pa.Table) -> RuleSheet:
        return RuleSheet(table.select(self.schema.names), self._spellings)

    def condition(self, text: str, rows: pa.Table) -> Rule:
        """What `--where` asks for. `rows` are some of the model's."""
        rule = Rule.parse(text, self.sheet(rows))
        if rule.tree.op in ("->", "if"):
            raise RamarkError(f"Cannot use {shown(text)}: it is a rule, and a segment needs a condition.")
        require_real_values(rule, self.columns.stand_ins)
        return rule

    def encode(self, table: pa.Table) -> Encoded:
        low, high, codes = self.columns.encode(table)
        sheet = self.sheet(table)
        for step, coder in zip(self._gap_steps, self.gaps, strict=True):
            interval = coder.encode(_gaps(step, sheet)).interval
            assert interval is not None
            low, high = (
                np.c_[ends, end].astype(np.float32) for ends, end in zip((low, high), interval, strict=True)
            )
        return Encoded(low, high, codes)

    def decode(self, ranks: Floats, codes: Codes, *, first_row: int, seed: int, stream: int) -> pa.Table:
        """Decode and mend a block of rows. A few of them may still be `broken`."""
        own = len(self.columns.numeric)
        table = self.columns.decode(ranks[:, :own], codes, first_row=first_row, seed=seed, stream=stream)
        if not self.book.steps:
            return table
        gaps, no_codes = {}, np.zeros(len(ranks), np.int64)
        for slot, (step, coder) in enumerate(zip(self._gap_steps, self.gaps, strict=True), own):
            rows = Rows(first_row, len(ranks), seed, stream, len(self.schema) + slot)
            gaps[step.column] = (
                coder.decode(ranks[:, slot], no_codes, rows).to_numpy().clip(0).astype(np.float64)
            )
        sheet, draws = self.sheet(table), Draws(np.random.Generator(np.random.SFC64(seed)), gaps)
        for any_step in self.book.steps:
            any_step.mend(sheet, draws)
        return sheet.table()

    def typed(self, table: pa.Table) -> pa.Table:
        """Return the modelled columns, with text that spells numbers or times read as those."""
        sheet = self.sheet(table)
        return pa.table({name: sheet.typed(name) for name in self.modelled})

    def rewritten(
        self, table: pa.Table, numbers: Mapping[str, Floats], segment: Rule | None = None
    ) -> pa.Table:
        """Give finished rows these numbers for their `typed` ones, as far as rules and segment allow."""
        rewrite(sheet := self.sheet(table), self.book, numbers, segment)
        return sheet.table()

    def broken(self, table: pa.Table) -> Mask:
        """Say which rows break each rule: shape (entries of the book, rows)."""
        sheet = self.sheet(table)
        return np.array([entry.broken(sheet) for entry in self.book.entries], bool).reshape(
            len(self.book.entries), sheet.rows
        )

    def rules_state(self) -> tuple[dict[str, Any], dict[str, Numbers]]:
        arrays: dict[str, Numbers] = {}
        book = state.dump(self.book, "", arrays, RULE_CLASSES)
        return {"book": book, "gaps": state.dump(self.gaps, "gaps", arrays)}, arrays

    @classmethod
    def from_state(
        cls, columns: Encoding, stored: Mapping[str, Any] | None, arrays: Mapping[str, Numbers]
    ) -> "RuledEncoding":
        if stored is None:
            return cls(columns)
        try:
            gaps = tuple(state.load(coder, arrays) for coder in stored["gaps"])
            return cls(columns, state.load(stored["book"], arrays, RULE_CLASSES, tuple), gaps)
        except (LookupError, TypeError, ValueError, AttributeError, OSError, pa.ArrowException) as error:
            raise ModelError("The model's rules are damaged. Fit it again.") from error

    @cached_property
    def _gap_steps(self) -> list[Order]:
        return [step for step in self.book.steps if isinstance(step, Order) and step.way == "gap"]

    @cached_property
    def _spellings(self) -> dict[str, TextForm]:
        """Return each text column's spelling. A number such as 1745 or 20240131 stays that in a rule."""
        return {
            name: _Clock(coder) if _spells_clock(coder) else coder
            for name, coder in self.columns.coders.items()
            if isinstance(coder, Spelled | Written)
            and types.is_large_string(plain_type(self.schema.field(name).type))
        }


@dataclass(frozen=True)
class _Clock:
    """This gives rules a time of day where the coder reads 17:45 as a moment of some day."""

    coder: TextForm

    def read(self, text: pa.Array) -> pa.Array:
        return self.coder.read(text).cast(pa.time32("s"))

    def write(self, values: pa.Array) -> pa.Array:
        return self.coder.write(values.view(pa.int32()).cast(pa.int64()).cast(pa.timestamp("s")))


def _spells_clock(coder: Spelled | Written) -> bool:
    return isinstance(coder.form, Dates) and "%y" not in coder.form.format.lower()


def _gaps(step: Order, sheet: RuleSheet) -> pa.Array:
    """Return each row's gap. A row that has none borrows another's, so the slot needs no state."""
    gaps = step.gaps(sheet)
    known = gaps[gaps >= 0]
    borrowed = np.random.default_rng(0).choice(known if len(known) else np.zeros(1), len(gaps))
    return pa.array(np.where(gaps >= 0, gaps, borrowed))
