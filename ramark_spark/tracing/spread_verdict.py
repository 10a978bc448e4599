"""The verdict under `spread`: every owner whose score passes the proved bound is named."""

import numpy as np

from ramark_spark.marks import spread
from ramark_spark.tracing.case import Case, Judgement, Keys, histogram
from ramark_spark.tracing.evidence import spread_kernel, weigh_evidence

_HEADROOM = 1.5
"""A table is cleared only if a release of its size would have passed the threshold by this much."""


def judge_spread(case: Case, keys: Keys, tests: int, false_alarm: float) -> Judgement:
    """`tests` counts every (owner, data set, scheme) that the verdict tries."""
    kernel = spread_kernel(case.aligned)
    totals = case.fold(kernel, lambda: kernel.of_cells(case.aligned.located))
    evidence = weigh_evidence(case.aligned, kernel, totals)
    scorers = [spread.CodeScorer.of(weights) for weights in evidence.views]
    scores = keys.scores(lambda material: np.max([score(material) for score in scorers], axis=0))
    tests *= len(scorers)  # an owner's score is the best of the views, so each view is a test
    threshold = spread.threshold(false_alarm, tests)
    named = {int(i): spread.log10_bound(float(scores[i]), tests) for i in np.flatnonzero(scores >= threshold)}

    doubt, clear_below = None, evidence.expected_score - _HEADROOM
    if threshold > clear_below:
        profile = case.aligned.profile
        doubt = (
            f"too few rows or columns: with {case.rows:,} {'distinct ' * case.deduplicated}rows and "
            f"{len(case.aligned.kept)} of the {len(profile.columns)} marked columns, an unedited release "
            f"would score about {evidence.expected_score:.1f}, and {threshold:.1f} names an owner"
        )
    pictures = {}
    if named:
        # Only how many bits agree by how much. Which bits they are is the key.
        best = keys.fetch([int(scores.argmax())])
        weights = evidence.views[int(np.argmax([score(best)[0] for score in scorers]))]
        agreement = spread.code_signs(best[0], len(weights)) * weights / np.sqrt(np.mean(weights**2))
        pictures["agreement"] = histogram(agreement, 20)
    return Judgement(
        scores, named, threshold, doubt, [*case.row_edits, *evidence.edits], pictures, clear_below
    )
