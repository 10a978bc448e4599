"""A loose guess at a second data set is passed over, unless it shows something."""

from types import SimpleNamespace

import numpy as np
import pytest

from ramark_spark.results import Pairing
from ramark_spark.schemes import scheme_named
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.conclusion import _doubt
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision
from ramark_spark.tracing.verdict import SchemeTest


def matched_by(by, **found):
    matched = MatchedSuspect(None, None, None, [Pairing(name, name, by) for name in "abc"], 10_000, False)
    decision = Decision(np.zeros(2), {}, 6.0, 7.6, **found)
    budget = Budget(1e-6, 2, (0, 1))
    return SchemeTest(SimpleNamespace(id=by, name=by), scheme_named("spread"), matched, decision, budget)


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        ({"doubt": "too few rows", "derived_log10_p": -0.5}, None),
        ({"doubt": "a lead", "leads": {0: -3.0}}, "a lead (data set guess, spread)"),
        ({"doubt": "it derives", "derived_log10_p": -9.0}, "it derives (data set guess, spread)"),
    ],
)
def test_evidence_under_a_guessed_matching_stops_clearing(found, reason):
    assert _doubt([matched_by("name"), matched_by("guess", **found)], 10_000)[0] == reason
