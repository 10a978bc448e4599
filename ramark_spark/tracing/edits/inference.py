"""Doing to the reference what was done to the suspect.

Edits change a table's own coefficients by far more than a mark does. So each candidate edit is applied to
the reference, and kept if that brings its coefficients closer to the suspect's. No key takes part in the
choice, so however many edits are tried, the bound on false accusation is untouched.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ramark_spark.profile.carriers import Carriers, gram
from ramark_spark.profile.cells import NULL, CellMatrix, Floats, Indices, cell_mass
from ramark_spark.tracing.edits import channels
from ramark_spark.tracing.edits.filters import SEARCH_ROWS, kept_masses, kept_rows, likely_filters
from ramark_spark.tracing.edits.smoothing import copula_coefficients
from ramark_spark.tracing.sample import Aligned

_WORTHWHILE = 0.9
"""An edit is believed if it leaves less than this share of the squared residual."""
FEWEST_CARRIERS = 20
"""Free directions need this many carriers. With fewer, they would explain the mark away."""


@dataclass(frozen=True)
class EditModel:
    aligned: Aligned
    tables: Floats
    """Shape (columns, 256, orders): the suspect's features as expected of each reference cell, centred."""
    keep: Floats
    """The row filters: see `filters`."""
    masses: Floats
    """These are the `kept_masses` under the row filters."""
    foreign: Floats | None = None
    """If foreign rows were added, these are the mean features of the release's own rows, no longer zero."""
    column_edits: dict[int, str] = field(default_factory=dict)
    row_edits: tuple[str, ...] = ()
    credit: float = 1.0
    """The residual counts at this share, where the marginals already speak for a filter."""

    @property
    def edits(self) -> list[str]:
        originals = self.aligned.originals
        return [*self.row_edits, *(f"{originals[j].name}: {edit}" for j, edit in self.column_edits.items())]

    def reference(self, most: int | None = None) -> tuple[CellMatrix, Floats | None]:
        """The rows that pass the filters, in the suspect's columns; and their weights."""
        cells, weights = kept_rows(self.aligned, self.keep, most)
        return cells[self.aligned.kept], weights

    def copula(self, carriers: Carriers) -> Floats:
        """The coefficients of the edited reference's Gaussian copula."""
        return copula_coefficients(carriers, self.tables, self.masses, *self.reference(SEARCH_ROWS))

    def free_directions(self, carriers: Carriers, expected: Floats, copula: Floats) -> Floats:
        """Shape (K, m): ways in which the `expected` coefficients may move by any amount.

        Dilution shrinks all of them alike. Retraining pulls them towards a Gaussian copula's, and fast
        carriers furthest. Foreign rows of share p with independent columns turn coefficients M into
        (1-p) M + (1-p)/p m m'.
        """
        directions = [expected, copula, (expected - copula) * np.log(carriers.order_products)]
        if self.foreign is not None:
            means = self.foreign.T.ravel()
            directions.append(means[carriers.first] * means[carriers.second])
        return np.column_stack(directions)


