"""The encoding of a whole table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.columns import state
from ramark_spark.columns.arrow_types import from_plain, is_bytes, to_plain
from ramark_spark.columns.category import Category
from ramark_spark.columns.column import Coder, Codes, Floats, Numbers, Rows, Slot
from ramark_spark.columns.compound_keys import CompoundKey, KeySearch
from ramark_spark.columns.forms.spelled import Spelled
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.people.blur import blur
from ramark_spark.columns.people.entities import Entity
from ramark_spark.columns.quantiles import BELOW_ONE
from ramark_spark.columns.recognise import role_option, some
from ramark_spark.columns.roles.guess import FORCEABLE_ROLES, MADE_UP_ROLES, SourceColumn, is_supported
from ramark_spark.columns.roles.together import fit_columns
from ramark_spark.errors import RamarkError

FORMAT_VERSION = 3
MAX_COLUMNS = 2000


class Encoded(NamedTuple):
    """Each cell's rank interval, (rows, continuous slots), and codes, (rows, categorical slots)."""

    low: NDArray[np.float32]
    high: NDArray[np.float32]
    codes: Codes


@dataclass(frozen=True, eq=False)
class Encoding:
    """An encoding maps a table to slots and back. Slots of each kind follow the order of the columns."""

    schema: pa.Schema
    roles: dict[str, str]
    notices: list[str]
    coders: dict[str, Coder] = field(repr=False)
    entities: list[Entity] = field(default_factory=list)
    people: Entity | None = None
    compound_keys: list[CompoundKey] | None = None
    """These are the keys of several columns, or None in a format before 3, which did not look for them."""

    @staticmethod
    def fit(
        table: pa.Table,
        *,
        roles: Mapping[str, str] | None = None,
        total_rows: int | None = None,
        date_order: str | None = None,
    ) -> "Encoding":
        """Fit to the source, or to a uniform sample of its `total_rows` rows. `roles` overrides guesses."""
        forced = dict(roles or {})
        _check_roles(forced, table.column_names)
        _check_table(table, [f for f in table.schema if forced.get(f.name) != "drop"])
        unseen = max((total_rows or 0) / table.num_rows, 1.0)
        kept = [i for i, name in enumerate(table.column_names) if forced.get(name) != "drop"]
        sources = [table.field(i) for i in kept]
        fitted = fit_columns(
            [
                SourceColumn(f.name, table[i], unseen, forced.get(f.name), date_order=date_order)
                for i, f in zip(kept, sources, strict=True)
            ],
            unseen,
            [name for name, role in forced.items() if role == "drop"],
        )
        search = KeySearch(table, fitted.coders, fitted.roles)
        compound_keys = search.kept()
        encoding = Encoding(
            pa.schema([_output_field(source, fitted.coders[source.name]) for source in sources]),
            {name: fitted.roles.get(name, "drop") for name in table.column_names},
            fitted.notices + search.notices(compound_keys),
            fitted.coders,
            fitted.entities,
            fitted.people,
            compound_keys,
        )
        lists = {
            "Stand-ins": encoding.stand_ins,
            "Real labels": encoding.real_labels,
            "Real words among made-up numbers or dates": encoding.real_words,
        }
        for heading, names in lists.items():
            if names:
                encoding.notices.append(f"{heading} go out in: {some(names, MAX_COLUMNS)}.")
        return encoding

    @property
    def stand_ins(self) -> list[str]:
        """The columns whose real values never go out."""
        return [name for name, role in self.roles.items() if role in MADE_UP_ROLES]

    @property
    def real_labels(self) -> list[str]:
        """The columns of text or bytes that hold nothing but their common values."""
        return self._with_text({name: c.values for name, c in self.coders.items() if isinstance(c, Category)})

    @property
    def real_words(self) -> list[str]:
        """The columns of numbers or dates whose common words, such as "refused", go out as they are."""
        return self._with_text({name: c.words for name, c in self.coders.items() if isinstance(c, Written)})

    @staticmethod
    def _with_text(lists: Mapping[str, pa.Array]) -> list[str]:
        return [name for name, values in lists.items() if len(values) and is_bytes(values.type)]

    @property
    def individuals(self) -> int | None:
        """How many people the fitted rows belong to, if they recur."""
        return None if self.people is None else self.people.count

    @property
    def fixed_per_entity(self) -> list[str]:
        """The columns that stay the same for one person, which `encode` blurs."""
        return [name for entity in self.entities for name in entity.fixed]

    def owners(self, table: pa.Table) -> Codes | None:
        """A number for each row's person, if people recur."""
        return None if self.people is None else self.people.groups(lambda name: to_plain(table[name])).of_row

    @cached_property
    def unordered(self) -> list[str]:
        """The continuous columns that take no mark, as tracing cannot read them in order: 31122024."""
        spelled = {name: coder for name, coder in self.coders.items() if isinstance(coder, Written)}
        return [name for name, coder in spelled.items() if not coder.is_traceable]

    @property
    def numeric(self) -> list[str]:
        """The column behind each continuous slot."""
        return [name for name, coder in self.coders.items() if coder.continuous]

    @property
    def categorical(self) -> list[Slot]:
        return [Slot(name, c.size, c.holds_values) for name, c in self.coders.items() if c.size > 1]

    def encode(self, table: pa.Table) -> Encoded:
        """Encode rows. A rank drawn uniformly in each interval is uniform over fitted rows with a value.

        The columns in `fixed_per_entity` are blurred, so their slots are not those of the rows themselves.
        """
        low, high = np.empty((2, table.num_rows, len(self.numeric)), dtype=np.float32)
        codes = np.empty((table.num_rows, len(self.categorical)), dtype=np.int64)
        p = q = 0
        for name, coder in self.coders.items():
            cells = coder.encode(to_plain(table.column(name)))
            if cells.interval is not None:
                low[:, p], high[:, p] = cells.interval
                p += 1
            if coder.size > 1:
                codes[:, q] = cells.codes
                q += 1
        encoded = Encoded(low, high, codes)
        for entity in self.entities if table.num_rows else ():
            self._blur(encoded, entity, table)
        return encoded

    def _blur(self, encoded: Encoded, entity: Entity, table: pa.Table) -> None:
        numeric = [j for j, name in enumerate(self.numeric) if name in entity.fixed]
        slots = [k for k, slot in enumerate(self.categorical) if slot.column in entity.fixed]
        low, high, codes = encoded.low[:, numeric], encoded.high[:, numeric], encoded.codes[:, slots]
        people = entity.groups(lambda name: to_plain(table[name]))
        ranks, donors = blur((low.astype(np.float64) + high) / 2, high - low < 1, codes, people)
        encoded.low[:, numeric] = encoded.high[:, numeric] = ranks
        encoded.codes[:, slots] = np.take_along_axis(codes, donors, axis=0)

    def decode(self, ranks: Floats, codes: Codes, *, first_row: int, seed: int, stream: int) -> pa.Table:
        """Rows `first_row` onwards of the release `stream`; `seed` decides draws from a category's tail."""
        count = len(ranks)
        by_slot = np.array(ranks.T, dtype=np.float64, order="C")
        if np.isnan(by_slot).any():
            raise RamarkError("The model produced NaN in place of a value. Fit it again.")
        slot_ranks = iter(np.clip(by_slot, 0, BELOW_ONE, out=by_slot))
        slot_codes = iter(np.ascontiguousarray(codes.T, dtype=np.int64))
        no_ranks, no_codes = np.empty(0), np.zeros(count, dtype=np.int64)
        arrays = []
        for index, (coder, kind) in enumerate(zip(self.coders.values(), self.schema.types, strict=True)):
            array = coder.decode(
                next(slot_ranks) if coder.continuous else no_ranks,
                next(slot_codes) if coder.size > 1 else no_codes,
                Rows(int(first_row), count, seed, stream, index),
            )
            arrays.append(from_plain(array, kind))
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def to_state(self) -> tuple[dict[str, Any], dict[str, Numbers]]:
        arrays: dict[str, Numbers] = {}
        meta = {
            "version": FORMAT_VERSION,
            "schema": state.dump(self.schema, "schema", arrays),
            "roles": [list(pair) for pair in self.roles.items()],  # a list keeps its order in any JSON
            "notices": list(self.notices),
            "coders": [state.dump(coder, str(i), arrays) for i, coder in enumerate(self.coders.values())],
            "entities": state.dump(self.entities, "", arrays),
            "people": state.dump(self.people, "", arrays),
            "compound keys": state.dump(self.compound_keys, "", arrays),
        }
        return meta, arrays

    @staticmethod
    def from_state(meta: Mapping[str, Any], arrays: Mapping[str, Numbers]) -> "Encoding":
        version = meta.get("version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise RamarkError(
                f"The model's columns are stored in format {version}, and this ramark-spark reads up to "
                f"{FORMAT_VERSION}. Upgrade ramark-spark."
            )
        try:
            schema = state.load(meta["schema"], arrays)
            coders = {n: state.load(c, arrays) for n, c in zip(schema.names, meta["coders"], strict=True)}
            entities = state.load(meta.get("entities", []), arrays)
            people = state.load(meta.get("people"), arrays)
            keys = state.load(meta.get("compound keys"), arrays)
            return Encoding(
                schema, dict(meta["roles"]), list(meta["notices"]), coders, entities, people, keys
            )
        except (LookupError, TypeError, ValueError, AttributeError, OSError, pa.ArrowException) as error:
            raise RamarkError("The model's description of its columns is damaged. Fit it again.") from error


