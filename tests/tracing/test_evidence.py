"""The parts of the evidence against slow, obvious forms."""

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.profile.carriers import Carriers
from ramark_spark.profile.cells import padded
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.schemes.spread.layers.pairs.noise import Covariance, shape_of
from ramark_spark.tracing.edits.channels import by_rank
from ramark_spark.tracing.edits.inference import edits_of_sample
from ramark_spark.tracing.edits.smoothing import copula_coefficients
from ramark_spark.tracing.matching import matchings
from ramark_spark.tracing.sample import Sample


def profile_of(values):
    columns = [Column.of(name, column) for name, column in values.items()]
    return Profile.build(columns, list(values.values()), list(range(len(columns))))


def test_a_gaussian_copula_has_the_coefficients_of_mehlers_formula():
    correlation = [[1, 0.9, -0.5], [0.9, 1, -0.3], [-0.5, -0.3, 1]]
    x = np.exp(np.random.default_rng(0).multivariate_normal(np.zeros(3), correlation, 200_000)).T
    cells = [Column.of("x", column).cells for column in x]
    located = np.stack([c.locate(column) for c, column in zip(cells, x, strict=True)])
    carriers = Carriers.choose([255] * 3, budget=60, highest_order=16)
    tables = np.stack([c.cosines(carriers.orders) for c in cells])
    predicted = copula_coefficients(carriers, tables, np.stack([padded(c.mass) for c in cells]), located)
    assert np.abs(predicted).max() > 0.8
    np.testing.assert_allclose(predicted, carriers.means(located, tables), atol=0.01)


def test_the_fitted_covariance_finds_the_sizes_and_inverts_their_sum():
    random = np.random.default_rng(1)
    directions = random.normal(size=(900, 300))
    residual = directions @ random.normal(0, 2, 300) + random.normal(0, 3, 900)
    shapes = [shape_of(directions), np.eye(900, dtype=np.float32), np.zeros((900, 900), np.float32)]
    fitted = Covariance.fit(residual, np.stack(shapes), rounds=20)
    np.testing.assert_allclose(fitted.sizes, [4, 9, 0], rtol=0.2)
    total = sum(size * shape for size, shape in zip(fitted.sizes, shapes, strict=True))
    np.testing.assert_allclose(fitted.precision @ total, np.eye(900), atol=0.02)


def test_a_shape_that_rounding_made_negative_is_still_inverted():
    shape = np.ones((50, 50), np.float32) - 0.003 * np.eye(50, dtype=np.float32)
    assert np.linalg.eigvalsh(Covariance.fit(np.ones(50), shape[None]).precision).min() > 0


def test_the_two_forms_of_a_bits_response_agree():
    random = np.random.default_rng(2)
    basis = profile_of(
        dict(zip("abc", random.normal(size=(3, 3)) @ random.normal(size=(3, 5000)), strict=True))
    ).basis
    everything = np.arange(len(basis.carriers))
    weights = random.normal(size=len(everything))
    through_covariance = basis.on_bits(basis.covariance(everything) @ weights)
    assert through_covariance == pytest.approx(weights @ basis.response(everything), abs=1e-4)


@pytest.mark.parametrize("wanted", [[1], [0, 1], [0, 1, 3]])
def test_a_filter_is_found_from_the_other_columns_alone(wanted):
    random = np.random.default_rng(4)
    kind = random.integers(4, size=20_000)
    x = random.normal(size=(4, 4))[:, kind] + random.normal(size=(4, len(kind)))
    values = {"unrelated": random.random(len(kind)), "kind": kind * 1.0, **dict(zip("abcd", x, strict=True))}
    suspect = pa.table(values).filter(np.isin(kind, wanted)).select(list("abcd"))
    aligned = matchings(Sample(suspect), profile_of(values))[0].aligned
    edit_model = edits_of_sample(aligned)
    assert edit_model.row_edits == ("rows filtered by kind",)
    assert np.flatnonzero(edit_model.keep[1]).tolist() == wanted


def test_flags_that_a_filter_changed_keep_their_names():
    """With its zeros filtered out, a flag has the shares of another one, as under a shuffled header."""
    random = np.random.default_rng(3)
    tags = random.choice(3, (4, 8000), p=[0.55, 0.1, 0.35])
    tags[1] = np.where((tags[0] > 0) & (random.random(8000) < 0.7), 0, tags[1])
    tags[2] = random.choice(3, 8000, p=[0.11, 0.11, 0.78])
    tags[3] = random.choice(3, 8000, p=[0.86, 0.03, 0.11])
    values = {"a": tags[0] * 1.5, "b": tags[1] * 1.3, "c": tags[2] * 1.4, "d": tags[3] * 1.1}
    suspect = pa.table(values).select(["a", "b"]).filter(tags[0] > 0)
    pairings = matchings(Sample(suspect), profile_of(values))[0].pairings
    assert [(p.suspect, p.original, p.by) for p in pairings] == [("a", "a", "name"), ("b", "b", "name")]


@pytest.mark.filterwarnings("error")
def test_a_shape_that_is_only_rounding_error_gets_no_size():
    residual, identity = np.random.default_rng(2).normal(size=50), np.eye(50, dtype=np.float32)
    fitted = Covariance.fit(residual, np.stack([identity, identity * np.float32(1e-42)]))
    assert fitted.sizes[1] == 0
    np.testing.assert_allclose(fitted.precision, identity / np.mean(residual**2), rtol=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_column_that_a_filter_leaves_no_values_in_has_no_features():
    cells = Column.of("x", np.arange(1000.0)).cells
    assert not by_rank(np.zeros(256), cells, cells.cosines(3)).any()
