"""Generators that one layer alone would not outlive."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks.calibration import false_findings
from benchmarks.resamplers import sequential_trees
from ramark_spark.auditing import edits
from ramark_spark.profile.basis import code_signs
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread.bound import unit
from ramark_spark.schemes.spread.layers.columns.evidence import SingleEvidence
from ramark_spark.schemes.spread.layers.pairs.correlations import _sampling_covariance, correlation_weights
from ramark_spark.schemes.spread.layers.pairs.power import _kept_where_faint, forecast
from tests.layers.conftest import SECRET
from tests.layers.generators import parametric_copula, shuffled_columns
from tests.layers.test_releases import evidence_of
from tests.tiers import full


def in_other_units(table):
    numbers = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    return pa.table(
        {n: pc.add(pc.multiply(table[n], 0.37), 5) if n in numbers else table[n] for n in table.column_names}
    )


GENERATORS = {
    "independent columns": shuffled_columns,
    "independent columns in other units": lambda table: in_other_units(shuffled_columns(table)),
    "an empirical copula": edits.gaussian_copula,
    "trees": lambda table: sequential_trees(table, 0),
}


@pytest.mark.parametrize("rows", [full(900), 1000], ids=["not steered", "steered"])
def test_the_forecast_for_a_small_release_is_what_trees_leave(rehearsal, model, mark, rows):
    copies = (
        sequential_trees(rehearsal.release(i, rows, bytes([i]), digits=False, ends=False), i)
        for i in range(3)
    )
    scores = [rehearsal.trace(copy, 1e-6).scores[i] for i, copy in enumerate(copies)]
    forecasts = mark.scheme.scores_after(model.profile, replace(mark, rows=rows))
    assert forecasts["a faithful generator (trees, diffusion)"] == pytest.approx(np.mean(scores), abs=2)


@pytest.mark.parametrize("name", GENERATORS)
def test_the_default_outlives(rehearsal, model, leak, name):
    decision = rehearsal.trace(GENERATORS[name](leak), 1e-6)
    assert list(decision.named) == [0]
    assert decision.scores[0] > 11
    control = rehearsal.trace(GENERATORS[name](model.sample(0, len(leak), seed=b"unmarked")), 1e-6)
    assert not control.named


def test_rehearsing_a_copula_finds_what_the_carriers_miss(model, rehearsal):
    """The gain averages 1. It varies with the key, which differs between kinds of processor."""

    def scores(owner):
        leak = rehearsal.release(owner, 12_000, f"seed {owner}".encode(), digits=False, ends=False)
        evidence = evidence_of(parametric_copula(leak), model.profile)
        mark = scheme_named("spread").mark(model.profile, SECRET, model.dataset_id, str(owner))
        code = code_signs(np.frombuffer(mark.material, np.uint8), len(model.profile.basis.carriers))
        rehearsed = code @ unit(correlation_weights(evidence.pairs.views[0])).bits
        return rehearsed, max(code @ unit(view.bit_weights()).bits for view in evidence.pairs.views)

    rehearsed, by_carriers = np.array([scores(owner) for owner in range(5)]).T
    assert rehearsed.min() > 4
    assert rehearsed.mean() > by_carriers.mean() + 0.5


def test_the_covariance_of_correlations_is_that_of_simulated_ones():
    r = np.array([[1, 0.8, 0.3], [0.8, 1, -0.1], [0.3, -0.1, 1]])
    first, second = np.triu_indices(3, 1)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(3), r, (3000, 300))
    found = np.array([np.corrcoef(sample.T)[first, second] for sample in samples])
    np.testing.assert_allclose(300 * np.cov(found.T), _sampling_covariance(r, first, second), atol=0.06)


def test_shuffled_columns_are_left_out_of_the_pairs_and_named(model, rehearsal, leak):
    assert not evidence_of(leak, model.profile).pairs.strangers
    decision = rehearsal.trace(shuffled_columns(leak, ["income", "spend"]), 1e-6)
    assert list(decision.named) == [0]
    assert decision.edits == ["income: shuffled or made up", "spend: shuffled or made up"]


@pytest.mark.parametrize("generator", [shuffled_columns, parametric_copula])
def test_the_bound_holds_where_the_new_views_decide(model, mark, leak, generator):
    guilty = np.frombuffer(mark.material, np.uint8)[None]
    counts = false_findings(generator(leak), model.profile, guilty, secrets=120, rates=[0.25], owners=60)
    assert max(counts[0.25].values()) <= 0.25 * 120


def test_labels_that_a_generator_made_look_recoded_are_read_as_written(model, leak):
    evidence = evidence_of(leak, model.profile)
    aligned, j = evidence.matched.aligned, model.profile.names.index("region")
    region, keep = aligned.columns[j], evidence.pairs.views[0].coefficients.edit_model.keep
    swapped = replace(region, values=3 - region.values)

    def signs(column):
        changed = replace(aligned, columns=[column if each is region else each for each in aligned.columns])
        return SingleEvidence.of(model.profile.marginals, changed, keep).signs[
            model.profile.marginals.columns == j
        ]

    np.testing.assert_array_equal(signs(replace(swapped, as_written=region)), signs(region))
    np.testing.assert_array_equal(signs(replace(region, as_written=swapped)), signs(region))
    assert np.abs(signs(swapped)).sum() < 0.5 * np.abs(signs(region)).sum()


def test_a_table_whose_faintest_structure_shrank_may_have_lost_a_mark(model):
    """That is what a leaker leaves who subtracts a guess at the code."""
    view = evidence_of(model.sample(0, 12_000, seed=b"unmarked"), model.profile).pairs.views[0]
    base = view.coefficients
    finer = base.expected - base.copula

    def keeping(share):
        """The reference is taken as exact, since a leaker cannot shrink its noise."""
        kept = replace(base, observed=base.expected - (1 - share) * finer * (np.abs(finer) < 0.03))
        vars(kept).update(products=base.products, expected=base.expected, reference_rows=1e9)
        return kept

    whole, shrunk = keeping(1), keeping(0.5)
    before, after = (forecast([replace(view, coefficients=each)], 1.0).detail for each in (whole, shrunk))
    assert (_kept_where_faint(whole), _kept_where_faint(shrunk)) == (1, pytest.approx(0.5, abs=0.1))
    assert after <= _kept_where_faint(shrunk) < before
