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
from ramark_spark.tracing.sampled import SampledSuspect
from ramark_spark.tracing.views import PreparedSuspect, in_memory

SAMPLE_CELLS = 4_000_000
RESHAPE_CELLS = 24_000_000
"""The most that is read of a table whose rows have to be put together in memory."""
FEWEST_ROWS = 20
_TOO_MANY = (
    f"the table holds more than {MOST_COPIES} sets of the data set's columns, and not all were tested; "
    "trace each set by itself"
)
_TOO_NARROW = "too few columns: only the data set's key, or columns that hardly vary, were found"


def too_few_rows(rows: int) -> str:
    return f"too few rows: the table has {rows}"


@dataclass(frozen=True)
class MatchedSuspect:
    suspect: Suspect
    sampled: SampledSuspect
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
    is_thin: bool = False
    """This is set if there are too few rows or columns for any layer but those that lie in single rows."""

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
        return cls.of(suspect, SampledSuspect(suspect, sample, rows), found[0]) if found else None

    @classmethod
    def of(
        cls, suspect: Suspect, sampled: SampledSuspect, matching: Matching, forms: Sequence[str] = ()
    ) -> "MatchedSuspect":
        distinct = matching.aligned.without_repeats()
        return cls(
            suspect,
            sampled,
            distinct or matching.aligned,
            matching.pairings,
            distinct.rows if distinct else sampled.rows,
            distinct is not None,
            matching.doubt,
            (*forms, *matching.edits),
        )

    @classmethod
    def thin(cls, sampled: SampledSuspect, profile: Profile, forms: Sequence[str]) -> "MatchedSuspect | None":
        """Match by names alone. That takes two of the data set's marked columns, or its key."""
        named, keys = max(sampled.namesakes(profile), key=len), sampled.keys_like(profile.key_column)
        if len(named) < 2 and not keys:
            return None
        pairs = [(c.name, profile.names[j]) for j, c in named.items()] + [
            (k, profile.key_column) for k in keys
        ]
        pairings = [
            Pairing(own, str(name), "given" if own in sampled.given else "name") for own, name in pairs
        ]
        doubt = too_few_rows(sampled.rows) if sampled.rows < FEWEST_ROWS else _TOO_NARROW
        aligned = Aligned(profile, list(named), list(named.values()))
        return cls(
            sampled.suspect,
            sampled,
            aligned,
            pairings,
            sampled.rows,
            False,
            doubt,
            tuple(forms),
            is_thin=True,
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
    _check_originals(given, catalogue.columns.union(filter(None, catalogue.single_rows.values())))
    search = _DatasetSearch(suspect, catalogue, options, given)
    table, rows = suspect.sample(SAMPLE_CELLS)
    related = search.among(suspect, table, rows)

    for reshaped in reshapings(
        table,
        rows,
        lambda: suspect.sample(RESHAPE_CELLS)[0],
        catalogue.plain_columns,
        is_matched=any(not matched.is_thin for _, matched in related),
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
        if not rows or not table.num_columns:
            return []
        sample, recipe = prepare(table, self.options, 2 * SAMPLE_CELLS)
        self.names.update(names := set(sample.table.column_names))
        given = {name: original for name, original in self.given.items() if name in names}
        resembled = self.catalogue.resembled(sample, given.values()) if rows >= FEWEST_ROWS else {}
        self.found |= {i: dataset for i, (dataset, _) in resembled.items()}
        found = [matchings(sample, profile, given) for _, profile in resembled.values()]
        related, prepared = [], PreparedSuspect(self.suspect, source, recipe)
        sampled = SampledSuspect(prepared, sample, rows, given)
        for i, own in zip(resembled, found, strict=True):
            for matching in own:
                if any(
                    matching.is_explained_by(other) for each in found if each is not own for other in each
                ):
                    continue
                undone = [*forms, *recipe.forms([column.name for column in matching.aligned.columns])]
                view = prepared if undone else self.suspect
                matched = MatchedSuspect.of(view, sampled, matching, undone)
                related.append((i, replace(matched, doubt=_TOO_MANY) if len(own) > MOST_COPIES else matched))

        # A matching that was only guessed may have passed over names, in a slice that is unlike the whole.
        sure = {i for i, matched in related if not matched.is_guessed}
        explained = {i for i, own in zip(resembled, found, strict=True) if own} - {i for i, _ in related}
        for i, (dataset, profile) in self.catalogue.named_in(sampled, sure | explained).items():
            if thin := MatchedSuspect.thin(sampled, profile, forms):
                self.found[i] = dataset
                related.append((i, thin))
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
