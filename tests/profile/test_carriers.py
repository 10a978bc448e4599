"""Cells, carriers and code scores against slow, obvious forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from ramark_spark import RamarkError
from ramark_spark.profile import container
from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.carriers import Carriers
from ramark_spark.profile.cells import NULL, Cells, sorted_present
from ramark_spark.profile.keys import decoy_material
from ramark_spark.schemes.spread.bound import CodeScorer, log10_bound, threshold_for


@given(st.lists(st.floats() | st.sampled_from([0.0, 1.0]), min_size=1, max_size=600))
def test_cells_hold_the_mass_they_claim(values):
    values = np.array(values)
    cells = Cells.of_sorted(sorted_present(values))
    located, present = cells.locate(values), ~np.isnan(values)
    assert (located[~present] == NULL).all()
    assert (located[present] == np.searchsorted(cells.edges, values[present], "right")).all()
    if present.any():
        np.testing.assert_allclose(np.bincount(located[present]) / present.sum(), cells.mass)


def test_a_point_mass_has_a_cell_to_itself():
    values = np.concatenate([np.random.default_rng(0).normal(size=7000), np.full(3000, 0.25)])
    located = Cells.of_sorted(np.sort(values)).locate(values)
    assert np.count_nonzero(located == located[-1]) == 3000


def test_coefficients_are_covariances_of_cosines_of_ranks():
    random = np.random.default_rng(1)
    x = np.exp(random.normal(size=(3, 3)) @ random.normal(size=(3, 5000)))
    x[2, :700] = np.nan
    cells = [Cells.of_sorted(sorted_present(column)) for column in x]
    carriers = Carriers.choose([255] * 3, budget=24, highest_order=16)
    located = np.stack([c.locate(column) for c, column in zip(cells, x, strict=True)])
    fast = carriers.means(located, np.stack([c.cosines(carriers.orders) for c in cells]))
    u = (rankdata(x, axis=1, nan_policy="omit") - 0.5) / (~np.isnan(x)).sum(axis=1, keepdims=True)
    slow = [
        np.nanmean(2 * np.cos(np.pi * a * u[i]) * np.cos(np.pi * b * u[j])) for i, a, j, b in carriers.factors
    ]
    assert len(carriers) == 24
    np.testing.assert_allclose(fast, slow, atol=2e-3)


def test_sixteen_columns_give_the_designed_carriers():
    carriers = Carriers.choose([255] * 16, budget=1000, highest_order=16)
    assert len(carriers) == 960
    assert carriers.order_products.max() == 4
    assert len(Carriers.choose([2] * 20, budget=1000, highest_order=16)) == 190


def test_code_scorer_is_a_normalised_dot_product():
    evidence, material = np.random.default_rng(2).standard_t(2, size=203), decoy_material(20_000, 26)
    expected = code_signs(material, 203) @ evidence / np.linalg.norm(evidence)
    np.testing.assert_allclose(CodeScorer.of(evidence, -evidence)(material), [expected, -expected])
    for useless in (np.zeros(203), np.full(203, np.nan)):
        assert not CodeScorer.of(useless)(material).any()


def test_views_that_share_layers_sum_each_once_and_score_as_they_do_alone():
    first, second, other = np.random.default_rng(3).normal(size=(3, 80))
    none, nearly = np.zeros(80), first + 1e-5 * other
    layers = [(first, none), (none, second), (first, second), (-3 * first, second / 1e3), (nearly, other)]
    views, material = [np.concatenate(each) for each in layers], decoy_material(3000, 20)
    expected = [code_signs(material, 160) @ view / np.linalg.norm(view) for view in views]
    scorer = CodeScorer.of(*views)
    np.testing.assert_allclose(scorer(material), expected, atol=1e-12)
    assert len(scorer.pieces) == 4


def test_threshold_inverts_the_bound():
    assert threshold_for(1e-6, 100_000) == pytest.approx(7.117, abs=1e-3)
    assert log10_bound(threshold_for(1e-6, 100_000), 100_000) == pytest.approx(-6)
    assert log10_bound(-30.0, 10) == 0


def test_any_damage_to_a_container_is_an_error():
    data = container.pack("model", 1, {"name": "x"}, {"a": np.arange(6.0).reshape(2, 3)})
    assert container.unpack(data, "model", 1, "it")[1]["a"].shape == (2, 3)
    for place in range(len(data)):
        for damaged in (data[:place], data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]):
            with pytest.raises(RamarkError, match="corrupt"):
                container.unpack(damaged, "model", 1, "it")
    with pytest.raises(RamarkError, match="is a ramark model, not a key"):
        container.unpack(data, "key", 1, "it")
    with pytest.raises(RamarkError, match="upgrade"):
        container.unpack(container.pack("model", 2, {}, {}), "model", 1, "it")
