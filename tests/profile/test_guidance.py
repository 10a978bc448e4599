"""Each compiled guided step against autograd of its likelihood, written plainly."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ramark_spark.generator.model import Model
from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.guidance import GRID
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_labelled, scheme_named
from ramark_spark.schemes.sinusoid.guide import ShortGuide
from ramark_spark.schemes.sinusoid.key import SHORT_MAPPING, Mapping, directions

VARIANCE, SIGMA, ALPHA = 0.05, 0.3, 1.7


@pytest.fixture(scope="module")
def model(small_model):
    return Model.load(small_model)


def guided(model, scheme):
    """The mark, its guide, latent rows for autograd, and the gradient that the guide applied to them."""
    mark = scheme_labelled(scheme).mark(model.profile, Secret(b"s"), "d", "alice", ALPHA)
    width = model.decoder.diffusion.layout.width
    z = np.random.default_rng(0).normal(size=(150, width)).clip(-3.9, 3.9).astype(np.float32)
    shifted, guide = z.copy(), model.guide(mark)
    guide(shifted, VARIANCE, SIGMA)
    rows = torch.tensor(z, dtype=torch.float64, requires_grad=True)
    return mark, guide, rows, (shifted - z) / (ALPHA * VARIANCE)


def interpolate(table, z):
    place = (z - GRID[0]) / (GRID[1] - GRID[0])
    point, table = place.long(), torch.tensor(table, dtype=torch.float64).reshape(len(GRID), -1)
    return torch.lerp(table[point], table[point + 1], (place - point)[:, None])


def test_spread_step_follows_the_gradient_of_its_likelihood(model):
    mark, guide, z, applied = guided(model, "spread")
    tables, sharpness = guide.level(VARIANCE, SIGMA)
    features = []
    for column, table in zip(model.latent_columns, tables, strict=True):
        if column.joint is None:
            features.append(interpolate(table, z[:, column.position]))
        else:
            size = len(column.joint)
            logits = (
                torch.tensor(column.joint.sum(axis=1)).log() + sharpness * z[:, column.position :][:, :size]
            )
            features.append(logits.softmax(dim=1) @ torch.tensor(table[:size], dtype=torch.float64))
    weights, _ = model.profile.basis.likelihood_terms(model.profile.basis.signs(mark.material))
    likelihood = sum(feature[:, -1] for feature in features) + sum(
        weight * features[i][:, a - 1] * features[j][:, b - 1]
        for weight, (i, a, j, b) in zip(weights, model.profile.basis.carriers.factors, strict=True)
    )
    likelihood.sum().backward()
    assert any(column.joint is not None for column in model.latent_columns)
    np.testing.assert_allclose(applied, z.grad, atol=1e-3 * float(z.grad.std()))


def test_without_noise_the_guide_s_features_are_the_detector_s(model):
    _, guide, _, _ = guided(model, "spread")
    table = guide.level(1e-6, 0.02)[0][model.profile.names.index("score")]
    ranks = torch.special.ndtr(torch.tensor(GRID)).numpy()
    for order in (1, 2, 3):
        np.testing.assert_allclose(table[:, order - 1], np.sqrt(2) * np.cos(np.pi * order * ranks), atol=0.03)


def test_the_likelihood_has_unit_variance_and_no_main_effects(model):
    profile = model.profile
    mark = scheme_named("spread").mark(profile, Secret(b"s"), "d", "bob", None)
    on_carriers, on_main = profile.basis.likelihood_terms(profile.basis.signs(mark.material))
    main = np.array(
        [
            profile.cosines[j, cells, a]
            for a in range(MAIN_ORDERS)
            for j, cells in enumerate(profile.reference)
        ]
    )
    likelihood = (
        on_carriers @ profile.basis.carriers.values(profile.reference, profile.cosines) + on_main @ main
    )
    assert likelihood.var() == pytest.approx(1, abs=0.1)
    assert np.abs(main @ (likelihood - likelihood.mean()) / len(likelihood)).max() < 0.01


def test_the_short_sinusoid_step_follows_the_straight_through_gradient(model):
    mark, guide, z, applied = guided(model, "sinusoid")
    frame, mapping = model.profile.frame, SHORT_MAPPING
    positions = [model.latent_columns[j].position for j in frame.columns]
    scores = torch.cat([interpolate(t, z[:, p]) for t, p in zip(guide.scores, positions, strict=True)], dim=1)
    x = scores @ torch.tensor(frame.whitener)
    e_u, e_v = (torch.tensor(e[0]) for e in directions(np.frombuffer(mark.material, np.uint8)[None]))
    smooth = x @ e_u / mapping.beta
    u = (smooth + (smooth.floor() - smooth).detach()) / mapping.s
    (-(x @ e_v - torch.sin(2 * np.pi * mapping.omega * u)).abs()).sum().backward()
    np.testing.assert_allclose(applied / guide.fade(SIGMA), z.grad, atol=1e-3)


def test_the_sinusoid_step_becomes_the_papers_as_the_noise_ends(model):
    mark, guide, z, _ = guided(model, "sinusoid/2")
    papers = ShortGuide(model.profile, model.latent_columns, mark.material, ALPHA, Mapping())
    start = z.detach().numpy().astype(np.float32)
    ours, theirs = start.copy(), start.copy()
    guide(ours, VARIANCE, 1e-7)
    papers(theirs, VARIANCE, 1e-7)
    assert np.abs(theirs - start).max() > 0.1 * ALPHA * VARIANCE
    np.testing.assert_allclose(ours, theirs, atol=1e-3 * ALPHA * VARIANCE)


def test_the_sinusoid_step_embeds_the_wave_without_widening_the_rows(model):
    mark, frame = guided(model, "sinusoid/2")[0], model.profile.frame
    columns = [model.profile.columns[j] for j in frame.columns]
    e_u, e_v = (e[0] for e in directions(np.frombuffer(mark.material, np.uint8)[None]))

    def wave_and_width(mark):
        table = model.sample(0, 4096, seed=b"s", mark=mark)
        cells = [c.cells.locate(table[c.name].to_numpy().astype(float)) for c in columns]
        x = np.column_stack([c.cells.normal_scores()[each] for c, each in zip(columns, cells, strict=True)])
        u, v = x @ frame.whitener @ e_u, x @ frame.whitener @ e_v
        return np.array([np.mean(v * np.sin(Mapping().wavenumber * u)), u.var()])

    wave, width = wave_and_width(replace(mark, strength=2.5)) - wave_and_width(None)
    assert wave > 0.15
    assert abs(width) < 0.15
