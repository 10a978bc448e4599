"""The data sets that suspects may come from. Of many, only those that a suspect resembles are loaded."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Generic, TypeVar

from ramark_spark.profile.profile import Profile, name_hashes
from ramark_spark.tracing.matching.names import plain_name, possible_namesakes
from ramark_spark.tracing.matching.outline import Outline
from ramark_spark.tracing.matching.screen import Screen
from ramark_spark.tracing.sample import Sample
from ramark_spark.tracing.sampled import SampledSuspect

Dataset = TypeVar("Dataset")

_MOST_HELD = 24
"""At most this many data sets stay loaded. Each takes some tens of megabytes, with its owners' keys."""


def plain_hashes(names: Iterable[str]) -> frozenset[str]:
    return name_hashes(map(plain_name, names))


@dataclass(frozen=True)
class Catalogue(Generic[Dataset]):
    names: Sequence[frozenset[str]]
    """These are the names of each data set's marked columns."""
    source_columns: Sequence[frozenset[str]]
    """These are the `source_columns` of each data set's profile."""
    single_rows: Mapping[int, str | None]
    """These are the places of the data sets that can be traced by single rows, each with its key column."""
    load: Callable[[int], tuple[Dataset, Profile] | None]
    """This loads the data set at a place with its profile, or returns None if it is damaged."""
    screen: Screen | None = None
    forgotten: Sequence[tuple[str, Collection[str]]] = field(default=(), kw_only=True)
    """The name of each data set whose reference was erased, with the `plain_hashes` of its marked columns."""

    @classmethod
    def held(
        cls, datasets: Iterable[Dataset], profile_of: Callable[[Dataset], Profile]
    ) -> "Catalogue[Dataset]":
        """Make a catalogue of data sets that are in memory. Every one of them is matched in full."""
        loaded = [(dataset, profile_of(dataset)) for dataset in datasets]
        names = [frozenset(profile.names) for _, profile in loaded]
        by_rows = {place: profile.key_column for place, (_, profile) in enumerate(loaded) if profile.layers}
        return cls(names, [profile.source_columns for _, profile in loaded], by_rows, loaded.__getitem__)

    @classmethod
    def outlined(
        cls, outlines: Sequence[Outline], load: Callable[[int], tuple[Dataset, Profile] | None]
    ) -> "Catalogue[Dataset]":
        names = [frozenset(column.name for column in outline.columns) for outline in outlines]
        given = [outline.source_columns for outline in outlines]
        by_rows = {place: outline.key_column for place, outline in enumerate(outlines) if outline.has_layers}
        return cls(names, given, by_rows, lru_cache(_MOST_HELD)(load), Screen(outlines) if outlines else None)

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def columns(self) -> frozenset[str]:
        return frozenset[str]().union(*self.names)

    @cached_property
    def plain_columns(self) -> frozenset[str]:
        return frozenset(map(plain_name, self.columns))

    def resembled(self, sample: Sample, given: Collection[str]) -> dict[int, tuple[Dataset, Profile]]:
        """Load by place the data sets that the sample resembles. The user named their `given` columns."""
        places = self.screen.passed(sample, given) if self.screen else range(self.size)
        return {place: loaded for place in places if (loaded := self.load(place))}

    def named_in(self, sampled: SampledSuspect, done: Collection[int]) -> dict[int, tuple[Dataset, Profile]]:
        """Load the `single_rows` data sets that are not `done` and whose names the suspect may have."""
        names = [*sampled.sample.table.column_names, *sampled.given.values()]
        plain = frozenset[str]().union(*map(possible_namesakes, names))
        places = (
            place
            for place, key in self.single_rows.items()
            if place not in done
            and (len(plain.intersection(map(plain_name, self.names[place]))) >= 2 or sampled.keys_like(key))
        )
        return {place: loaded for place in places if (loaded := self.load(place))}

    def alike(self, profile: Profile) -> list[Dataset]:
        """The data sets that may have given out this one's rows, going by their columns' names."""
        own, hashes = set(profile.names), name_hashes(profile.names)
        places = (
            place
            for place, (names, given) in enumerate(zip(self.names, self.source_columns, strict=True))
            if 2 * len(own & names) > min(len(own), len(names)) or 2 * len(hashes & given) > len(own)
        )
        return [loaded[0] for place in places if (loaded := self.load(place))]

    def forgotten_among(self, names: Iterable[str]) -> list[str]:
        """Name the forgotten data sets of which these columns may hold two."""
        hashes = name_hashes(frozenset[str]().union(*map(possible_namesakes, names)))
        return sorted({name for name, marked in self.forgotten if len(hashes.intersection(marked)) >= 2})
