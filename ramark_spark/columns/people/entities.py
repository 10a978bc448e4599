"""This module finds the people who recur, with or without a key, and the columns that each keeps fixed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pyarrow as pa
from scipy.special import ndtri

from ramark_spark.columns.column import Floats
from ramark_spark.columns.people.groups import RowGroups, as_key
from ramark_spark.columns.people.headings import OCCASION, TRAIT, has_word, names_thing
from ramark_spark.columns.recognise import FEW_VALUES

RECURRING = 0.1  # the share of rows that must belong to people with several
STEADY = 0.05  # a column with less of its variance within people is as good as fixed
MEASUREMENTS = 3  # unrelated ones that repeat together are somebody's
SEEDS = 12
_OF_THINGS = re.compile("height|weight|median|mean|average|avg")  # parcels and towns have these too


@dataclass(frozen=True)
class Entity:
    """Rows that agree in `key` are one person's, and agree, exactly or nearly, in `fixed` too."""

    key: list[str]
    fixed: list[str]
    count: int
    has_id: bool  # if so, a row without one is nobody else's

    def groups(self, column: Callable[[str], pa.Array]) -> RowGroups:
        return group_rows([column(name) for name in self.key], self.has_id)


def group_rows(arrays: list[pa.Array], has_id: bool) -> RowGroups:
    nulls_apart = has_id and len(arrays) == 1
    return reduce(
        RowGroups.split_by, (RowGroups.of(as_key(array), nulls_apart=nulls_apart) for array in arrays)
    )


class Search:
    """This looks for entities among the columns whose real values the model would learn."""

    def __init__(
        self, arrays: Mapping[str, pa.Array], quantities: Mapping[str, Floats], things: list[pa.Array]
    ) -> None:
        """Set up. `quantities` has the numeric `arrays` as floats; `things` name something else."""
        self.things = things
        self.quantities = quantities
        self.columns = {name: g for name, array in arrays.items() if (g := RowGroups.of(array)).count > 1}

    def by_key(self, key: list[str], arrays: list[pa.Array]) -> Entity | None:
        groups = group_rows(arrays, has_id=True)
        if groups.recurring < RECURRING:
            return None
        return Entity(key, self._fixed(groups), groups.count, has_id=True)

    def without_key(self, known: set[str]) -> Entity | None:
        """People who show only in measurements that repeat together, other than the `known` ones."""
        columns = {name: groups for name, groups in self.columns.items() if name not in known}
        measured = [
            name
            for name, groups in columns.items()
            if name in self.quantities
            and groups.count > FEW_VALUES // 2
            and groups.recurring >= RECURRING
            and not (has_word(name, OCCASION) or names_thing(name))
        ]
        if len(measured) < 2:
            return None
        things = [RowGroups.of(array) for array in self.things]
        measures = {name: columns[name] for name in measured}
        leads = {name: _best_companion(columns[name], measures, [name]) for name in measured[:256]}
        for seed in sorted(leads, key=lambda name: -leads[name][0])[:SEEDS]:
            key, groups = [seed], columns[seed]
            while groups.recurring >= RECURRING:
                exact = [name for name in measured if name in key or groups.fixes(columns[name])]
                if self._is_person(groups, key, exact, things):
                    fixed = [name for name in self._fixed(groups) if name not in known]
                    whole = reduce(RowGroups.split_by, (columns[name] for name in exact))
                    return Entity(exact, list(dict.fromkeys(exact + fixed)), whole.count, has_id=False)
                gain, companion = _best_companion(groups, measures, exact)
                if gain <= 0 or len(key) == 6:
                    break
                key, groups = [*key, companion], groups.split_by(columns[companion])
        return None

    def _is_person(
        self, groups: RowGroups, key: list[str], exact: list[str], things: list[RowGroups]
    ) -> bool:
        """Say whether rows that agree in `key` are a person's: other columns must agree too."""
        fixed = [name for name, column in self.columns.items() if name in key or groups.fixes(column)]
        if len(exact) < 2 or len(fixed) == len(key):
            return False
        if reduce(RowGroups.split_by, (self.columns[name] for name in fixed)).count > 1.1 * groups.count:
            return False
        traits = sum(has_word(name, TRAIT) and not has_word(name, _OF_THINGS) for name in fixed)
        if not traits:  # what a product or a town fixes is a price list or the town's facts
            exact = [name for name in exact if not any(thing.fixes(self.columns[name]) for thing in things)]
        one_of_each = np.unique(groups.of_row, return_index=True)[1][groups.sizes > 1]
        # Columns that are often zero together agree without anybody recurring.
        commonest = {name: np.bincount(self.columns[name].of_row[one_of_each]).max() for name in exact}
        exact = [name for name in exact if commonest[name] <= len(one_of_each) / 2]
        is_rare = groups.recurring < 0.25 and groups.sizes[groups.sizes > 1].mean() < 4
        if len(exact) < 2 or is_rare:  # small counts and their ratios meet in twos and threes by chance
            return False
        unrelated = _unrelated(np.stack([self.quantities[name][one_of_each] for name in exact], axis=1))
        if traits >= 2 and len(fixed) >= MEASUREMENTS and groups.recurring >= 0.5:
            return unrelated >= 2
        return bool(set(exact) - set(key)) and unrelated >= MEASUREMENTS

    def _fixed(self, groups: RowGroups) -> list[str]:
        return [
            name
            for name, column in self.columns.items()
            if groups.fixes(column) or (name in self.quantities and _is_steady(self.quantities[name], groups))
        ]


def _best_companion(
    groups: RowGroups, columns: Mapping[str, RowGroups], used: list[str]
) -> tuple[float, str]:
    """The column in which a group's rows agree most beyond chance, after the evidence in nats a pair."""
    best = (0.0, "")
    for name, column in columns.items():
        if name not in used and (agreement := groups.agreement(column)) > 1.5 * column.chance + 0.01:
            best = max(best, (agreement * float(np.log(agreement / column.chance)), name))
    return best


def _is_steady(values: Floats, groups: RowGroups) -> bool:
    from scipy.stats import rankdata  # slow to import, and only a fit needs it

    first, second = groups.pairs
    both = np.isfinite(values[first]) & np.isfinite(values[second])
    if both.sum() < FEW_VALUES:
        return False
    ranks = rankdata(np.r_[values[first[both]], values[second[both]]]).reshape(2, -1)
    return bool(np.mean(np.diff(ranks, axis=0) ** 2) / 2 < STEADY * ranks.var())


def _unrelated(values: Floats) -> int:
    """How many columns are left once those that are sums, products or rescalings of others are set aside."""
    from scipy.stats import rankdata

    values = values[:, np.isfinite(values).mean(axis=0) > 0.5]
    values = values[np.isfinite(values).all(axis=1)][:2000]
    if len(values) < 2 or values.shape[1] < 2:
        return 0
    values = values / np.abs(values).max(axis=0).clip(1e-300)
    scores = ndtri(rankdata(values, axis=0) / (len(values) + 1))
    counts = []
    for view in (values, np.log(np.abs(values) + 1e-9), scores):
        view = (view - view.mean(axis=0)) / view.std(axis=0).clip(1e-300)
        counts.append(int((np.linalg.eigvalsh(view.T @ view / len(view)) > 1e-3).sum()))
    return min(counts)
