"""Holds each faster form in the attackers to the library function that it replaces.

test_attackers.py runs this in the environment of benchmarks/requirements.txt.
"""

import warnings
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from ctgan.data_sampler import DataSampler
from ctgan.data_transformer import SpanInfo as Span
from ctgan.synthesizers import ctgan, tvae
from rdt.transformers import ClusterBasedNormalizer
from torch.testing import assert_close

from benchmarks.attackers import argn, ctgan_arrays, ctgan_training

COLUMNS = [[Span(1, "tanh"), Span(3, "softmax")], [Span(2, "softmax")], [Span(4, "softmax")]]


def encoded(rows):
    one_hot = (torch.eye(n)[torch.randint(n, (rows,))] for n in (3, 2, 4))
    return torch.cat([torch.rand(rows, 1), *one_hot], dim=1)


def check_the_mixture_and_the_modes():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.r_[random.lognormal(size=400), np.zeros(100), np.full(20, np.nan)]})

    def normalised():
        normaliser = ClusterBasedNormalizer(missing_value_generation="from_column")
        return normaliser.fit_transform(frame, "x")

    theirs = normalised()
    ctgan_arrays.speed_up_encoding()
    pd.testing.assert_frame_equal(normalised(), theirs)


def check_tvaes_loss():
    latent = torch.randn(2, 8, 4)
    arguments = (torch.randn(8, 10), encoded(8), torch.rand(10) + 0.1, *latent, COLUMNS, 2.0)
    assert_close(ctgan_arrays.Loss()(*arguments), tvae._loss_function(*arguments))


def check_ctgans_activation_and_conditions():
    model, layout = ctgan.CTGAN(), ctgan_training.Layout(COLUMNS)
    model._transformer = SimpleNamespace(output_info_list=COLUMNS)
    raw, rows = torch.randn(2000, 10), encoded(30).numpy()
    torch.manual_seed(1)
    noise = [-torch.empty(len(raw), n).exponential_().log() for n in (3, 2, 4)]
    torch.manual_seed(1)
    gumbel = torch.cat([torch.zeros(len(raw), 1), *noise], dim=1)
    assert_close(layout.activate(raw.T, gumbel.T).T, model._apply_activate(raw))

    sampler = DataSampler(rows, COLUMNS, log_frequency=True)
    one_hot, mask, column, level = sampler.sample_condvec(len(raw))
    conditions = torch.from_numpy(one_hot)
    theirs = model._cond_loss(raw, conditions, torch.from_numpy(mask))
    assert_close(layout.disobedience(raw.T, conditions), theirs)
    wanted = sampler._discrete_column_cond_st[column] + level
    drawn = ctgan_training.Matches(sampler).draw(wanted, np.random.default_rng(0))
    theirs = sampler.sample_data(np.arange(len(rows)), len(raw), column, level)
    assert set(zip(wanted, drawn, strict=True)) == set(zip(wanted, theirs, strict=True))


def check_ctgans_gradients():
    network, packs = ctgan.Discriminator(10, (16, 16), pac=10), 5
    fake, real = encoded(10 * packs).requires_grad_(), encoded(10 * packs)
    kept, blend = 2 * torch.rand(2, 3 * packs, 16).round(), torch.rand(packs, 1)
    masks = (layer for call in kept.split(packs, dim=1) for layer in call)
    with (
        patch.object(torch.nn.Dropout, "forward", lambda _, x: x * next(masks)),
        patch.object(torch, "rand", lambda *_, **__: blend[:, None]),
    ):
        scores = network(fake)
        (slope,) = torch.autograd.grad(scores.sum(), fake, retain_graph=True)
        (scores.mean() - network(real).mean() + network.calc_gradient_penalty(real, fake)).backward()
    theirs = [weight.grad.clone() for weight in network.parameters()]

    critic = ctgan_training.Critic(network, torch.float32)
    both = torch.cat([fake.detach(), real]).view(2 * packs, -1)
    critic.set_gradients(both, blend, kept)
    assert_close([weight.grad for weight in network.parameters()], theirs)
    assert_close(critic.slope(both[:packs], kept[:, :packs]).view_as(fake), slope)


def check_argns_batches_and_dropout():
    frame = pd.DataFrame(np.arange(30).reshape(10, 3), columns=[f"tgt:t0/c{j}__cat" for j in range(3)])
    collate = argn.engine()[1].BatchCollator(False, None, torch.device("cpu"))
    theirs = torch.utils.data.DataLoader(frame.to_dict("records"), batch_size=4, collate_fn=collate)
    assert_close(list(argn.FrameBatches(frame, shuffle=False, batch_size=4)), list(theirs))

    layer, ones = torch.nn.Dropout(0.25), torch.ones(999, 301)
    ours, theirs = argn.dropout(layer, ones, np.random.SFC64(0)), layer(ones)
    assert_close(ours.unique(), theirs.unique())
    assert abs(ours.mean() - 1) < 0.004


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            torch.manual_seed(0)
            check()
            print(name, "passed", flush=True)
