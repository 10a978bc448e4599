"""The trunk in whole numbers, beside the network that it stands for."""

import numpy as np
import pytest
import torch

from ramark_spark.generator import diffusion, quantised
from ramark_spark.generator.diffusion import Diffusion
from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.model import FORMAT_VERSION, Model
from ramark_spark.generator.network import Denoiser
from ramark_spark.generator.quantised import QuantisedTrunk
from ramark_spark.profile import container

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def trained(small_model):
    """The network in single precision, and the model's own sampler."""
    sampler = Model.load(small_model, device="cpu").decoder.diffusion
    fields, arrays, _ = container.unpack(small_model.read_bytes(), "model", FORMAT_VERSION, "the model")
    network = Denoiser(sampler.layout, fields["hidden"], fields["blocks"]).requires_grad_(False)
    network.load_state_dict({k: torch.tensor(v) for k, v in container.section("network", arrays).items()})
    return network, sampler


def noisy_rows(sampler, sigma):
    clean, noise = torch.from_numpy(sampler.block(b"rows", 0)), torch.Generator().manual_seed(0)
    return (clean + sigma * torch.randn(clean.shape, generator=noise)) / (1 + sigma**2) ** 0.5


@pytest.mark.parametrize("index", [0, 10, -1])
def test_a_trunk_gives_what_the_network_does(trained, index):
    network, sampler = trained
    sigma = sampler.sigmas[index]
    z, level = noisy_rows(sampler, sigma), network.level(torch.tensor([[sigma]]))
    wanted = network.trunk(network.inputs(z, level), level)
    error = sampler.trunks[index](z) - wanted
    assert error.std() < 0.05 * wanted.std()
    assert error.mean(dim=0).abs().max() < 0.02 * wanted.std()


def test_a_processor_that_cannot_multiply_bytes_gets_the_very_same_numbers(trained, monkeypatch):
    _, sampler = trained
    z, trunk = noisy_rows(sampler, sampler.sigmas[5]), sampler.trunks[5]
    results = []
    for in_bytes in (True, False):
        monkeypatch.setattr(quantised, "multiplies_bytes", lambda in_bytes=in_bytes: in_bytes)
        results.append(QuantisedTrunk.from_arrays(trunk.to_arrays())(z[:64]))
    assert torch.equal(*results)


def test_rows_far_outside_the_ranges_stay_numbers(trained):
    _, sampler = trained
    z = torch.tensor([[-1e30], [1e30], [50.0]]).repeat(1, sampler.layout.width)
    assert sampler.trunks[-1](z).isfinite().all()


def test_the_rows_depend_on_each_other_as_the_networks_do(trained, monkeypatch):
    network, sampler = trained
    monkeypatch.setattr(diffusion, "_exact_noise", diffusion._tabled_noise)
    plain, fast = (
        np.corrcoef(np.concatenate([each.block(b"same", block) for block in range(4)])[:, :12].T)
        for each in (Diffusion(network, sampler.sigmas, CPU), sampler)
    )
    assert np.abs(plain - np.eye(12)).max() > 0.3
    assert np.abs(plain - fast).max() < 0.02


def test_later_weights_make_up_for_the_rounding_of_earlier_ones():
    torch.manual_seed(0)
    features, weights = torch.randn(2000, 4) @ torch.randn(4, 60), 20 * torch.randn(60, 8)
    covariance = features.T.cov().double() + 0.01 * torch.eye(60)
    in_turn, plain = (
        (features @ (whole - weights)).std()
        for whole in (quantised._rounded_in_turn(weights, covariance), weights.round())
    )
    assert in_turn < 0.4 * plain


def test_the_activation_is_silu():
    values = np.linspace(-20, 20, 801, dtype=np.float32)
    wanted = torch.nn.functional.silu(torch.from_numpy(values))
    np.testing.assert_allclose([quantised._silu(value) for value in values], wanted, atol=1e-3)


def test_a_table_of_many_labels_keeps_the_plain_network():
    assert not Diffusion.quantised(Denoiser(LatentLayout(2, (400,)), 256, 3), [1.0, 0.1], CPU).trunks


def test_tabled_noise_is_standard_normal_and_fresh():
    draw = diffusion._tabled_noise(np.random.SFC64(0), 10_001, 7)
    first, second = draw(), draw()
    assert first.shape == (10_001, 7)
    np.testing.assert_allclose(torch.cat([first, second], dim=1).T.cov(), np.eye(14), atol=0.05)
    assert (first.abs() > 2).float().mean() == pytest.approx(0.0455, abs=0.003)
