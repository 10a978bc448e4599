"""The trunk in whole numbers, beside the network that it stands for."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import torch

from ramark_spark.generator.blocks import tabled_noise
from ramark_spark.generator.diffusion import Diffusion, stored_network
from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.model import FORMAT_VERSION, Model
from ramark_spark.generator.network import Denoiser
from ramark_spark.generator.quantised import rounding
from ramark_spark.generator.quantised.trunk import FINENESS, REACH, Layer, QuantisedTrunk, _silu
from ramark_spark.profile import container

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def trained(small_model):
    """The network in single precision, and the model's own sampler."""
    sampler = Model.load(small_model, device="cpu").decoder.diffusion
    fields, arrays, _ = container.unpack(small_model.read_bytes(), "model", FORMAT_VERSION, "the model")
    own = container.section("network", arrays)
    return stored_network(sampler.layout, fields["hidden"], fields["blocks"], own), sampler


def noisy_rows(sampler, sigma):
    clean, noise = torch.from_numpy(sampler.block(b"rows", 0)), torch.Generator().manual_seed(0)
    return (clean + sigma * torch.randn(clean.shape, generator=noise)) / (1 + sigma**2) ** 0.5


@pytest.mark.parametrize("index", [0, 10, -1])
def test_a_trunk_gives_what_the_network_does(trained, index):
    network, sampler = trained
    sigma = sampler.sigmas[index]
    z, level = noisy_rows(sampler, sigma), network.level(torch.tensor([[sigma]]))
    wanted = network.trunk(network.inputs(z, level), level)
    error = torch.from_numpy(sampler.trunks[index](z.numpy().T).T) - wanted
    assert error.std() < 0.05 * wanted.std()
    assert error.mean(dim=0).abs().max() < 0.02 * wanted.std()


def random_trunk(width, waved, units):
    """Its scales are powers of two, so that no order of operations rounds differently."""
    random, known, layers = np.random.default_rng(0), width + 4 * waved, []
    for count in (*units, width):
        weights = random.integers(-127, 128, (known, count), np.int8)
        layers.append(
            Layer(weights, np.full(count, 2.0**-13, "f"), random.integers(-2, 3, count).astype("f"))
        )
        known += count
    gain, offset = 2.0 ** random.integers(4, 7, known - width), random.integers(-9, 9, known - width)
    waves = random.integers(-127, 128, (2 * REACH * FINENESS + 1, 4), np.int8)
    return QuantisedTrunk(gain.astype("f"), offset.astype("f"), waves, layers)


def by_definition(trunk, z, waved):
    def whole(values, first):
        own = slice(first, first + values.shape[1])
        return np.rint(values * trunk.gain[own] + trunk.offset[own]).clip(-127, 127)

    points = np.floor((z[:, :waved] + REACH) * FINENESS + 0.5).clip(0, len(trunk.waves) - 1).astype(int)
    features = np.hstack([whole(z, 0), *trunk.waves[points].transpose(2, 0, 1)])
    for layer in trunk.layers:
        sums = (features @ layer.weights * layer.scale + layer.bias).astype("f")
        if layer is not trunk.layers[-1]:
            features = np.hstack([features, whole(np.vectorize(_silu)(sums), features.shape[1])])
    return sums


def check_the_kernel(width=7, waved=3, units=(6, 32), rows=100):
    z = (np.random.default_rng(1).integers(-7000, 7000, (rows, width)) / 1024).astype("f")
    trunk = random_trunk(width, waved, units)
    np.testing.assert_array_equal(trunk(z.T.copy()).T, by_definition(trunk, z, waved))
    return trunk, z


@pytest.mark.parametrize("shape", [(7, 3, (6, 32), 100), (8, 0, (5,), 64), (2, 2, (4, 4, 4), 1)])
def test_the_kernel_gives_the_sums_of_the_definition(shape):
    trunk, z = check_the_kernel(*shape)
    np.testing.assert_array_equal(trunk(z.T), trunk(z.T.copy()))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="Others never multiply bytes directly.")
def test_a_processor_that_cannot_multiply_bytes_gets_the_very_same_numbers():
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    code = f"from {__name__} import check_the_kernel; check_the_kernel()"
    subprocess.run([sys.executable, "-c", code], env=os.environ | older, check=True)


def test_rows_far_outside_the_ranges_stay_numbers(trained):
    _, sampler = trained
    z = torch.tensor([[-1e30], [1e30], [50.0]]).repeat(1, sampler.layout.width)
    assert np.isfinite(sampler.trunks[-1](z.numpy().T)).all()


def test_the_rows_depend_on_each_other_as_the_networks_do(trained, monkeypatch):
    network, sampler = trained
    exact = Diffusion(network, sampler.sigmas, CPU)
    monkeypatch.setattr(exact, "noise", sampler.noise)
    plain, fast = (
        np.corrcoef(np.concatenate([each.block(b"same", block) for block in range(4)])[:, :12].T)
        for each in (exact, sampler)
    )
    assert np.abs(plain - np.eye(12)).max() > 0.3
    assert np.abs(plain - fast).max() < 0.02


def test_later_weights_make_up_for_the_rounding_of_earlier_ones():
    torch.manual_seed(0)
    features, weights = torch.randn(2000, 4) @ torch.randn(4, 60), 20 * torch.randn(60, 8)
    covariance = features.T.cov().double() + 0.01 * torch.eye(60)
    in_turn, plain = (
        (features @ (whole - weights)).std()
        for whole in (rounding._rounded_in_turn(weights, covariance), weights.round())
    )
    assert in_turn < 0.4 * plain


def test_the_activation_is_silu():
    values = np.linspace(-20, 20, 801, dtype=np.float32)
    wanted = torch.nn.functional.silu(torch.from_numpy(values))
    np.testing.assert_allclose([_silu(value) for value in values], wanted, atol=1e-3)


def test_a_table_of_many_labels_keeps_the_plain_network():
    assert not Diffusion.quantised(Denoiser(LatentLayout(2, (400,)), 256, 3), [1.0, 0.1], CPU).trunks


def test_tabled_noise_is_standard_normal_and_fresh():
    bits = np.random.SFC64(0)
    first, second = (torch.from_numpy(tabled_noise(bits, (10_001, 7))) for _ in range(2))
    assert first.shape == (10_001, 7)
    np.testing.assert_allclose(torch.cat([first, second], dim=1).T.cov(), np.eye(14), atol=0.05)
    assert (first.abs() > 2).float().mean() == pytest.approx(0.0455, abs=0.003)
