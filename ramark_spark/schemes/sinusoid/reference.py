"""Rows of the reference, edited as the suspect seems to have been. No key takes part."""

from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import NULL, CellMatrix, Floats, Singles, cell_mass
from ramark_spark.profile.frame import normal_scores
from ramark_spark.schemes.sinusoid.view import SinusoidView
from ramark_spark.tracing.edits import channels
from ramark_spark.tracing.edits.filters import kept_rows

_GROUPS = 16


@dataclass(frozen=True)
class Reference:
    scores: Singles
    """Shape (the suspect's columns in the frame, rows): normal scores, as the suspect would hold them."""
    weights: Singles
    """The rows' weights add up to 1."""
    projection: Floats
    """Shape (frame, columns): the regression of a row's unedited place in the frame on these scores."""


def edited_reference(view: SinusoidView, most: int) -> Reference:
    aligned, model = view.matched.aligned, view.edit_model
    frame, random = aligned.profile.frame, np.random.default_rng(0)
    everything, kept_weights = kept_rows(aligned, model.keep, most)
    weights = np.ones(everything.shape[1]) if kept_weights is None else kept_weights
    weights = (weights / weights.sum()).astype(np.float32)
    cells = everything[[aligned.kept[i] for i in view.places]]

    moments = np.stack([_channel(view, place) for place in range(len(cells))])
    deviations = np.sqrt((moments[:, :, 1] - moments[:, :, 0] ** 2).clip(0))
    scores = normal_scores(cells, moments[:, :, 0])
    scores += normal_scores(cells, deviations) * random.standard_normal(cells.shape, np.float32)

    tables = np.stack([aligned.profile.columns[j].cells.normal_scores() for j in frame.columns])
    unedited, weighted = normal_scores(everything[frame.columns], tables), (scores * weights).T
    covariance, joint = ((each @ weighted).astype(np.float64) for each in (scores, unedited))
    projection = frame.whitener @ joint @ np.linalg.pinv(covariance, 1e-4, hermitian=True)

    if model.foreign is not None:
        share, foreign = _made_up_rows(view, cells, weights, random)
        is_foreign = random.random(len(weights)) < share
        scores[:, is_foreign] = normal_scores(foreign, view.tables)[:, is_foreign]
        weights = np.where(is_foreign, np.float32(1 / len(weights)), weights)
    return Reference(scores, weights / weights.sum(), projection)


def _channel(view: SinusoidView, place: int) -> Floats:
    """Shape (256, 2): the mean and mean square of the suspect's score, for each cell of the reference."""
    aligned, model, i = view.matched.aligned, view.edit_model, view.places[place]
    original, column, mass = aligned.originals[i], aligned.columns[i], model.masses[i]
    powers = np.column_stack([view.tables[place], view.tables[place] ** 2])
    edit = model.column_edits.get(i, "")
    if model.row_edits:  # the view has put the suspect's values into the reference's own cells
        return powers
    if "noise" in edit and (noise := channels.estimate_noise(original, mass, column)):
        moments = noise.through(original, mass, column.cells, powers)
    elif "reversed" in edit:
        moments = channels.by_reversed_rank(mass, column.cells, powers)
    elif edit:
        moments = channels.by_value(original, column.cells, powers)
    else:
        moments = channels.by_rank(mass, column.cells, powers)
    moments[NULL] = 0
    return moments


def _made_up_rows(
    view: SinusoidView, cells: CellMatrix, weights: Singles, random: np.random.Generator
) -> tuple[float, CellMatrix]:
    """Return the made-up rows' share of the suspect, and rows like them, with independent columns.

    Where a column has none of them, its share of the suspect is the reference's times that of genuine rows.
    """
    seen = np.stack([cell_mass(column) for column in view.located])
    masses = np.stack([cell_mass(column, weights.astype(np.float64)) for column in cells])
    genuine = []
    for shares, mass in zip(seen, masses, strict=True):
        groups = ((np.cumsum(mass) - mass / 2) * _GROUPS).astype(np.intp).clip(0, _GROUPS - 1)
        expected = np.bincount(groups, mass)
        ratios = np.bincount(groups, shares)[expected > 0.02] / expected[expected > 0.02]
        genuine.append(np.mean(ratios[ratios <= 1.15 * ratios.min()]) if len(ratios) else 1.0)
    share = float(np.clip(1 - np.quantile(genuine, 0.3), 0, 1))
    excess = (seen - (1 - share) * masses).clip(1e-12)
    drawn = [random.choice(NULL + 1, len(weights), p=each / each.sum()) for each in excess]
    return share, np.array(drawn, np.uint8)
