import json

import numpy as np
import pyarrow.csv
import pytest

from benchmarks.survival.overmark import add_own_mark
from ramark_spark.auditing import utility
from ramark_spark.auditing.columns import floats, number_columns
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import Model
from ramark_spark.jobs.audit import audit
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named
from tests.simulated import simulated_table


@pytest.mark.full
def test_an_audit_measures_cost_closeness_and_survival(small_model, small_table, tmp_path):
    pyarrow.csv.write_csv(small_table, tmp_path / "real.csv")
    result = audit(
        small_model,
        tmp_path / "real.csv",
        holdout=simulated_table(1000, seed=1),
        target="risk",
        strength=2,
        budget=0.001,
        rows=3000,
        trials=1,
        owners=1000,
        steps=250,
    )
    survival = {entry.attack: entry for entry in result.survival}
    assert all(survival[attack].traced for attack in ("none", "round:2", "units", "retrain")), str(result)
    assert survival["delete_rows:0.9"].lasting_score < survival["none"].lasting_score
    assert "digits" in survival["none"].layers
    assert "digits" not in {*survival["retrain"].layers, *survival["noise:0.3"].layers}
    assert not any(entry.wrong_owners for entry in result.survival)
    assert min(result.utility.real, result.utility.unmarked, survival["retrain"].utility) > 0.15
    assert result.utility.marked < result.utility.unmarked
    assert (result.utility.strongest_within_budget or 0) < 2
    assert result.marked_fidelity.classifier_auc > result.unmarked_fidelity.classifier_auc
    assert result.closeness.copies == 0
    assert result.closeness.nearer_to_private == pytest.approx(0.5, abs=0.06)
    assert (result.privacy.unseen_rows, result.privacy.concerns) == (1000, [])
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["rows"] == 3000
    assert len(result.to_pandas()) == len(survival)
    assert "Strongest within a budget of 0.001" in str(result)


def test_a_bare_audit_says_what_it_cannot_and_needs_no_secret(
    small_model, small_table, tmp_path, monkeypatch
):
    monkeypatch.delenv("RAMARK_SECRET")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    result = audit(small_model, small_table[:500], rows=50, retrain=False, owners=1000)
    assert result.utility is None
    assert result.closeness.nearer_to_private is None
    assert all(entry.lasting_score < entry.threshold for entry in result.survival if entry.rows <= 50)
    survival = {entry.attack: entry for entry in result.survival}
    few, noisy = survival["few_rows:10"], survival["noise:0.3"]
    assert (few.rows, few.traced, few.layers) == (10, True, ("digits",))
    assert (noisy.traced, noisy.layers) == (False, ())
    (note,) = (note for note in result.notes if "only thanks to last digits" in note)
    assert few.title in note and noisy.title.lower() not in note
    for text in (str(result), result.to_html()):
        assert "by digits (0.0 without digits, lots or ends)" in text
    for words in ("No holdout", "No target", "fitted on 6,000", "MISSED", "Membership:", "held back"):
        assert words in str(result)
    json.dumps(result.to_dict(), allow_nan=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "nothing"}, "learned no column 'nothing'"),
        ({"budget": 1}, "budget"),
        ({"budget": float("nan")}, "budget"),
        ({"rows": 0}, "rows must be"),
        ({"trials": 1.5}, "trials must be"),
        ({"false_alarm": 0}, "false-alarm"),
        ({"scheme": "wave"}, "Unknown scheme"),
        ({"strength": -1}, "strength"),
        ({"holdout": simulated_table(6000)}, "the real table itself"),
        ({"holdout": simulated_table(10)}, "at least 50 rows in the holdout"),
        ({"holdout": simulated_table(100).drop_columns("age")}, "lacks the model's column 'age'"),
    ],
)
def test_bad_input_is_refused(small_model, small_table, options, message):
    with pytest.raises(RamarkError, match=message):
        audit(small_model, small_table, owners=10, **options)


def test_a_second_mark_keeps_every_marginal_and_lowers_the_owners_score(small_model):
    fitted = Model.load(small_model)
    rehearsal = Rehearsal(fitted, Secret(b"s"), scheme_named("spread"), 10)
    leak = rehearsal.release(3, 3000, b"seed", 1.0)
    attacked = add_own_mark(leak, fitted.profile, 0.3)
    for name in number_columns(leak):
        np.testing.assert_array_equal(np.sort(floats(attacked[name])), np.sort(floats(leak[name])))
    assert attacked["tenure"].is_null().equals(leak["tenure"].is_null())
    before, after = floats(leak["score"]), floats(attacked["score"])
    assert np.std(after - before) / before.std() == pytest.approx(0.3, abs=0.15)
    assert rehearsal.trace(attacked, 1e-6).scores[3] < 0.9 * rehearsal.trace(leak, 1e-6).scores[3]


def test_without_the_extra_an_audit_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(utility, "find_spec", lambda name: None)
    with pytest.raises(RamarkError, match=r"needs CatBoost.*pip install 'ramark-spark\[audit\]'"):
        audit("private.parquet", method="withhold")
