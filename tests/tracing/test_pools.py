"""Pools are decoded jointly, and every finding keeps its rate over fresh secrets."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.calibration import false_findings
from ramark_spark.auditing import edits
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread import bound, pools

pytestmark = pytest.mark.slow

SPREAD, SECRET = scheme_named("spread"), Secret(b"pools")


@pytest.fixture(scope="module")
def world(small_model):
    model = Model.load(small_model)
    rehearsal = Rehearsal(model, SECRET, SPREAD, 1000)
    releases = [
        rehearsal.release(owner, 4096, bytes([owner]), 1.5, digits=False, ends=False) for owner in range(10)
    ]
    return SimpleNamespace(model=model, rehearsal=rehearsal, releases=releases)


def test_cancelling_the_others_raises_every_members_score(world, monkeypatch):
    pooled = edits.pool(world.releases)
    joint = world.rehearsal.trace(pooled, 1e-6)
    monkeypatch.setattr(pools, "_MOST_CANCELLED", 0)
    single = world.rehearsal.trace(pooled, 1e-6)
    assert set(joint.named) == set(range(10))
    assert np.mean(joint.scores[:10]) > 1.1 * np.mean(single.scores[:10])


def test_a_small_share_beside_a_large_one_is_named(world):
    pooled = edits.pool([world.releases[0], world.releases[1][:2000], world.releases[2][:1000]])
    assert set(world.rehearsal.trace(pooled, 1e-6).named) == {0, 1, 2}


def test_a_pool_too_thin_to_name_anyone_is_shown_to_derive(world):
    decision = world.rehearsal.trace(edits.pool(world.releases, rows=800), 1e-6)
    assert not decision.named
    assert decision.derived_log10_p < -6
    assert "derives from the recipients' copies" in decision.doubt


def test_the_evidence_is_the_same_under_two_secrets(world, monkeypatch):
    seen, score = [], bound.CodeScorer.of
    monkeypatch.setattr(bound.CodeScorer, "of", lambda *weights: seen.extend(weights) or score(*weights))
    suspect, evidence = edits.uniform_noise(world.releases[0], 0.2), []
    for secret in (SECRET, Secret(b"another")):
        seen.clear()
        decision = Rehearsal(world.model, secret, SPREAD, 50).trace(suspect, 1e-6)
        assert list(decision.named) == ([0] if secret is SECRET else [])
        evidence.append(np.stack([weights.bits for weights in seen[:3]]))
    assert evidence[0].any(axis=1).all()
    np.testing.assert_array_equal(*evidence)


@pytest.mark.parametrize("kind", ["pooled", "two columns"])
def test_false_findings_keep_their_rates(world, kind):
    table = (
        edits.pool(world.releases[:3]) if kind == "pooled" else world.releases[0].select(["score", "risk"])
    )
    guilty = SPREAD.keys(world.model.profile, SECRET, world.model.dataset_id, ["0", "1", "2"]).fetch(range(3))
    counts = false_findings(
        table, world.model.profile, guilty if kind == "pooled" else None, secrets=100, rates=[0.3]
    )[0.3]
    assert counts["names"] > 0  # the rate is loose enough to count
    assert max(counts.values()) <= 0.3 * 100
