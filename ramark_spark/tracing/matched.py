"""One suspect against one data set, with their columns matched."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Generic

import pyarrow as pa

from ramark_spark.engines.suspect import Kernel, Suspect
from ramark_spark.errors import RamarkError
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.profile import Profile
from ramark_spark.results import Pairing
from ramark_spark.tables.options import AUTOMATIC, ReadOptions
from ramark_spark.tracing.catalogue import Catalogue, Dataset
from ramark_spark.tracing.forms.reshaped import reshapings
from ramark_spark.tracing.forms.rowwise import prepare
from ramark_spark.tracing.matching import MOST_COPIES, Matching, matchings
from ramark_spark.tracing.sample import Aligned, Sample
from ramark_spark.tracing.views import PreparedSuspect, in_memory

SAMPLE_CELLS = 4_000_000
RESHAPE_CELLS = 24_000_000
"""The most that is read of a table whose rows have to be put together in memory."""
FEWEST_ROWS = 20
_TOO_MANY = (
    f"the table holds more than {MOST_COPIES} sets of the data set's columns, and not all were tested; "
    "trace each set by itself"
)


@dataclass(frozen=True)
class MatchedSuspect:
    suspect: Suspect
    aligned: Aligned
    pairings: list[Pairing]
    rows: int
    """The rows that count as evidence."""
    deduplicated: bool
    """If this is set, the evidence is the sample's distinct rows, and the rest of the table is not read."""
    doubt: str | None = None
    """Why finding no mark under this matching should not clear the table."""
    forms: tuple[str, ...] = ()
    """How the table had been prepared."""
    relatives: Sequence[Aligned | None] = ()
    """The same rows, as the other data sets see them whose copies may have supplied some. None stands for
    one that cannot see them."""
    fellow_heirs: Sequence[Aligned | None] = ()
    """Those of the relatives that inherited a mark which this data set did."""

    @classmethod
    def open(
        cls,
        suspect: Suspect,
        sample: Sample,
        rows: int,
        profile: Profile,
        given: Mapping[str, str] | None = None,
    ) -> "MatchedSuspect | None":
        """The likeliest matching of the table as it stands; None without two columns in common."""
        found = matchings(sample, profile, given)
        return cls.of(suspect, found[0], rows) if found else None

    @classmethod
    def of(
        cls, suspect: Suspect, matching: Matching, rows: int, forms: Sequence[str] = ()
    ) -> "MatchedSuspect":
        distinct = matching.aligned.without_repeats()
        return cls(
            suspect,
            distinct or matching.aligned,
            matching.pairings,
            distinct.rows if distinct else rows,
            distinct is not None,
            matching.doubt,
            (*forms, *matching.edits),
        )

    def fold(self, kernel: Kernel, of_sample: Callable[[], Floats]) -> Floats:
        return of_sample() if self.deduplicated else self.suspect.fold(kernel)

    @property
    def is_guessed(self) -> bool:
        return 2 * sum(pairing.by == "guess" for pairing in self.pairings) >= len(self.pairings)

    @property
    def row_edits(self) -> list[str]:
        return [*self.forms, *(["rows repeated"] if self.deduplicated else [])]


def match_all(
    suspect: Suspect,
    datasets: Iterable[Dataset],
    profile_of: Callable[[Dataset], Profile],
    options: ReadOptions = AUTOMATIC,
    columns: Mapping[str, str] | None = None,
) -> tuple[list[tuple[Dataset, MatchedSuspect]], int]:
    """Run `match_among` on data sets that are in memory."""
    return match_among(suspect, Catalogue.held(datasets, profile_of), options, columns)


def match_among(
    suspect: Suspect,
    catalogue: Catalogue[Dataset],
    options: ReadOptions = AUTOMATIC,
    columns: Mapping[str, str] | None = None,
) -> tuple[list[tuple[Dataset, MatchedSuspect]], int]:
    """Each way in which the suspect matches one of the data sets; and its row count.

    `columns` maps the suspect's names to a data set's, where the user knows them.
    """
    given = dict(columns or {})
    _check_originals(given, catalogue.columns)
    search = _DatasetSearch(suspect, catalogue, options, given)
    table, rows = suspect.sample(SAMPLE_CELLS)
    related = search.among(suspect, table, rows)

    for reshaped in reshapings(
        table,
        rows,
        lambda: suspect.sample(RESHAPE_CELLS)[0],
        catalogue.plain_columns,
        is_matched=bool(related),
    ):
        view = in_memory(reshaped.table)
        if found := search.among(view, *view.sample(SAMPLE_CELLS), reshaped.form):
            related = [entry for entry in related if not any(_is_part(entry, whole) for whole in found)]
            related += [(i, replace(m, doubt=reshaped.doubt or m.doubt)) for i, m in found]
            rows = max(rows, reshaped.table.num_rows)
    if absent := [name for name in given if name not in search.names]:
        raise RamarkError(f"--column names {absent[0]!r}, and {suspect.name} has no such column")
    return [(search.found[i], matched) for i, matched in related], rows


_Related = tuple[int, MatchedSuspect]
"""This is a matched suspect with the place of its data set."""


@dataclass
class _DatasetSearch(Generic[Dataset]):
    suspect: Suspect
    catalogue: Catalogue[Dataset]
    options: ReadOptions
    given: dict[str, str]
    names: set[str] = field(default_factory=set)
    """These are the names of every column that was seen, in any form."""
    found: dict[int, Dataset] = field(default_factory=dict)

    def among(self, source: Suspect, table: pa.Table, rows: int, *forms: str) -> list[_Related]:
        """Match `table`, a sample of the `rows` rows of `source`, which is the suspect, perhaps reshaped."""
        self.names.update(table.column_names)
        if rows < FEWEST_ROWS or not table.num_columns:
            return []
        sample, recipe = prepare(table, self.options, 2 * SAMPLE_CELLS)
        self.names.update(names := set(sample.table.column_names))
        given = {name: original for name, original in self.given.items() if name in names}
        resembled = self.catalogue.resembled(sample, given.values())
        self.found |= {i: dataset for i, (dataset, _) in resembled.items()}
        found = [matchings(sample, profile, given) for _, profile in resembled.values()]
        related, prepared = [], PreparedSuspect(self.suspect, source, recipe)
        for i, own in zip(resembled, found, strict=True):
            for matching in own:
                if any(
                    matching.is_explained_by(other) for each in found if each is not own for other in each
                ):
                    continue
                undone = [*forms, *recipe.forms([column.name for column in matching.aligned.columns])]
                view = prepared if undone else self.suspect
                matched = MatchedSuspect.of(view, matching, rows, undone)
                related.append((i, replace(matched, doubt=_TOO_MANY) if len(own) > MOST_COPIES else matched))
        return related


def _is_part(entry: _Related, whole: _Related) -> bool:
    """Say whether a matching is part of its pivot's, as when a long table kept some columns as they were."""
    own, others = ({pairing.original for pairing in matched.pairings} for _, matched in (entry, whole))
    return entry[0] == whole[0] and own < others


def _check_originals(given: dict[str, str], known: frozenset[str]) -> None:
    if len(set(given.values())) < len(given):
        raise RamarkError("--column gives the same original to two columns")
    if unknown := set(given.values()) - known:
        raise RamarkError(f"--column names {min(unknown)!r}, which is not a marked column of any data set")
