"""Making a model ready for one release: its guide, what its columns should hold, and which rows to keep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from ramark_spark.generator.blocks import BLOCK_ROWS, BlockSampler, derived_seed
from ramark_spark.generator.decoder import CALIBRATION_SCORES, Decoder, Latent, Warp
from ramark_spark.profile.cells import Floats, rank_bounds
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn, Steerable
from ramark_spark.profile.profile import Profile
from ramark_spark.rules import Rule

PILOT_BLOCKS = 8
PILOT_SEED = b"pilot"
_DRAWN_FOR_EACH = 1.5
_PILOT_SCORES = np.linspace(-2.5, 2.5, 21)


@dataclass(frozen=True)
class Marked:
    """This draws one release's rows. It is the same in every worker of every engine."""

    decoder: Decoder
    guide: ArrayGuide | None = None
    chosen: tuple[Latent, pa.Table] | None = None
    """A steered release's latents and plain rows, in whole blocks."""

    def rows(self, seed: bytes, blocks: range, segment: Rule | None, threads: int | None) -> list[pa.Table]:
        """Draw these blocks. A steered release is small and a segment's rows are costly, so take no pages."""
        size = self.decoder.page_blocks if self.chosen is None and segment is None else 1

        def page(first: int) -> pa.Table:
            table = self._page(seed, range(first, first + size), segment)
            return table[max(0, blocks.start - first) * BLOCK_ROWS : (blocks.stop - first) * BLOCK_ROWS]

        firsts = range(blocks.start - blocks.start % size, blocks.stop, size)
        return list(threaded_map(page, firsts if blocks else (), threads))

    def _page(self, seed: bytes, blocks: range, segment: Rule | None) -> pa.Table:
        decoder, span = self.decoder, slice(blocks.start * BLOCK_ROWS, blocks.stop * BLOCK_ROWS)
        if self.chosen is not None and span.start < len(self.chosen[0]):
            return decoder.placed(self.chosen[0][span], self.chosen[1][span], seed, blocks.start)
        latent = np.concatenate([decoder.diffusion.block(seed, block, self.guide) for block in blocks])
        return decoder.complete(latent, seed, blocks.start, self.guide, segment)[0]


def drawn_for_steering(seed: bytes, rows: int) -> tuple[bytes, int]:
    """Return the seed and the number of the rows from which a steered release's are chosen."""
    return derived_seed(seed, "steered").to_bytes(16, "big"), -int(
        -_DRAWN_FOR_EACH * rows // BLOCK_ROWS
    ) * BLOCK_ROWS


def latent_quantiles(latents: Sequence[Latent], numeric: int, scores: Floats) -> Floats:
    """Shape (numeric slots, scores): each slot's quantiles at the ranks of these normal scores."""
    quantiles = np.empty((numeric, len(scores)))
    for j in range(numeric):
        quantiles[j] = np.quantile(np.concatenate([latent[:, j] for latent in latents]), ndtr(scores))
    return quantiles


def pilot_quantiles(diffusion: BlockSampler, guide: ArrayGuide | None, threads: int | None = None) -> Floats:
    """Marginals of a few blocks. Their noise is the same with any guide, so differences are the guide's."""
    latents = threaded_map(
        lambda block: diffusion.block(PILOT_SEED, block, guide), range(PILOT_BLOCKS), threads
    )
    return latent_quantiles(list(latents), diffusion.layout.numeric, _PILOT_SCORES)


@dataclass(frozen=True)
class Preparation:
    decoder: Decoder
    profile: Profile
    columns: Sequence[LatentColumn]
    threads: int | None

    def by_pilot(self, guide: ArrayGuide, unguided_pilot: Floats) -> Marked:
        """Prepare by a pilot run, for any number of rows. The columns are right on average."""
        decoder = self._without(pilot_quantiles(self.decoder.diffusion, guide, self.threads) - unguided_pilot)
        if not isinstance(guide, Steerable):
            return Marked(decoder, guide)
        warps = {}
        for original, column, shares in zip(self.profile.columns, self.columns, guide.shares, strict=True):
            if (bounds := column.bounds) is not None:
                ranks = rank_bounds(shares[: len(bounds) - 1])
                warps[column.position] = Warp(np.interp(ranks, original.cells.bounds, bounds), bounds)
        return Marked(replace(decoder, warps=warps), guide)

    def steered(self, guide: Steerable, seed: bytes, rows: int) -> Marked:
        """Prepare exactly these rows, whose columns and carriers are then right with hardly any noise."""
        diffusion, names = self.decoder.diffusion, self.profile.names
        seed, count = drawn_for_steering(seed, rows)
        blocks = range(count // BLOCK_ROWS)
        drawn = list(threaded_map(lambda block: diffusion.block(seed, block, guide), blocks, self.threads))
        pulls = latent_quantiles(drawn, diffusion.layout.numeric, _PILOT_SCORES)
        for pull, unguided in zip(pulls, self.decoder.calibration, strict=True):
            pull -= np.interp(_PILOT_SCORES, CALIBRATION_SCORES, unguided)
        decoder = self._without(pulls)

        def completed(decoder: Decoder, latents: list[Latent]) -> tuple[pa.Table, list[Latent]]:
            both = list(
                threaded_map(lambda b: decoder.complete(latents[b], seed, b, guide), blocks, self.threads)
            )
            return pa.concat_tables(table for table, _ in both), [latent for _, latent in both]

        table, drawn = completed(decoder, drawn)
        if (
            decoder.encoding.book.entries
        ):  # rows that were drawn again get the rare labels of their new places
            table, drawn = completed(decoder, drawn)
        with threadpool_limits(1, "blas"):  # its sums round by the number of threads, and rows must not
            kept = guide.choose(table.select(names), rows)

        ranks, warps = decoder.slots(np.concatenate(drawn)[kept])[0], {}
        for name, column, shares in zip(names, self.columns, guide.shares, strict=True):
            is_present = table[name].is_valid().to_numpy()[kept]
            if (bounds := column.bounds) is not None and is_present.any():
                own = np.quantile(ranks[is_present, column.position], rank_bounds(shares[: len(bounds) - 1]))
                own[[0, -1]] = 0, 1
                warps[column.position] = Warp(own, bounds)
        decoder = replace(decoder, warps=warps)
        table, drawn = completed(decoder, drawn)
        kept = np.concatenate([kept, np.setdiff1d(np.arange(len(table)), kept)[: -rows % BLOCK_ROWS]])
        return Marked(decoder, guide, (np.concatenate(drawn)[kept], decoder.plain(table).take(kept)))

    def _without(self, pulls: Floats) -> Decoder:
        """A decoder that undoes a guide's pull on the marginals. Ranks, and so the first layer, stay."""
        calibration = self.decoder.calibration.copy()
        for quantiles, pull in zip(calibration, pulls, strict=True):
            quantiles += np.interp(CALIBRATION_SCORES, _PILOT_SCORES, pull)
        return replace(self.decoder, calibration=np.sort(calibration, axis=1))