def _output_field(source: pa.Field, coder: Coder) -> pa.Field:
    """The source's field without its metadata, which may describe private rows or another table's files."""
    kind = source.type
    if pa.types.is_dictionary(kind) and not isinstance(coder, Category) and kind.index_type.bit_width < 32:
        kind = pa.dictionary(pa.int32(), kind.value_type, kind.ordered)  # new values outnumber the old
    has_unread_cells = isinstance(coder, Spelled) and coder.size > 1
    return pa.field(source.name, kind, source.nullable or has_unread_cells)


def _check_roles(roles: Mapping[str, str], names: list[str]) -> None:
    for name, role in roles.items():
        if name not in names:
            close = get_close_matches(str(name), names, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Its columns are {some(names)}."
            raise RamarkError(f"A role is given for {name!r}, but the table has no such column. {hint}")
        if role not in FORCEABLE_ROLES:
            raise RamarkError(
                f"Unknown role {role!r} for column {name!r}. Choose from {', '.join(FORCEABLE_ROLES)}."
            )


def _check_table(table: pa.Table, kept: list[pa.Field]) -> None:
    if len(kept) > MAX_COLUMNS:
        raise RamarkError(
            f"The table has {len(kept):,} columns; the limit is {MAX_COLUMNS:,}. "
            "Select fewer, or leave some out with --role NAME=drop."
        )
    if not kept:
        raise RamarkError("The table has no columns to learn from. Keep at least one.")
    if table.num_rows == 0:
        raise RamarkError("The table has no rows to learn from.")
    if repeated := [name for name, count in Counter(f.name for f in kept).items() if count > 1]:
        raise RamarkError(f"More than one column is named {some(repeated)}. Give each its own name.")
    if unsupported := [f for f in kept if not is_supported(f.type)]:
        listed = ", ".join(f"{f.name!r} ({f.type})" for f in unsupported[:10])
        options = " ".join(role_option(f.name, "drop") for f in unsupported[:10])
        more = f", and likewise {len(unsupported) - 10} more" if len(unsupported) > 10 else ""
        raise RamarkError(
            f"Columns of nested or interval types cannot be modelled: {listed}. "
            f"Flatten them first, or leave them out with {options}{more}."
        )
