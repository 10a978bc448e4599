"""A table is cleared only if a mark would have shown in it. Evidence short of a name is kept."""

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.survival.overmark import add_own_mark
from ramark_spark import fit, owners, read_table, release, trace
from ramark_spark.auditing import edits
from ramark_spark.generator.model import Model

pytestmark = pytest.mark.slow

DESTROYED = {
    "every cell swapped": lambda leak, _: edits.swap_cells(leak, 1.0),
    "most cells swapped": lambda leak, _: edits.swap_cells(leak, 0.75),
    "a copula of a few columns": lambda leak, _: edits.gaussian_copula(leak.select(range(6))),
    "drowned in noise": lambda leak, _: edits.gaussian_noise(leak, 3.0),
    "a loud second mark": lambda leak, profile: add_own_mark(leak, profile, 1.0),
}


@pytest.mark.parametrize("attack", DESTROYED)
def test_a_leak_that_may_have_lost_its_mark_is_not_cleared(spread_world, small_model, attack):
    suspect = DESTROYED[attack](spread_world.leaks["owner-1"], Model.load(small_model).profile)
    result = trace(suspect, spread_world.registry)
    assert result.verdict != "no_match"
    assert {found.owner for found in (*result.matches, *result.leads)} <= {"owner-1"}


def test_the_reason_says_that_detail_is_gone(spread_world):
    result = trace(edits.swap_cells(spread_world.unmarked, 1.0), spread_world.registry)
    assert (result.verdict, result.leads, result.derived) == ("inconclusive", [], False)
    assert "fine detail" in result.reason
    assert result.findings[0].expected_score < 1


def test_a_faint_release_in_the_ledger_stops_clearing(small_model, spread_world, tmp_path):
    registry = tmp_path / "registry"
    owners.add(["ann", "bob"], registry)
    release(small_model, registry, "ann", 1024, tmp_path / "ann")
    assert trace(spread_world.unmarked, registry).verdict == "no_match"
    release(small_model, registry, "bob", 6000, tmp_path / "bob", strength=0.02, digits=False, ends=False)
    for table in (read_table(tmp_path / "bob")[:3000], spread_world.unmarked):
        result = trace(table, registry)
        assert result.verdict == "inconclusive"
        assert "faint strength of 0.02" in result.reason


def test_one_data_sets_clearance_does_not_override_doubt_about_another(
    small_model, small_table, spread_world, tmp_path
):
    registry = tmp_path / "registry"
    owners.add(["ann", "bob"], registry)
    release(small_model, registry, "ann", 1024, tmp_path / "ann")
    noise = np.random.default_rng(0).normal(size=(7, len(small_table)))
    other = pa.table(
        {
            "score": small_table["score"],
            "risk": small_table["risk"],
            **dict(zip("abcdefg", noise, strict=True)),
        }
    )
    model = fit(other, tmp_path / "other", steps=20, name="other")
    release(model, registry, "bob", 1024, tmp_path / "bob", digits=False, ends=False)
    part = read_table(tmp_path / "bob").select(["a", "b", "c"])[:100]
    beside = pa.table(
        [*spread_world.unmarked.columns, *pa.concat_tables([part] * 120)[:12_000].columns],
        names=[*small_table.column_names, *part.column_names],
    )
    result = trace(beside, registry)
    assert {f.dataset: f.doubt is None for f in result.findings} == {"loans": True, "other": False}
    assert result.verdict == "inconclusive"


def test_a_sinusoid_that_resampling_erased_is_not_cleared(sinusoid_world):
    for leak in sinusoid_world.leaks.values():
        assert trace(edits.gaussian_copula(leak), sinusoid_world.registry).verdict != "no_match"
    assert trace(edits.swap_cells(leak, 1.0), sinusoid_world.registry).verdict == "inconclusive"


def test_a_lead_is_listed_and_never_worded_as_an_accusation(spread_world):
    leak, registry = spread_world.leaks["owner-2"][:1000], spread_world.registry
    (match,) = trace(leak, registry).matches
    result = trace(leak, registry, false_alarm=10 ** (match.log10_p - 3))
    (lead,) = result.leads
    assert (result.verdict, result.matches, lead.owner, lead.score) == (
        "inconclusive",
        [],
        "owner-2",
        match.score,
    )
    views = 10 ** (lead.log10_p + lead.score**2 / 2 / np.log(10)) / len(spread_world.leaks)
    assert views in (pytest.approx(10), pytest.approx(15))  # five more if extremes lie on cuts by luck
    for text in (str(result), result.to_html()):
        assert "not an accusation" in text
        assert "carries the mark" not in text


def test_an_owner_whom_the_ledger_does_not_list_is_still_tested(spread_world, small_model, tmp_path):
    forgetful = tmp_path / "registry"  # the same secret, and so the same keys
    owners.add(["someone", "owner-1", "another"], forgetful)
    release(small_model, forgetful, "someone", 1024, tmp_path / "out")
    result = trace(spread_world.leaks["owner-1"], forgetful)
    ((match,), (finding,)) = result.matches, result.findings
    assert (match.owner, finding.recipients) == ("owner-1", 1)
    assert match.log10_p == pytest.approx(np.log10(3 * 10 / 0.1) - match.score**2 / 2 / np.log(10))
    assert finding.threshold < finding.threshold_for_others
