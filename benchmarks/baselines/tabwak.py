"""TabWak* (Zhu et al. 2025): pairs of a row's starting noise share a quartile, and inversion finds them.

Departures: The quartile form, on the product's generator run deterministically, with no autoencoder. It pairs
all numeric columns, since four give only three keys. It has no strength of its own, so only a share of the
rows is marked.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import ndtri

from benchmarks.baselines.base import Baseline
from benchmarks.baselines.hashing import uniforms
from ramark_spark.auditing.columns import Floats, floats

QUARTILES = 4


class TabWak(Baseline):
    title = "TabWak"
    ladder = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0)  # share of the rows that are marked

    def release(self, owner: int, seed: bytes) -> pa.Table:
        from ramark_spark.generator.blocks import BLOCK_ROWS

        decoder, rows, random = self.provider.model.decoder, self.provider.rows, self.random(owner, seed)
        noise = random.standard_normal((-(-rows // BLOCK_ROWS) * BLOCK_ROWS, decoder.diffusion.layout.width))
        marked = np.flatnonzero(random.random(len(noise)) < self.strength)
        pairs = self._pairs[owner]
        symbols = random.integers(QUARTILES, size=(len(marked), 1, pairs.shape[1]))
        within = random.uniform(1e-9, 1, (len(marked), *pairs.shape))
        noise[marked[:, None, None], pairs] = ndtri((symbols + within) / QUARTILES)
        latent = self._flow(noise, range(len(decoder.diffusion.sigmas))).reshape(
            -1, BLOCK_ROWS, noise.shape[1]
        )
        return pa.concat_tables(decoder(block, seed, index) for index, block in enumerate(latent))[:rows]

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        agreement, rows = self._agreement(suspect)
        first, second = self._pairs[:, 0], self._pairs[:, 1]
        excess = (agreement - self._usual[0])[first, second].mean(axis=1)
        # A fair coin for each pair, in the half of the rows whose first symbol is an outer quartile.
        return excess / math.sqrt(0.5 / first.shape[1] * (1 / rows + 1 / self._usual[1]))

    @cached_property
    def _pairs(self) -> NDArray[np.intp]:
        """Shape (owners, 2, pairs)."""
        numeric = self.provider.model.decoder.diffusion.layout.numeric
        order = uniforms(self.provider.keys, numeric).argsort(axis=1)
        return order[:, : numeric // 2 * 2].reshape(len(order), 2, -1)

    @cached_property
    def _usual(self) -> tuple[Floats, int]:
        return self._agreement(self.provider.reference)

    def _agreement(self, table: pa.Table) -> tuple[Floats, int]:
        """[i, j]: where noise i is in an outer quartile, how often noise j is on its side of the median."""
        diffusion = self.provider.model.decoder.diffusion
        noise = self._flow(self._latent(table), range(len(diffusion.sigmas))[::-1])[
            :, : diffusion.layout.numeric
        ]
        low, median, high = np.quantile(noise, [0.25, 0.5, 0.75])
        outer, side = 1.0 * (noise > high) - (noise < low), np.sign(noise - median)
        return 0.5 + 0.5 * (outer.T @ side) / np.abs(outer).sum(axis=0).clip(1)[:, None], len(table)

    def _latent(self, table: pa.Table) -> Floats:
        from ramark_spark.generator.layout import ONE_HOT_SCALE

        decoder, random = self.provider.model.decoder, np.random.default_rng(0)
        reference, layout = self.provider.reference, decoder.diffusion.layout
        columns = []
        for field in reference.schema:
            known = floats(reference[field.name])
            values = (
                floats(table[field.name])
                if field.name in table.column_names
                else random.choice(known, len(table))
            )
            levels = np.unique(known)  # every value goes to the nearest one that the model has produced
            nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
            columns.append(pa.array(nearest).cast(field.type))
        encoded = decoder.encoding.encode(pa.table(columns, schema=reference.schema))
        latent = np.zeros((len(table), layout.width))
        latent[:, : layout.numeric] = ndtri(((encoded.low + encoded.high) / 2).clip(1e-5, 1 - 1e-5))
        np.put_along_axis(latent, encoded.codes + np.array(layout.starts, np.int64), ONE_HOT_SCALE, axis=1)
        return latent

    def _flow(self, start: Floats, levels: Sequence[int]) -> NDArray[np.float32]:
        """Second-order DDIM through these noise levels: falling ones generate, rising ones invert."""
        import torch

        diffusion = self.provider.model.decoder.diffusion
        sigmas, parts = diffusion.sigmas, []
        with torch.inference_mode():
            for z in torch.tensor(start, dtype=torch.float32).split(1024):
                earlier = None
                for here, there in pairwise(levels):
                    estimate, h = diffusion.denoise(z, here), math.log(sigmas[here] / sigmas[there])
                    target = estimate if earlier is None else estimate.lerp(earlier[0], -0.5 * h / earlier[1])
                    scaled = target.lerp(z * math.hypot(1, sigmas[here]), math.exp(-h))
                    z, earlier = scaled / math.hypot(1, sigmas[there]), (estimate, h)
                parts.append(z)
        return torch.cat(parts).numpy()
