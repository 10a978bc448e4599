"""Releases at the present period: what they survive, what is cleared, and how often innocents are named."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import binom

from benchmarks.calibration import false_findings
from ramark_spark import fit, owners, release
from ramark_spark.auditing import edits
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Secret
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.sinusoid import chance
from ramark_spark.schemes.sinusoid.contrast import contrast_of
from ramark_spark.schemes.sinusoid.key import directions
from ramark_spark.schemes.sinusoid.verdict import WaveEvidence, decide_sinusoid
from ramark_spark.schemes.sinusoid.view import SinusoidView
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.views import in_memory
from tests.tiers import full_except

SINUSOID, SECRET, ROWS = scheme_named("sinusoid"), Secret(b"sinusoids"), 8192


@pytest.fixture(scope="module")
def model(small_model):
    return Model.load(small_model)


@pytest.fixture(scope="module")
def rehearsal(model):
    return Rehearsal(model, SECRET, SINUSOID, owners=1000)


@pytest.fixture(scope="module")
def leaks(rehearsal):
    return [rehearsal.release(owner, ROWS, b"%d" % owner) for owner in range(2)]


EDITS = {
    "noise": lambda t: edits.uniform_noise(t, 0.1),
    "clipped": lambda t: edits.clip_tails(t, 0.05),
    "new units": edits.change_units,
    "few rows": lambda t: t[:800],
    "a column deleted": lambda t: t.drop_columns("spend"),
    "a sign changed": lambda t: t.set_column(3, "score", [-t["score"].to_numpy()]),
    "doubled with made-up rows": lambda t: edits.insert_rows(t, 1.0),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_leak_names_its_owner(rehearsal, leaks, edit):
    assert list(rehearsal.trace(EDITS[edit](leaks[0]), 1e-6).named) == [0]


def test_detail_that_a_generator_has_lost_is_not_taken_for_a_wave():
    """The reference is two clusters, and the suspect a normal table with the same correlations."""
    random = np.random.default_rng(0)
    values = (
        random.normal(size=(6, 20_000)) + 2 * random.choice([-1, 1], 20_000) * (np.arange(6) < 3)[:, None]
    )
    values[3:] *= np.where(values[0] > 0, 2, 0.3)
    columns = [Column.of(f"c{j}", each) for j, each in enumerate(values)]
    profile = Profile.build(columns, list(values), list(range(6)))
    table = pa.table(list(values), names=profile.names)

    def share_of_reference(suspect):
        (_, matched), *_ = match_all(in_memory(suspect), [profile], lambda each: each)[0]
        return -contrast_of(SinusoidView(matched, SINUSOID.mapping)).weights.clip(max=0).sum()

    assert share_of_reference(table) > 0.9
    assert share_of_reference(edits.gaussian_copula(table)) < 0.3


@pytest.mark.parametrize("owner", full_except(range(3), 0))
def test_the_narrowing_outlives_a_generator_that_loses_the_wave_and_blurs_some_columns(owner):
    random = np.random.default_rng(owner)
    loadings = np.hstack([random.normal(size=(16, 4)), 0.6 * np.eye(16)])
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    values = loadings @ random.normal(size=(20, 20_000))
    columns = [Column.of(f"c{j}", each) for j, each in enumerate(values)]
    profile = Profile.build(columns, list(values), list(range(16)))
    keys = SINUSOID.keys(profile, SECRET, "factors", [str(each) for each in range(1000)])

    (e_u,), (e_v,) = directions(keys.fetch([owner]))
    x = profile.frame.whitener @ loadings @ random.normal(size=(20, 8000))
    x -= 0.3 * np.outer(e_v, e_v @ x - np.sin(SINUSOID.mapping.wavenumber * e_u @ x))
    copy = np.linalg.cholesky(np.cov(np.linalg.solve(profile.frame.whitener, x))) @ random.normal(
        size=x.shape
    )
    copy[:5] = 0.7 * copy[:5] + 0.7 * random.normal(size=(5, 8000))

    suspect = in_memory(pa.table(list(copy), names=profile.names))
    (_, matched), *_ = match_all(suspect, [profile], lambda each: each)[0]
    evidence = WaveEvidence(matched, SINUSOID.mapping)
    decision = decide_sinusoid(evidence, keys, Budget(1e-6, 1000, tuple(range(20))), 2.5)
    assert [*decision.named, *decision.leads] == [owner]
    by_the_wave = -np.log10(chance.proved_chance(keys.fetch([owner])[0], evidence.rough, evidence.close))
    assert decision.scores[owner] > by_the_wave + 1


def test_both_members_of_a_pool_are_found(rehearsal, leaks):
    """Keys near the one with the taller wave outscore the other, who may be only a lead at any strength."""
    decision = rehearsal.trace(edits.pool(leaks), 1e-6)
    assert decision.named and sorted([*decision.named, *decision.leads]) == [0, 1]


def test_an_owner_whom_the_ledger_lacks_needs_a_higher_score(rehearsal, leaks):
    listed, unlisted = (rehearsal.trace(leaks[0], 1e-6, recipients=[each]) for each in (0, 5))
    assert listed.scores[0] == unlisted.scores[0]
    assert unlisted.named[0] == pytest.approx(np.log10(1000 / 0.1) - unlisted.scores[0])
    assert listed.named[0] < unlisted.named[0] - 3


def test_a_recipient_who_falls_short_is_a_lead(rehearsal, leaks):
    decision = rehearsal.trace(leaks[0], 1e-40)
    assert (decision.named, list(decision.leads)) == ({}, [0])
    assert "more than is usual" in decision.doubt


@pytest.mark.full
def test_a_large_pool_is_not_cleared(rehearsal):
    decision = rehearsal.trace(edits.pool([rehearsal.release(i, 1024, b"%d" % i) for i in range(8)]), 1e-6)
    assert decision.named or decision.doubt


@pytest.mark.parametrize("kind", ["pooled", "three columns"])
def test_false_findings_keep_their_rates(model, leaks, kind, monkeypatch):
    monkeypatch.setattr(chance, "DRAWS", 256)
    monkeypatch.setattr(chance, "STRATUM", 32)
    guilty = SINUSOID.keys(model.profile, SECRET, model.dataset_id, ["0", "1"]).fetch(range(2))
    table = edits.pool(leaks) if kind == "pooled" else leaks[0].select(["score", "risk", "rate"])
    counts = false_findings(
        table[:4000], model.profile, guilty if kind == "pooled" else None, secrets=100, rates=[0.3],
        owners=40, scheme="sinusoid",
    )[0.3]  # fmt: skip
    assert counts["names"] > 0  # the rate is loose enough to count
    assert max(counts.values()) <= binom.isf(0.01, 100, 0.3)


@pytest.mark.full
def test_a_narrow_table_says_that_it_cannot_name_anybody(small_table, tmp_path):
    narrow = fit(small_table[:2000].select(["score", "risk", "rate"]), tmp_path / "model", steps=30)
    owners.add(["acme"], tmp_path / "registry")
    result = release(narrow, tmp_path / "registry", "acme", 2000, tmp_path / "out", scheme="sinusoid")
    assert not result.traceable
    assert "3 continuous columns leave too few sinusoid keys" in result.advice
