"""Who is named, who is cleared, and when neither can be said."""

import json
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, detect, fit, owners, release, trace
from ramark_spark.auditing import edits
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Keys, decoy_material
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.sinusoid import contrast
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.verdict import decide_table


def test_unmarked_tables_are_cleared(spread_world, sinusoid_world, small_table):
    """About one trace in a hundred lists an innocent lead, or sees the shape of an erased sinusoid.

    Each kind of processor draws other keys.
    """
    by_chance = 0
    for world in (spread_world, sinusoid_world):
        for table in (small_table, world.unmarked):
            result = trace(table, world.registry)
            if result.leads:
                by_chance += 1
                assert (result.verdict, result.matches) == ("inconclusive", [])
                assert result.leads[0].log10_p > -4
                continue
            if "but not its wave" in (result.reason or ""):
                by_chance += 1
                continue
            assert (result.verdict, result.matches, result.reason) == ("no_match", [], None)
    assert by_chance <= 1


def test_the_order_of_the_rows_has_no_say(spread_world, sinusoid_world):
    for world in (spread_world, sinusoid_world):
        leak = world.leaks["owner-1"]
        first, second = (
            (result.matches[0].score, result.findings[0].highest_unnamed_score)
            for result in (trace(table, world.registry) for table in (leak, leak.sort_by("score")))
        )
        assert first == pytest.approx(second, rel=1e-4)


def test_a_result_has_the_documented_fields(spread_world):
    result = json.loads(json.dumps(trace(spread_world.leaks["owner-2"], spread_world.registry).to_dict()))
    assert (result["verdict"], result["rows"], result["owners_tested"]) == ("match", 12_000, 5000)
    (match,) = result["matches"]
    assert (match["owner"], match["dataset"], match["scheme"]) == ("owner-2", "loans", "spread")
    views, share = 10, 0.9 / 3 + 0.1 / 5000  # three recipients
    assert match["log10_p"] == pytest.approx(np.log10(views / share) - match["score"] ** 2 / 2 / np.log(10))
    assert (result["leads"], result["findings"][0]["recipients"]) == ([], 3)
    assert result["derived_log10_p"] < -20


def hostile_tables(table):
    random, frame = np.random.default_rng(0), table.to_pandas()
    numbers = frame.select_dtypes("float").columns
    shared = random.normal(size=len(frame))
    yield "real", frame
    yield "correlated", frame.assign(**{c: shared + 0.05 * random.normal(size=len(frame)) for c in numbers})
    yield "duplicated", frame.sample(30, random_state=0).sample(6000, replace=True, random_state=0)
    yield "heavy-tailed", frame.assign(**{c: shared * random.standard_cauchy(len(frame)) for c in numbers})
    yield "two columns", frame[["income", "insured"]]


def test_the_spread_bound_holds_at_rates_that_can_be_seen(small_model, small_table):
    profile = Model.load(small_model).profile
    material = decoy_material(200_000, KeyLayout.of(profile).key_bytes)
    for name, frame in hostile_tables(small_table):
        decision = decide_table(
            frame, profile, scheme_named("spread"), Keys.given(material), Budget(1e-6, len(material))
        )
        views = round(1e-6 / len(material) * np.exp(decision.threshold**2 / 2))
        assert views == {"two columns": 6, "heavy-tailed": 8}.get(name, 10), name
        for t in (1, 2, 3, 4):
            assert np.mean(decision.scores >= t) <= views * np.exp(-t * t / 2), name
        # Nor is the bound slack: innocent owners come within a small factor of it.
        assert np.mean(decision.scores >= 3) >= 0.2 * np.exp(-9 / 2), name


@pytest.mark.parametrize(
    ("cut", "reason"),
    [
        (lambda t: t[:0], "too few rows"),
        (lambda t: t[:24], "too few rows"),
        (lambda t: t.take(np.arange(9000) % 24), "24 distinct rows"),
        (lambda t: t.select(["income", "age"])[:400], "2 of the 14"),
        (lambda t: t.select(["income"]), "no matching columns"),
        (
            lambda t: pa.table({n: np.random.default_rng(0).random(5000) + 1e9 for n in "abcdef"}),
            "no matching",
        ),
        (lambda t: pa.table({n: pa.nulls(5000, pa.float64()) for n in t.column_names}), "no matching"),
    ],
)
def test_too_little_to_go_on_is_inconclusive(spread_world, cut, reason):
    result = trace(cut(spread_world.leaks["owner-1"]), spread_world.registry)
    assert (result.verdict, result.matches) == ("inconclusive", [])
    assert reason in result.reason


def test_an_unrelated_table_is_not_forced_into_a_matching(spread_world):
    random = np.random.default_rng(3)
    values = np.exp(
        0.3 * random.normal(size=(20, 4)) @ random.normal(size=(4, 5000)) + random.normal(size=(20, 5000))
    )
    assert (
        trace(pa.table({f"v{i}": v for i, v in enumerate(values)}), spread_world.registry).verdict
        == "inconclusive"
    )


