"""This module fits columns together, since what one may release depends on the people that others show."""

from dataclasses import replace
from typing import NamedTuple

from ramark_spark.columns.column import Coder, Codes
from ramark_spark.columns.people import personal
from ramark_spark.columns.people.census import find_entities
from ramark_spark.columns.people.entities import Entity, Search
from ramark_spark.columns.people.headings import heading_kind, names_person, names_thing
from ramark_spark.columns.people.recurrence import Recurrence, fit_recurrences
from ramark_spark.columns.people.stand_ins import words_in
from ramark_spark.columns.recognise import some
from ramark_spark.columns.roles.coders import ColumnFit
from ramark_spark.columns.roles.guess import MADE_UP_ROLES, SourceColumn


class Fitted(NamedTuple):
    roles: dict[str, str]
    coders: dict[str, Coder]
    entities: list[Entity]
    people: Entity | None
    notices: list[str]


class Judged(NamedTuple):
    fits: dict[str, ColumnFit]
    recurrences: dict[str, Recurrence]
    entities: list[Entity]
    people: Entity | None

    @property
    def personal(self) -> list[str]:
        """The columns of personal values, and those whose labels single people out."""
        return [name for name, fit in self.fits.items() if fit.column.personal or fit.singles_out]


def judge_columns(columns: list[SourceColumn], unseen: float, *, must_hide: bool) -> Judged:
    """Settle each column's role in the light of the others, for a model and for a marked copy alike.

    A model `must_hide` its people, so a table with too few of them is then refused.
    """
    if any(map(_shows_people, columns)):
        _find_homes(columns)
    keys = _keys(columns)
    recurrences = _recurrences(keys, unseen)
    entities, people = _entities(columns, recurrences, must_hide)

    arrays = {column.name: column.array for column in columns}
    everyone = None if people is None else people.groups(arrays.__getitem__).of_row
    owners: dict[str, Codes] = {}
    for entity in entities:
        owners |= dict.fromkeys(entity.fixed, entity.groups(arrays.__getitem__).of_row)
    fits = {column.name: ColumnFit(column, owners.get(column.name, everyone)) for column in columns}
    if len(_keys(columns)) > len(keys):
        recurrences = _recurrences(_keys(columns), unseen)
    return Judged(fits, recurrences, entities, people)


def fit_columns(columns: list[SourceColumn], unseen: float, dropped: list[str]) -> Fitted:
    if any(map(_announces_people, dropped)):
        _find_homes(columns)
    fits, recurrences, entities, people = judge_columns(columns, unseen, must_hide=True)
    real_words = {w for c in columns if c.personal in personal.PHRASES for w in words_in(c.array.unique())}
    roles, coders = {}, {}
    for name, fit in fits.items():
        roles[name], coders[name] = fit.fit(recurrences.get(name), real_words)
    learnt = {name for name, c in coders.items() if c.continuous or (c.holds_values and c.size > 1)}
    entities = [replace(entity, fixed=[n for n in entity.fixed if n in learnt]) for entity in entities]
    entities = [entity for entity in entities if entity.fixed]
    notices = [notice for fit in fits.values() for notice in fit.notices]
    return Fitted(roles, coders, entities, people, notices + _describe(entities, people))


def _find_homes(columns: list[SourceColumn]) -> None:
    """Take plain latitudes and longitudes for homes, in a table that names people."""
    for column in columns:
        if not column.forced and column.role != "constant" and column.is_coordinate():
            column.role, column.personal = "personal", "coordinate"


def _shows_people(column: SourceColumn) -> bool:
    return bool(column.personal) or (column.role in MADE_UP_ROLES and _announces_people(column.name))


def _announces_people(name: str) -> bool:
    return names_person(name) or heading_kind(name) not in (None, "coordinate")


def _keys(columns: list[SourceColumn]) -> list[SourceColumn]:
    return [column for column in columns if column.role in ("personal", "identifier")]


def _recurrences(keys: list[SourceColumn], unseen: float) -> dict[str, Recurrence]:
    partial = {column.name for column in keys if column.personal in personal.PARTIAL}
    return fit_recurrences({column.name: column.key for column in keys}, partial, unseen)


def _entities(
    columns: list[SourceColumn], recurrences: dict[str, Recurrence], must_hide: bool
) -> tuple[list[Entity], Entity | None]:
    def is_learnt(column: SourceColumn) -> bool:
        if column.personal in personal.QUANTITIES:
            return column.name not in recurrences or recurrences[column.name].finer is None
        return column.role in ("numeric", "category")

    learnt = [column for column in columns if is_learnt(column) and column.forced != "public"]
    quantities = {
        column.name: values
        for column in learnt
        if (column.role != "category" or not column.is_text) and (values := column.quantities()) is not None
    }
    search = Search(
        {column.name: column.array for column in learnt},
        quantities,
        [c.array for c in columns if c.forced == "public" or (names_thing(c.name) and not c.personal)],
    )
    keys = _keys(columns)
    return find_entities(
        search, {c.name: c.key for c in keys}, {c.name: c.personal for c in keys if c.personal}, must_hide
    )


def _describe(entities: list[Entity], people: Entity | None) -> list[str]:
    lines = []
    if people is not None:
        lines.append(
            f"The rows belong to {people.count:,} people or entities, told apart by {some(people.key)}. "
            "Limits on training and on rare values count them, not rows."
        )
    for entity in entities:
        lines.append(
            f"Each of {entity.count:,} entities keeps the same {some(entity.fixed)}, so these are blurred "
            "among ten or more. If such a column describes no person, give it the role public."
        )
    return lines
