"""Similar data sets share a trace's work, and each scores as it would alone."""

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import mark, owners, read_table, trace
from ramark_spark.jobs.trace.candidates import candidates
from ramark_spark.registry import Registry
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.layers.pairs.kernel import SpreadKernel
from ramark_spark.schemes.spread.layers.pairs.power import _expected_scores
from ramark_spark.tracing.catalogue import Catalogue
from ramark_spark.tracing.verdict import run_tests
from ramark_spark.tracing.views import in_memory
from tests.simulated import simulated_table

OWNERS = ["acme", "globex", "initech", "hooli"]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Four parts of one table, each given to another owner. The last leaves a column unmarked."""
    folder, table = tmp_path_factory.mktemp("similar"), simulated_table(12_000)
    table = table.select(["income", "balance", "age"])
    owners.add(OWNERS, folder / "registry")
    for k, owner in enumerate(OWNERS):
        part, protect = table[3000 * k : 3000 * (k + 1)], ["age"] * (owner == "hooli")
        mark(part, folder / "registry", owner, folder / f"{owner}.parquet", name=owner, protect=protect)
    datasets = list(candidates(Registry.open(folder / "registry"), OWNERS))
    return folder / "registry", datasets, {o: read_table(folder / f"{o}.parquet") for o in OWNERS}


def results_of(leak, datasets):
    catalogue = Catalogue.held(datasets, lambda each: each.profile)
    return run_tests(in_memory(leak), catalogue, false_alarm=1e-6)[0]


def test_those_with_the_same_carriers_share_a_pass_and_all_score_as_they_do_alone(world, monkeypatch):
    _, datasets, copies = world
    passes, call = [], SpreadKernel.__call__
    monkeypatch.setattr(SpreadKernel, "__call__", lambda own, rows: passes.append(own) or call(own, rows))
    together = results_of(copies["globex"], datasets)
    assert sorted(len(kernel.columns) for kernel in passes) == [2, 3]
    for test, dataset in zip(together, datasets, strict=True):
        (alone,) = results_of(copies["globex"], [dataset])
        np.testing.assert_array_equal(test.decision.scores, alone.decision.scores)


def test_an_owner_in_one_data_set_does_not_hide_an_owner_in_another(world):
    registry, _, copies = world
    result = trace(pa.concat_tables([copies["acme"], copies["initech"]]), registry)
    assert {(m.owner, m.dataset) for m in result.matches} == {("acme", "acme"), ("initech", "initech")}


@pytest.mark.parametrize("columns", [3, 2])
def test_the_shared_shapes_and_the_factored_noise_agree_with_plain_algebra(world, columns):
    _, datasets, copies = world
    tests = results_of(copies["acme"].select(range(columns)), datasets[:2])
    for view in (Evidence.of(test.matched).pairs.views[0] for test in tests):
        chosen = view.chosen[::2]
        for each in (view, type(view)(view.coefficients, chosen)):
            check_view(each)


def check_view(view):
    def close(fast, slow):
        np.testing.assert_allclose(fast, slow, atol=2e-3 * np.abs(slow).max())

    def inverse(total):
        return np.linalg.inv(total + 1e-4 * total.diagonal().max() * np.eye(len(total)))

    basis, own = view.coefficients.aligned.profile.basis, view.coefficients.visible[view.chosen]
    directions = basis.directions.astype(float)
    response = (directions[own] * basis.variances * basis._delivery) @ directions.T * basis.emphasis
    close(view.response, response)
    close(view.shapes[0], response @ response.T)
    close(view.shapes[2], (directions[own] * basis.variances) @ directions[own].T)

    parts = [size * shape.astype(float) for size, shape in zip(view.noise.sizes, view.shapes, strict=True)]
    precision, unmarked = inverse(sum(parts)), inverse(sum(parts[2:]))
    close(view.noise.solve(view.residual), precision @ view.residual)
    close(view.noise.squared_lengths(view.response), np.diag(response.T @ precision @ response))
    linear, codes = view.linear(), np.random.default_rng(0).choice([-1.0, 1.0], (2, response.shape[1]))
    close(linear.weights, response.T @ unmarked @ view.residual)
    close(linear.echoes(codes), codes @ response.T @ unmarked @ response)

    amplitude = np.linspace(0.1, 0.3, len(own))
    moves = response * amplitude[:, None] / view.scale
    slow = [np.trace(moves.T @ each @ moves) for each in (inverse(sum(parts) + moves @ moves.T), precision)]
    np.testing.assert_allclose(_expected_scores(view, amplitude), np.sqrt(slow), rtol=1e-3)