def test_a_sinusoid_is_traced_with_a_proved_bound(sinusoid_world):
    for owner, leak in sinusoid_world.leaks.items():
        (match,) = trace(leak, sinusoid_world.registry).matches
        assert (match.owner, match.scheme, match.bound) == (owner, "sinusoid", "proved")
        assert match.power > 0.3
        assert match.log10_fap < -6


def test_a_sinusoid_that_keys_cannot_tell_apart_names_nobody_else(sinusoid_world):
    leak = sinusoid_world.leaks["owner-1"]
    for count in range(2, 12):
        result = trace(leak.select(list(range(count))), sinusoid_world.registry)
        assert [match.owner for match in result.matches] in ([], ["owner-1"])
        assert result.verdict != "no_match"


@pytest.mark.parametrize(
    "edit", [lambda t: edits.insert_rows(t, 0.5), lambda t: edits.filter_rows(t, 0.5, column="score")]
)
def test_a_sinusoid_outlives_added_and_filtered_rows(sinusoid_world, edit):
    assert sinusoid_world.named(edit(sinusoid_world.leaks["owner-1"])) == ["owner-1"]
    assert sinusoid_world.named(edit(sinusoid_world.unmarked)) == []


def test_a_table_whose_noise_would_erase_a_sinusoid_is_not_cleared(sinusoid_world):
    result = trace(edits.uniform_noise(sinusoid_world.leaks["owner-1"], 4.0), sinusoid_world.registry)
    assert result.verdict == "inconclusive"
    assert "noise" in result.reason


def test_screening_and_exhaustive_scoring_agree(sinusoid_world, monkeypatch):
    leak = sinusoid_world.leaks["owner-2"]
    (whole,) = trace(leak, sinusoid_world.registry).matches
    monkeypatch.setattr(contrast, "SAMPLE_ROWS", 8192)
    for exhaustive in (False, True):
        (match,) = trace(leak, sinusoid_world.registry, exhaustive=exhaustive).matches
        assert (match.owner, match.score) == (whole.owner, pytest.approx(whole.score, rel=0.1))


@pytest.mark.full
def test_one_registry_tells_data_sets_and_schemes_apart(small_model, small_table, tmp_path):
    registry = tmp_path / "registry"
    owners.add(["ann", "bob", "cy"], registry)
    twin = fit(small_table.select(list(range(10))), tmp_path / "twin", steps=60, name="twin")
    plan = {
        "ann": (small_model, "loans", "spread"),
        "bob": (twin, "twin", "spread"),
        "cy": (small_model, "loans", "sinusoid"),
    }
    for owner, (model, _, scheme) in plan.items():
        release(model, registry, owner, 8000, tmp_path / owner, scheme=scheme)
    for owner, (_, dataset, scheme) in plan.items():
        (match,) = trace(tmp_path / owner, registry).matches
        assert (match.owner, match.dataset, match.scheme) == (owner, dataset, scheme)
        if scheme == "spread":  # one recipient of three owners, in one of three series
            views = 8 + 2 + 4 + 1  # of the lasting layers, the digits, the ends, and all together
            tests = 3 * views / (0.9 + 0.1 / 3)
            assert match.log10_p == pytest.approx(np.log10(tests) - match.score**2 / 2 / np.log(10))
    # A release's own check counts the same tests, the twin's and the other scheme's among them.
    checked = release(small_model, registry, "bob", 3000, tmp_path / "last")
    traced = trace(tmp_path / "last", registry)
    (finding,) = (f for f in traced.findings if (f.dataset, f.scheme) == ("loans", "spread"))
    assert (checked.score, checked.threshold) == pytest.approx((traced.matches[0].score, finding.threshold))


def test_an_exported_key_detects_its_owner_alone(spread_world, tmp_path):
    key = tmp_path / "key"
    owners.export_key("owner-1", spread_world.registry, key)
    assert key.stat().st_mode & 0o077 == 0
    found = detect(spread_world.leaks["owner-1"], key)
    assert found.matches[0].score == pytest.approx(
        trace(spread_world.leaks["owner-1"], spread_world.registry).matches[0].score
    )
    assert detect(spread_world.leaks["owner-2"], key).verdict == "no_match"
    for damaged in (key.read_bytes()[:-1], key.read_bytes()[:5], b'{"columns": []}'):
        key.write_bytes(damaged)
        with pytest.raises(RamarkError, match="truncated"):
            detect(spread_world.leaks["owner-1"], key)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"false_alarm": 0}, "false-alarm"),
        ({"false_alarm": float("nan")}, "false-alarm"),
        ({"engine": "ray"}, "engine"),
        ({"secret": "another secret altogether"}, "secret"),
    ],
)
def test_bad_options_are_errors_not_verdicts(spread_world, options, message):
    with pytest.raises(RamarkError, match=message):
        trace(spread_world.unmarked, spread_world.registry, **options)


def test_tracing_loads_no_torch_spark_or_ray(spread_world):
    program = (
        "import sys, ramark_spark as r; print(r.trace(sys.argv[1], sys.argv[2]).verdict, "
        "{'torch', 'pyspark', 'ray', 'astropy', 'scipy.stats'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, spread_world.registry.parent / "owner-1", spread_world.registry]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "match set()\n"
