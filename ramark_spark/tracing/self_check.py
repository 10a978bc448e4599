"""A release traces its own rows before anyone relies on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ramark_spark.profile.keys import Keys, decoy_material
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.scheme import Scheme
from ramark_spark.tracing.verdict import decide_table

CHECK_ROWS = 65_536
FALSE_ALARM = 1e-6
_FOR_EDITS = 2.0
"""Ordinary edits leave about half of a score."""
_LIKELY = 1.0
"""A score varies by about this much from leak to leak."""


@dataclass(frozen=True)
class Margin:
    score: float
    threshold: float
    traceable: bool
    advice: str | None
    lasting_score: float | None = None
    """The score without the layers that lie in single rows. It is None if the mark has no such layer."""


def check_release(table: pa.Table, profile: Profile, scheme: Scheme, mark: Mark, budget: Budget) -> Margin:
    """The owner's score under a trace's `budget`. Decoys stand in for the others, so no secret is needed."""
    rivals = decoy_material(min(budget.owners - 1, scheme.rivals), len(mark.material))
    keys = Keys.given(np.concatenate([np.frombuffer(mark.material, np.uint8)[None], rivals]))
    as_first = replace(budget, recipients=tuple(range(len(budget.recipients))))
    decision = decide_table(table, profile, scheme, keys, as_first, mark.strength, mark.spared)
    score, threshold = float(decision.scores[0]), decision.threshold
    if math.isinf(threshold):  # nothing could be scored; this is where a standard normal score would pass
        threshold = math.sqrt(2 * math.log(budget.tests_of_recipient / budget.false_alarm))
    lasting = None if decision.lasting is None else float(decision.lasting[0])
    traceable, after_edits = 0 in decision.named, score if lasting is None else lasting
    if traceable and after_edits >= 1.3 * threshold:
        return Margin(score, threshold, True, None, lasting)
    opening = (
        "The margin is thin, and an edited copy may not trace." if traceable else "The mark is too faint."
    )
    remedy = scheme.remedy(profile, table.num_rows, mark.strength, threshold)
    return Margin(score, threshold, traceable, f"{opening} {remedy}", lasting)


def rows_needed(margin: Margin, rows: int, bits_a_row: float) -> int | None:
    """Return about how many unedited rows name the owner, given the `margin` of so many `rows`.

    A threshold t takes t^2 / (2 ln 2) bits. Without bits in every row, a score's square grows with the rows.
    A part scores about half of its share of that, since it has luck that the whole table does not.
    """
    if not margin.traceable:
        return None
    by_score = 2 * rows * ((margin.threshold + _LIKELY) / margin.score) ** 2
    by_bits = (margin.threshold + _LIKELY) ** 2 / math.log(4) / bits_a_row if bits_a_row else math.inf
    return min(rows, math.ceil(min(by_score, by_bits)))


def survival(margin: Margin, scores_after: Mapping[str, float]) -> str:
    """Say in one sentence what the mark should survive. `scores_after` are the scheme's forecasts."""
    if not margin.traceable:
        return "It is not expected to survive anything."
    lasting = margin.score if margin.lasting_score is None else margin.lasting_score
    if lasting < margin.threshold:
        return "It is expected to be traced only while its rows are as they were given."
    outcomes = {"ordinary edits": lasting >= _FOR_EDITS * margin.threshold} | {
        name: is_expected(min(score, lasting), margin.threshold) for name, score in scores_after.items()
    }
    passed, failed = ([name for name, each in outcomes.items() if each == kind] for kind in (True, False))
    clauses = [f"expected to survive {_listed(passed or ['light edits'], 'and')}"]
    if failed:
        clauses.append(f"but may not survive {_listed(failed, 'or')}")
    return f"It is {', '.join(clauses)}."


def is_expected(forecast: float, threshold: float) -> bool:
    return forecast >= threshold + _LIKELY


def _listed(names: list[str], word: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {word} {names[-1]}"
