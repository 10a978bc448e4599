"""A suspect in the data set's frame, and the per-bin means that a key sees in it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import ndtri

from ramark_spark.profile.carriers import gram
from ramark_spark.profile.cells import CellMatrix, Floats, Singles
from ramark_spark.profile.keys import Material, decoy_material
from ramark_spark.schemes.sinusoid.binning import Binning, fewest_rows
from ramark_spark.schemes.sinusoid.kernel import SinusoidKernel
from ramark_spark.schemes.sinusoid.key import Mapping, directions
from ramark_spark.schemes.sinusoid.periodogram import FEWEST_BINS, log10_fap, power
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import LEAD_RATE
from ramark_spark.tracing.edits.inference import EditModel, edits_of_sample
from ramark_spark.tracing.locator import Locator
from ramark_spark.tracing.matched import MatchedSuspect


@dataclass(frozen=True)
class Signal:
    """One key's mean of v in each bin of u that has enough rows."""

    u: Floats
    means: Floats
    omega: float

    def power_at(self, frequency: float) -> float:
        phase = 2 * np.pi * frequency * self.u
        return float(power(np.cos(phase), np.sin(phase), self.means))

    def measures(self) -> dict[str, float]:
        explained = self.power_at(self.omega)
        return {"power": explained, "log10_fap": float(log10_fap(explained, len(self.u)))}

    def pictures(self) -> dict[str, dict[str, list[float]]]:
        """The means, coarsely rounded, and their periodogram. Neither shows a direction."""
        if len(self.u) < FEWEST_BINS:
            return {}
        frequencies, phase = np.linspace(0.1, 4, 157) * self.omega, 2 * np.pi * self.omega * self.u
        terms = np.column_stack([np.ones(len(phase)), np.cos(phase), np.sin(phase)])
        fitted = terms @ np.linalg.lstsq(terms, self.means)[0]
        return {
            "bin_means": {
                "u": self.u.tolist(),
                "mean": self.means.round(2).tolist(),
                "fitted": fitted.round(3).tolist(),
            },
            "periodogram": {
                "frequency": frequencies.tolist(),
                "power": [round(self.power_at(each), 2) for each in frequencies],
                "omega": [self.omega],
            },
        }


@dataclass(frozen=True)
class SinusoidView:
    matched: MatchedSuspect
    mapping: Mapping

    @cached_property
    def places(self) -> list[int]:
        """Which of the matched columns are in the frame."""
        return [
            i
            for i, j in enumerate(self.matched.aligned.kept)
            if j in self.matched.aligned.profile.frame.columns
        ]

    @cached_property
    def binning(self) -> Binning:
        frame, kept = self.matched.aligned.profile.frame, self.matched.aligned.kept
        return Binning(frame.projection([frame.columns.index(kept[i]) for i in self.places]), self.mapping)

    @cached_property
    def edit_model(self) -> EditModel:
        return edits_of_sample(self.matched.aligned)

    @cached_property
    def locator(self) -> Locator:
        """Locate by the suspect's own ranks, which undoes new units, unless rows were chosen or added."""
        aligned = self.matched.aligned
        own = Locator.of([aligned.columns[i] for i in self.places])
        if not self.edit_model.row_edits:
            return own
        return replace(own, cells=[aligned.originals[i].cells for i in self.places])

    @cached_property
    def located(self) -> CellMatrix:
        if not self.edit_model.row_edits:
            return self.matched.aligned.located[self.places]
        values = (self.matched.aligned.columns[i].values for i in self.places)
        return np.stack([cells.locate(v) for cells, v in zip(self.locator.cells, values, strict=True)])

    @cached_property
    def tables(self) -> Floats:
        return np.stack([cells.normal_scores() for cells in self.locator.cells])

    def fold(self, sums: Callable[[Singles], Floats], shape: tuple[int, ...]) -> Floats:
        """Add up `sums` of the normal scores, which has this `shape`, over every row."""
        kernel = SinusoidKernel(self.locator, self.tables, sums, math.prod(shape))
        return self.matched.fold(kernel, lambda: kernel.of_cells(self.located)).reshape(shape)

    def sums(self, material: Material) -> Floats:
        """`Binning.sums` over every row."""
        return self.fold(partial(self.binning.sums, material=material), (len(material), 2, self.binning.bins))

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The second moments of these columns' normal scores: the unedited reference's, and the suspect's."""
        aligned = self.matched.aligned
        frame = aligned.profile.frame
        present = [frame.columns.index(aligned.kept[i]) for i in self.places]
        own = gram(self.located, self.tables[:, :, None], self.tables[:, :, None]) / self.located.shape[1]
        return frame.correlation[np.ix_(present, present)], own

    def shrinkage(self, material: Material) -> Floats:
        """Return for each key the log of the reference's variance along e_v over the suspect's."""
        along = directions(material)[1] @ self.binning.projection
        before, after = (np.einsum("kd,de,ke->k", along, each, along).clip(1e-12) for each in self.moments)
        return np.asarray(np.log(before / after))

    def signals(self, material: Material) -> list[Signal]:
        signals = []
        for counts, sums in self.sums(material):
            kept = counts >= fewest_rows(self.matched.rows)
            signals.append(Signal(self.binning.u[kept], sums[kept] / counts[kept], self.mapping.omega))
        return signals

    def erasure(self, recipients: Material, expected: float) -> str | None:
        """Why a sinusoid may have been in the table's source, though none is in the table.

        Guidance also narrows the rows along e_v, and a generator that erases the wave still copies that.
        `expected` is the `shrinkage` of the weakest release.
        """
        crowd = self.shrinkage(decoy_material(512, recipients.shape[1]))
        deviations = -ndtri(LEAD_RATE / max(1, len(recipients)))
        usual = crowd.mean() + deviations * crowd.std()
        if len(recipients) and self.shrinkage(recipients).max() > max(usual, 0.0):
            return (
                "the table has the shape of a release under the sinusoid scheme, but not its wave, as after "
                "resampling by a model; the table that it was made from would trace"
            )
        if (deviations + limits.ERASURE_SHOWN_BY) * crowd.std() > expected:
            return (
                "the table's correlations differ too much from the data set's to tell whether a sinusoid was "
                "erased from it; a fuller or less edited copy would help"
            )
        return None
