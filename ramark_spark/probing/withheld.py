"""Questions about a withheld table: its own rows, of which each owner's key chose some to stay behind.

A model fits the rows that it was given better. So each row's fit weighs the lot that the row lies in, and the
carriers that make it likely to go out. Neither the questions nor the weights see a key.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ramark_spark.copies.columns import located, locator_of, readable
from ramark_spark.copies.reserve import RESERVE, looked_up, patterns_of, reserve_rows
from ramark_spark.copies.settings import SHARE
from ramark_spark.copies.survey import Survey
from ramark_spark.copies.withhold import SURE
from ramark_spark.probing.guess import Guesser
from ramark_spark.probing.questions import Notes, Questions
from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.profile import Profile
from ramark_spark.rules.sheet import Mask
from ramark_spark.schemes.spread.layers import LAYERS, KeyLayout
from ramark_spark.schemes.spread.layers.layer import Layer, Weights
from ramark_spark.schemes.spread.layers.lots.draw import BY_LOT, Lots
from ramark_spark.schemes.spread.layers.lots.layer import LotsLayer

OF_A_TABLE = 50_000
"""By default at most so many questions are asked."""
_FEWEST_KNOWN = 0.02
"""A table is a data set's source if it has this share of the reference's rows."""
_FEWEST_DUE = 3
_SLOPE = (1 - SURE) * NormalDist().pdf(NormalDist().inv_cdf((SHARE - BY_LOT - RESERVE) / (1 - SURE)))
"""A row's chance of going out rises by about this much for each deviation of its likelihood."""


@dataclass(frozen=True, repr=False)
class Withheld:
    """This is a withheld data set, as the rows of a source's sample are found in it."""

    profile: Profile
    places: Indices
    """Each sampled row has its place in the reference, or -1 if its cells are not those of exactly one."""

    @classmethod
    def of(cls, profile: Profile, survey: Survey) -> "Withheld | None":
        if len(present := readable(profile, survey)) < 2:
            return None
        patterns, first, copies = np.unique(patterns_of(profile.reference[present]), True, False, True)
        sampled = patterns_of(located(locator_of(profile, survey), survey.sample)[present])
        places, is_found = looked_up(sampled, patterns)
        places = np.where(is_found & (copies[places] == 1), first[places], -1)
        own, found = cls(profile, places), len(np.unique(places))
        # Which rows a copy has depends on its owner's key, so a source must have the reserve.
        due = found / len(patterns) * np.sum((first < reserve_rows(profile)) & (copies == 1))
        is_a_copy = due >= _FEWEST_DUE and not own.is_reserved.any()
        return own if found > _FEWEST_KNOWN * len(patterns) and not is_a_copy else None

    @property
    def is_reserved(self) -> Mask:
        return (self.places >= 0) & (self.places < reserve_rows(self.profile))

    @property
    def lots(self) -> Lots | None:
        return Lots(**own) if (own := self.profile.layers.get(LotsLayer.name)) else None

    @property
    def lot_of(self) -> Indices:
        """Return each sampled row's lot, or -1."""
        size = self.profile.reference.shape[1]
        return (self.lots.of_rows(size) if self.lots else np.full(size + 1, -1))[self.places]

    def weights(self, rows: Indices, fits: Floats) -> Weights:
        """Return the weights on a key, from the `fits` of these sampled rows."""
        profile, layout = self.profile, KeyLayout.of(self.profile)
        places, lots = self.places[rows], self.lot_of[rows]
        is_free = (places >= 0) & (lots < 0)
        own = fits[is_free] - fits[is_free].sum() / max(1, is_free.sum())
        on_carriers = profile.basis.likelihood_sums(
            profile.reference[:, places[is_free]], profile.cosines, own
        )
        parts: dict[Layer, Floats | Weights] = {LAYERS[0]: _SLOPE * on_carriers}
        for layer in layout.spans:
            if isinstance(layer, LotsLayer) and (draw := self.lots):
                merits = np.bincount(lots[lots >= 0], fits[lots >= 0], draw.count)
                parts[layer] = draw.weights(merits.astype(float))
        return layout.weights(parts)


def questions_about(survey: Survey, datasets: Sequence[Withheld], target: str, most: int) -> Questions:
    """Ask about the data sets' rows, but about none of a reserve, which must stay unseen."""
    sample = survey.sample
    features = dict.fromkeys(name for each in datasets for name in each.profile.names)
    guesser = Guesser.of(sample, target, [name for name in features if name in sample.column_names])
    guesses = guesser.out_of_fold(sample)
    # A pair of lots is a fair coin, which moves a row's chance of going out by a half.
    worth = np.max([np.where(d.lot_of >= 0, 0.5, _SLOPE) * (d.places >= 0) for d in datasets], axis=0)
    worth *= np.abs(guesses.surprise) * ~np.any([each.is_reserved for each in datasets], axis=0)
    return Questions.of(sample.drop_columns(target), guesses, worth, most, row=survey.hashes)


def rows_asked(notes: Notes, survey: Survey) -> tuple[Indices, Mask]:
    """Return the place in the sample of each question's row, and whether the source still has it."""
    order = np.argsort(survey.hashes)
    places, is_found = looked_up(notes["row"], survey.hashes[order])
    return order[places], is_found
