"""The verdict at the short period. It is empirical: the FAP assumes white noise, and tables have trends.

The best key is named only if it passes two tests, each an exponential tail fitted to innocent keys' scores:
1. It scores higher than any key does on unmarked samples of the suspect's size.
2. It stands clear of the runner-up on the suspect itself. Keys close to the true one also see its sinusoid,
   and under an exponential tail the lead of the best of any number of keys is itself exponential.
"""

import math
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.frame import normal_scores
from ramark_spark.profile.keys import Keys, Material, decoy_material
from ramark_spark.schemes.sinusoid.binning import SinusoidScorer
from ramark_spark.schemes.sinusoid.key import SHORT_STRENGTH, Mapping
from ramark_spark.schemes.sinusoid.view import SinusoidView
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision

SCREEN_ROWS = 32_768
SHORTLIST = 512
_KEYS_A_PASS = 8192
_FEWEST_RIVALS = 4096
_TAIL = 48


@dataclass(frozen=True)
class _Scoring(SinusoidView):
    """This view scores keys by their -log10 FAP."""

    def exact_scores(self, material: Material) -> Floats:
        blocks = (material[start : start + _KEYS_A_PASS] for start in range(0, len(material), _KEYS_A_PASS))
        return np.concatenate(
            [[], *(self.binning.scores(self.sums(block), self.matched.rows) for block in blocks)]
        )

    def screening_scores(self, material: Material) -> Floats:
        """Score keys on a uniform sample, which is exact for a table of at most SCREEN_ROWS rows."""
        located = self.located
        if located.shape[1] > SCREEN_ROWS:
            located = located[:, np.linspace(0, located.shape[1] - 1, SCREEN_ROWS).astype(np.intp)]
        scorer = SinusoidScorer(self.binning, normal_scores(located, self.tables))
        return self.matched.suspect.score_keys(scorer, material)

    def unmarked_scores(self) -> Floats:
        """Decoy keys on four slices of the reference, each of the suspect's size if there is that much."""
        aligned = self.matched.aligned
        reference = aligned.reference[self.places]
        tables = np.stack([aligned.originals[i].cells.normal_scores() for i in self.places])
        rows = min(self.matched.rows, reference.shape[1])
        decoys = decoy_material(_FEWEST_RIVALS, aligned.profile.frame.key_bytes)

        def score(part: int) -> Floats:
            start = part * (reference.shape[1] - rows) // 3
            scores = normal_scores(reference[:, start : start + rows], tables)
            return SinusoidScorer(self.binning, scores)(decoys[part::4])

        return np.concatenate(list(threaded_map(score, range(4))))


def decide_empirically(
    matched: MatchedSuspect,
    keys: Keys,
    budget: Budget,
    weakest: float,
    *,
    mapping: Mapping,
    exhaustive: bool = False,
) -> Decision:
    view, frame = _Scoring(matched, mapping), matched.aligned.profile.frame
    floor, floor_scale = _tail(view.unmarked_scores()) if len(view.places) >= 2 else (0.0, 1.0)
    log_rate = math.log(budget.false_alarm)

    def threshold_for(tests: float) -> float:
        return floor + floor_scale * (math.log(tests * _TAIL / _FEWEST_RIVALS) - log_rate)

    thresholds = threshold_for(budget.tests_of_recipient), threshold_for(budget.tests_of_other)
    doubt, fewest = None, round(limits.ROWS_OF_A_SHORT_SINUSOID * max(1, SHORT_STRENGTH / weakest) ** 2)
    if matched.rows < fewest or len(view.places) < len(frame.columns):
        doubt = (
            f"too few rows or columns: a sinusoid needs about {fewest:,} rows and all of its "
            f"{len(frame.columns)} columns, and the table has {matched.rows:,} and {len(view.places)}"
        )
    if len(view.places) < 2 or keys.count == 0:
        return Decision(np.zeros(keys.count), {}, *thresholds, doubt)
    if edits := view.edit_model.edits:
        doubt = doubt or f"the table seems edited ({edits[0]}), and a sinusoid may not survive that"

    # Decoys fill a small registry up to a crowd. They come after the owners.
    decoys = decoy_material(max(0, _FEWEST_RIVALS - keys.count), frame.key_bytes)
    scores, exact = _score_crowd(view, keys, decoys, exhaustive)
    ranked = exact[np.argsort(-scores[exact], kind="stable")]
    best, gap = int(ranked[0]), scores[ranked[0]] - scores[ranked[1]]
    _, rival_scale = _tail(scores[ranked[1:]])
    trials = math.log(budget.key_sets * max(1.0, budget.owners / keys.count))
    threshold = thresholds[0 if best in budget.recipients else 1]
    log_p = max(log_rate - (scores[best] - threshold) / floor_scale, trials - gap / rival_scale)

    named, measures, pictures = {}, {}, {}
    if best < keys.count and log_p <= log_rate:
        named[best] = float(log_p / math.log(10))
        (signal,) = view.signals(keys.fetch([best]))
        measures[best], pictures = signal.measures(), signal.pictures()
    elif scores[best] >= threshold:
        doubt = (
            "a sinusoid seems to be present, but several keys fit it and cannot be told apart; "
            "that takes more continuous columns, or a table that is less edited"
        )
    elif not doubt:
        doubt = view.erasure(
            keys.fetch(budget.among(keys.count)), limits.SHORT_SHRINKAGE * min(weakest, SHORT_STRENGTH)
        )
    clear_of_rival = float(scores[ranked[1]] + rival_scale * (trials - log_rate))
    return Decision(
        scores[: keys.count], named, max(thresholds[0], clear_of_rival), max(thresholds[1], clear_of_rival),
        doubt, [*matched.row_edits, *edits], pictures, measures=measures,
    )  # fmt: skip


def _score_crowd(view: _Scoring, keys: Keys, decoys: Material, exhaustive: bool) -> tuple[Floats, Indices]:
    """Every key's score, and which of them come from every row."""
    is_sampled = view.matched.rows > min(SCREEN_ROWS, view.matched.aligned.rows)
    score = view.exact_scores if exhaustive and is_sampled else view.screening_scores
    scores = np.concatenate([keys.scores(score), score(decoys) if len(decoys) else []])
    if exhaustive or not is_sampled:
        return scores, np.arange(len(scores))
    shortlist = np.sort(np.argpartition(-scores, SHORTLIST)[:SHORTLIST])
    owned = shortlist < keys.count
    material = np.concatenate([keys.fetch(shortlist[owned]), decoys[shortlist[~owned] - keys.count]])
    scores[shortlist] = view.exact_scores(material)
    return scores, shortlist


def _tail(scores: Floats) -> tuple[float, float]:
    """Where the highest few scores begin, and their mean excess over that."""
    highest = np.sort(scores)[-_TAIL - 1 :]
    # White noise gives -log10 FAP a scale of 1 / ln 10, and nothing is tamer than that.
    return float(highest[0]), max(float((highest[1:] - highest[0]).mean()), 1 / math.log(10))
