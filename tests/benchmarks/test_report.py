from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from benchmarks.baselines import BASELINES
from benchmarks.comparison.plan import BaselineResult, Counts, plan
from benchmarks.comparison.report import BaselineFindings, comparison, traced
from benchmarks.data import HIGGS, HOUSE
from benchmarks.protocol import auc


def result(attack, index=0, score=12.0, best_wrong=4.0, **changes):
    made = BaselineResult(
        HOUSE, "b2mark", attack, index, strength=0.6, model="m", owners=100_000, rows=100, seconds=1.0,
        score=score, best_wrong=best_wrong, wrong=0, rank=1, traced=score is not None and score > 7,
    )  # fmt: skip
    return replace(made, **changes)


def test_auc_is_scikit_learns_with_ties():
    positives, negatives = np.random.default_rng(0).integers(6, size=(2, 40)) + np.array([[1], [0]])
    expected = roc_auc_score([1] * 40 + [0] * 40, np.r_[positives, negatives])
    assert auc(list(positives), list(negatives)) == pytest.approx(expected)


def test_det_takes_the_best_of_all_keys_and_tra_the_owners_own():
    controls = [result("unmarked", score=None, best_wrong=4.5), result("bystander", best_wrong=4.2)]
    findings = BaselineFindings([*controls, result("tvae", score=2.0, best_wrong=4.8)])
    assert findings.aucs(HOUSE, "b2mark", "tvae") == (1.0, 0.0)
    assert traced(findings.of(HOUSE, "b2mark", "tvae")) == "0 of 1"


def test_tuning_trials_and_those_of_an_older_model_or_strength_are_not_reported():
    stale = [result("none", 0, model="old"), result("none", 1, strength=0.3)]
    findings = BaselineFindings([*stale, result("none", 2), result("none", 3, stage="tune", strength=2.0)])
    assert [r.index for r in findings.main] == [2]


def test_the_plan_can_do_fifty_of_everything():
    tables = [HOUSE, HIGGS]
    full = {trial for _, part in plan(Counts.full(), tables) for trial in part}
    for attack in ("tvae", "noise:0.6", "unmarked", "bystander"):
        assert sum(trial.attack == attack for trial in full) == 50 * len(BASELINES) * len(tables)


def test_a_baselines_row_counts_its_trials_and_leaves_out_what_was_not_run():
    edited = [result("round:2", 0), result("noise:0.3", 0, score=3.0, wrong=2)]
    tables = comparison([result("none", mle=0.6, mle_unmarked=0.605), *edited])
    assert tables["overall"].splitlines()[2:] == ["| B2Mark | 0.005 | 1 of 1 | 1 of 2 | 1 of 3 |"]
    assert "B2Mark" not in tables["retrained"]
