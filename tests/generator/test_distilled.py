"""A distilled model: its students, its compiled sampler beside the plain one, and its releases."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import torch

from ramark_spark import RamarkError, fit, owners, read_table, release, sample, trace
from ramark_spark.generator import fitting, teaching
from ramark_spark.generator.blocks import BLOCK_ROWS, tabled_noise
from ramark_spark.generator.decoder import Warp
from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.model import Model
from ramark_spark.generator.network import Denoiser
from ramark_spark.generator.quantised.rounding import with_activations
from ramark_spark.generator.sampler import noise_levels, reverse_diffusion
from ramark_spark.generator.students.sampler import Students, to_estimate
from ramark_spark.generator.students.sizes import StudentSize, can_be_distilled
from ramark_spark.generator.students.student import Student
from ramark_spark.jobs import sampling_run
from tests.generator.test_quantised import trained  # noqa: F401


@pytest.fixture(scope="module")
def model(distilled_model):
    return Model.load(distilled_model)


def test_the_written_gradient_is_autograds():
    random = torch.Generator().manual_seed(0)
    student = Student(StudentSize(inputs=5, layers=3, outputs=4), random)
    student.weights[student.units :] = torch.randn(32, 102, generator=random) / 10
    inputs, wanted = torch.randn(50, 5, generator=random), torch.randn(50, 4, generator=random)
    features = torch.ones(102, 50)
    features[1:6] = inputs.T
    written = student.gradient(features, torch.zeros(128, 50), lambda output: 2 * (output - wanted.T))

    student.weights.requires_grad_()
    layers = list(student.layers())
    (with_activations(layers, inputs) @ layers[-1][0] + layers[-1][1] - wanted).square().sum().backward()
    torch.testing.assert_close(written * student._allowed, student.weights.grad, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("sigma", [4.0, 0.3, 0.025])
@pytest.mark.parametrize("layout", [LatentLayout(3, (5, 2, 5)), LatentLayout(0, (3, 2)), LatentLayout(2, ())])
def test_the_compiled_estimate_is_the_networks(layout, sigma):
    network = Denoiser(layout, 8, 1).requires_grad_(False)
    level = network.level(torch.tensor([[sigma]]))
    z, output = torch.randn(2, 99, layout.width, generator=torch.Generator().manual_seed(0))
    wanted = network.estimate(network.with_evidence(3 * output, z, level), z, level)
    found = to_estimate(3 * output.numpy().T.copy(), z.numpy().T.copy(), sigma, layout.ends)
    np.testing.assert_allclose(found.T, wanted, atol=5e-4)


def test_the_compiled_sampler_takes_the_plain_ones_steps():
    sigmas, shifts = noise_levels(15), []
    students = Students(LatentLayout(3, ()), sigmas, [np.sin] * len(sigmas))

    def guide(mean, variance, sigma):
        shifts.append(variance)
        mean[:, 0] += variance * (sigma > 0.3)

    found, lumped, bits = students.draw(np.random.SFC64(1), 40, guide), shifts.copy(), np.random.SFC64(1)
    shifts.clear()
    wanted = reverse_diffusion(
        lambda z, index: torch.from_numpy(students.denoise(z.numpy().T.copy(), index).T),
        sigmas,
        lambda: torch.from_numpy(tabled_noise(bits, (3, 40)).T),
        guide,
    )
    np.testing.assert_allclose(found, wanted, atol=1e-4)
    assert len(lumped) < len(shifts)
    assert sum(lumped) == pytest.approx(sum(shifts))


def test_students_draw_what_their_network_does(trained, model):  # noqa: F811
    _, plain = trained
    students = model.decoder.diffusion
    assert all(t.multiplications < plain.trunks[0].multiplications / 3 for t in students.trunks)
    teacher = Students(plain.layout, plain.sigmas, plain.trunks)
    own, wanted = (np.vstack([each.block(b"same", b) for b in range(4)]) for each in (students, teacher))
    assert np.abs(np.corrcoef(own.T) - np.corrcoef(wanted.T)).max() < 0.05
    assert np.mean(students.categories(own) == students.categories(wanted)) > 0.95


@pytest.mark.parametrize(
    "layout", [LatentLayout(0, (3, 2)), pytest.param(LatentLayout(220, ()), marks=pytest.mark.full)]
)
def test_the_network_keeps_the_levels_where_students_fall_short(layout, monkeypatch, caplog):
    """The second network is too wide to have trunks of its own."""
    torch.manual_seed(0)
    network = Denoiser(layout, 8, 1)
    torch.nn.init.normal_(network.exit.weight)
    monkeypatch.setattr(teaching, "MOST_ERROR", 0.0)
    with fitting.torch_threads(1):
        students = teaching.distilled(network, [4.0, 0.9, 0.25], 1, 0)
    assert [len(trunk.layers[0].bias) for trunk in students.trunks] == [8, 8, 8]
    assert "keeps 3 of the 3 noise levels" in caplog.text
    assert students.block(b"", 0).shape == (BLOCK_ROWS, layout.width)


@pytest.mark.full
def test_the_students_do_not_depend_on_the_number_of_threads(trained, monkeypatch):  # noqa: F811
    network, plain = trained
    monkeypatch.setattr(teaching, "MOST_ERROR", np.inf)
    weights = []
    for threads in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        with fitting.torch_threads(1):
            trunks = teaching.distilled(network, plain.sigmas[::7], 1, 0).trunks
        weights.append([layer.weights.tobytes() for trunk in trunks for layer in trunk.layers])
    assert weights[0] == weights[1]


def test_ranks_from_the_grid_are_the_exact_ones(model):
    decoder = replace(model.decoder, warps={1: Warp(np.array([0, 0.4, 1]), np.array([0, 0.5, 1]))})
    latent = decoder.diffusion.block(b"ranks", 0)
    latent[:2] = [[-50], [50]]
    exact = decoder.ranks(latent[:, : len(decoder.calibration)].T.astype(np.float64, order="C"))
    np.testing.assert_allclose(decoder.slots(latent)[0].T, exact, atol=2e-4)


def test_a_row_does_not_depend_on_where_its_page_is_cut(model):
    whole = model.sample(0, 10 * BLOCK_ROWS, seed=b"pages")
    parts = [model.sample(first * BLOCK_ROWS, rows, seed=b"pages") for first, rows in ((0, 3072), (3, 7168))]
    assert pa.concat_tables(parts).equals(whole)
    assert model.sample(9 * BLOCK_ROWS, 5, seed=b"pages", threads=2).equals(whole[9 * BLOCK_ROWS :][:5])


@pytest.mark.parametrize(("scheme", "strength"), [("spread", None), ("sinusoid", 4)])
def test_a_release_is_traced_and_unmarked_rows_are_not(distilled_model, tmp_path, scheme, strength):
    owners.add(["ann", "bo"], registry := tmp_path / "registry")
    options = {"scheme": scheme, "strength": strength, "digits": False, "ends": False}
    release(distilled_model, registry, "bo", 4000, tmp_path / "copy", **options)
    assert [match.owner for match in trace(tmp_path / "copy", registry).matches] == ["bo"]
    unmarked = trace(sample(distilled_model, 20_000), registry)
    assert (unmarked.verdict, unmarked.findings[0].edits) == ("no_match", [])


def test_a_segment_is_kept(distilled_model):
    assert pc.min(sample(distilled_model, 1500, where="age >= 50")["age"]).as_py() == 50


def test_sampling_needs_no_torch(distilled_model, tmp_path):
    code = "import sys, ramark_spark; ramark_spark.sample(sys.argv[1], 9, sys.argv[2])"
    code += "; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, distilled_model, tmp_path / "rows.parquet"], check=True)
    assert len(read_table(tmp_path / "rows.parquet")) == 9


def test_a_gpu_is_refused(distilled_model, tmp_path):
    with pytest.raises(RamarkError, match="processors only"):
        sample(distilled_model, 9, tmp_path / "rows", engine="ray", device="cuda")
    assert not list(tmp_path.iterdir())


def test_only_a_large_job_of_a_plain_model_hears_of_distilling(
    small_model, distilled_model, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(sampling_run, "LARGE_ROWS", 100)
    sample(small_model, 99, tmp_path / "small.parquet")
    sample(distilled_model, 100, tmp_path / "distilled.parquet")
    assert "distil=" not in caplog.text
    sample(small_model, 100, tmp_path / "large.parquet")
    assert "`distil=True` would make these rows about" in caplog.text


@pytest.mark.parametrize(
    ("numeric", "sizes", "expected"),
    [
        (2, (), True),
        (0, (2,) * 60, True),
        (160, (), True),
        (180, (), False),
        (5, (200,) * 3, True),
        (5, (200,) * 4, False),
    ],
)
def test_students_must_be_smaller_than_the_network(numeric, sizes, expected):
    layout = LatentLayout(numeric, sizes)
    assert can_be_distilled(layout, Denoiser(layout, 256, 3).weights) == expected


@pytest.mark.slow
def test_a_table_that_is_too_wide_gets_a_plain_model(small_table, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("ramark_spark.generator.training.HIDDEN", 16)
    result = fit(small_table.select(range(3))[:200], tmp_path / "model", steps=2, distil=True)
    assert not result.distilled
    assert "is not distilled" in caplog.text