@dataclass
class _EditSearch:
    aligned: Aligned
    carriers: Carriers
    features: Floats
    observed: Floats
    presence: Floats

    @cached_property
    def importance(self) -> Floats:
        return np.asarray(self.presence**2 / self.carriers.order_products)

    def residual(self, edit_model: EditModel) -> float:
        """Return the misfit that free directions leave, so no edit is credited with a retraining's blur."""
        reference, weights = edit_model.reference(SEARCH_ROWS)
        if weights is not None and weights.sum() ** 2 <= 100 * (weights @ weights):
            return np.inf  # hardly a row of the reference is left
        expected = self.carriers.means(reference, edit_model.tables, weights)
        if len(self.carriers) >= FEWEST_CARRIERS:
            terms = edit_model.free_directions(self.carriers, expected, edit_model.copula(self.carriers))
            scale = np.sqrt(self.importance)
            expected = terms @ np.linalg.lstsq(terms * scale[:, None], self.observed * scale)[0]
        return float(self.importance @ (self.observed - expected) ** 2) * edit_model.credit

    def changed_columns(self, masses: Floats) -> list[int]:
        """List the columns whose marginal differs from the reference's beyond chance and a mark."""
        return [
            j
            for j, (original, column) in enumerate(
                zip(self.aligned.originals, self.aligned.columns, strict=True)
            )
            if channels.misfit(original, masses[j], column) > 1 / len(column.ordered) + 1e-4
            or len(column.cells.mass) > 1.2 * len(original.cells.mass) + 5  # a point mass has dissolved
        ]

    def with_filters(self, edit_model: EditModel) -> EditModel:
        """Reweight the reference, a column at a time, as if rows were kept or dropped by their values."""
        seen = np.stack(
            [
                cell_mass(original.cells.locate(column.values))
                for original, column in zip(self.aligned.originals, self.aligned.columns, strict=True)
            ]
        )
        best = self.residual(edit_model)
        for _ in range(5):
            trials = []
            for j, ratio, credit in likely_filters(self.aligned, edit_model.keep, edit_model.masses, seen):
                keep = edit_model.keep.copy()
                keep[j] *= ratio
                edit = f"rows filtered by {self.aligned.profile.names[j]}"
                trial = _plain(
                    self.aligned, self.features, keep, tuple(dict.fromkeys([*edit_model.row_edits, edit]))
                )
                trial = replace(trial, credit=min(credit, edit_model.credit))
                trials.append((self.residual(trial), trial))
            residual, trial = min(trials, key=lambda entry: entry[0], default=(np.inf, edit_model))
            if residual > _WORTHWHILE * best:
                break
            best, edit_model = residual, trial
        return edit_model

    def with_column_edits(self, edit_model: EditModel) -> EditModel:
        """Choose each changed column's channel, one column at a time, until none gains by another."""
        masses = edit_model.masses
        options = np.stack([edit_model.tables] * 4)
        edits: dict[int, list[str]] = {}
        for j in self.changed_columns(masses):
            original, column, features = self.aligned.originals[j], self.aligned.columns[j], self.features[j]
            if original.labels:
                continue
            edits[j] = ["", "some values replaced", "order reversed"]
            options[1, j] = channels.by_value(original, column.cells, features)
            options[2, j] = channels.by_reversed_rank(masses[j], column.cells, features)
            if noise := channels.estimate_noise(original, masses[j], column):
                options[3, j] = noise.through(original, masses[j], column.cells, features)
                edits[j].append(f"{noise.shape} noise of about {noise.size:.2g} deviations")
        if not edits:
            return edit_model
        options = np.stack([_centred(tables, masses) for tables in options])

        # One product holds the coefficients of every combination of channels.
        count, columns, _, orders = options.shape
        by_order = options.transpose(1, 2, 3, 0).reshape(columns, NULL + 1, orders * count)
        low = int(self.carriers.factors[:, 1].max())
        reference, weights = edit_model.reference(SEARCH_ROWS)
        products = gram(reference, by_order[:, :, : low * count], by_order, weights)
        products = products.reshape(low, count, columns, orders, count, columns)
        pairs = np.maximum(self.carriers.present(reference, weights), 1e-9)
        i, a, j2, b = self.carriers.factors.T

        def residual(choice: Indices) -> float:
            expected = products[a - 1, choice[i], i, b - 1, choice[j2], j2] / pairs
            # Noise is the likelier story, so a stranger one has to be clearly better.
            oddness = 1 + 0.01 * np.isin(choice, (1, 2)).sum()
            return float(self.importance @ (self.observed - expected) ** 2 * oddness)

        def descend(choice: Indices) -> tuple[float, list[int]]:
            for _ in range(3):
                for j, names in edits.items():
                    trials = [
                        residual(np.where(np.arange(columns) == j, k, choice)) for k in range(len(names))
                    ]
                    choice[j] = np.argmin(trials)
            return residual(choice), choice.tolist()

        all_noisy = np.array([3 if len(edits.get(j, ())) == 4 else 0 for j in range(columns)])
        _, choice = min(descend(np.zeros(columns, np.intp)), descend(all_noisy))
        chosen = {j: names[choice[j]] for j, names in edits.items() if choice[j]}
        return replace(edit_model, tables=options[choice, np.arange(columns)], column_edits=chosen)

    def with_foreign_rows(self, edit_model: EditModel) -> EditModel:
        """Suppose that made-up rows were added, which moves every rank but none of the release's values."""
        masses = edit_model.masses
        tables = np.stack(
            [
                channels.by_value(original, column.cells, features)
                for original, column, features in zip(
                    self.aligned.originals, self.aligned.columns, self.features, strict=True
                )
            ]
        )
        means = np.einsum("jc,jca->ja", masses, tables)
        edits = (*edit_model.row_edits, "made-up rows added")
        return replace(edit_model, tables=_centred(tables, masses), foreign=means, row_edits=edits)


def infer_edits(
    aligned: Aligned, carriers: Carriers, features: Floats, observed: Floats, presence: Floats
) -> EditModel:
    """Find the edits that best explain the `observed` coefficients, each from a share `presence` of rows."""
    search = _EditSearch(aligned, carriers, features, observed, presence)
    best = plain = unedited(aligned, features)
    if not search.changed_columns(plain.masses):
        return plain
    rivals = [search.with_column_edits(plain), search.with_foreign_rows(plain)]
    if (filtered := search.with_filters(plain)) is not plain:
        rivals += [filtered, search.with_column_edits(filtered), search.with_foreign_rows(filtered)]
    to_beat = _WORTHWHILE * search.residual(plain)
    for rival in rivals:
        if (residual := search.residual(rival)) < to_beat:
            best, to_beat = rival, _WORTHWHILE * residual
    return best


def edits_of_sample(aligned: Aligned) -> EditModel:
    """The edits as far as the sample shows them, with no pass over the whole table."""
    carriers, features = aligned.carriers, aligned.features
    presence = carriers.present(aligned.located) / aligned.rows
    return infer_edits(aligned, carriers, features, carriers.means(aligned.located, features), presence)


def unedited(aligned: Aligned, features: Floats | None = None) -> EditModel:
    no_filter = np.ones((len(aligned.profile.columns), NULL + 1))
    return _plain(aligned, aligned.features if features is None else features, no_filter)


def _plain(aligned: Aligned, features: Floats, keep: Floats, row_edits: tuple[str, ...] = ()) -> EditModel:
    """Make the edit model in which every column kept its order, and labels kept their names."""
    masses = kept_masses(aligned, keep)
    tables = [
        channels.by_value(original, column.cells, own)
        if original.labels
        else channels.by_rank(mass, column.cells, own)
        for original, column, mass, own in zip(
            aligned.originals, aligned.columns, masses, features, strict=True
        )
    ]
    return EditModel(aligned, _centred(np.stack(tables), masses), keep, masses, row_edits=row_edits)


def _centred(tables: Floats, masses: Floats) -> Floats:
    centred = tables - np.einsum("jc,jca->ja", masses, tables)[:, None]
    centred[:, NULL] = 0
    return np.asarray(centred)
