"""From latent rows to a block of a table, in which every row keeps the rules and lies in the segment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.special import ndtr

from ramark_spark.columns.arrow_types import to_plain
from ramark_spark.columns.ordered import interpolated
from ramark_spark.errors import ModelError
from ramark_spark.generator.blocks import BLOCK_ROWS, BlockSampler, derived_seed
from ramark_spark.profile.cells import Floats
from ramark_spark.profile.compiled import compiled_exactly
from ramark_spark.profile.guidance import ArrayGuide
from ramark_spark.rules import Rule, RuledEncoding
from ramark_spark.rules.evaluation import evaluate
from ramark_spark.rules.sheet import Mask, like

CALIBRATION_SCORES = np.linspace(-3.5, 3.5, 113)
MOST_DRAWS = 5000
"""At most so many rows are drawn for each row of a block. A job first checks that it needs far fewer."""
_FEWEST_SPARES = 32
_PAGE_BLOCKS = 8
_REACH, _GRID_POINTS = 8.0, 8193
"""Students draw a row in the time that decoding it would take. So their rows are decoded a page of blocks at
a time, and their ranks are interpolated in a grid."""

Latent = NDArray[np.float32]


def stream_of(seed: bytes) -> int:
    """Return the number that decides a release's made-up values."""
    return derived_seed(seed, "stream") >> 65


@dataclass(frozen=True)
class Warp:
    """An increasing map of ranks, which is linear between these points."""

    sources: Floats
    targets: Floats


@dataclass(frozen=True)
class Decoder:
    encoding: RuledEncoding
    diffusion: BlockSampler
    calibration: Floats
    """Shape (numeric slots, CALIBRATION_SCORES): where the sampler puts each of those normal quantiles.
    Undoing that gives every column its exact marginal, which a sampler of few steps just misses."""
    warps: Mapping[int, Warp] = field(default_factory=dict)
    """These put in the second layer of a mark, by numeric slot."""

    @property
    def page_blocks(self) -> int:
        return _PAGE_BLOCKS if self.diffusion.is_distilled else 1

    def __call__(self, latent: Latent, seed: bytes, block: int) -> pa.Table:
        """The mended rows, of which a few may still break a rule."""
        ranks, codes = self.slots(latent)
        return self.encoding.decode(
            ranks,
            codes,
            first_row=block * BLOCK_ROWS,
            seed=derived_seed(seed, "decode", block) >> 65,
            stream=stream_of(seed),
        )

    def slots(self, latent: Latent) -> tuple[Floats, NDArray[np.int64]]:
        scores = latent[:, : len(self.calibration)].T
        if self.diffusion.is_distilled:
            ranks = _from_grid(np.ascontiguousarray(scores), self._ranks_on_grid)
        else:
            ranks = self.ranks(scores.astype(np.float64, order="C"))
        return ranks.T, self.diffusion.categories(latent)

    def ranks(self, scores: Floats) -> Floats:
        """Turn each numeric slot's row of latent values into ranks. It overwrites `scores`."""
        for column, quantiles in zip(scores, self.calibration, strict=True):
            column += interpolated(column, quantiles, CALIBRATION_SCORES - quantiles)
        ranks = ndtr(scores)
        for slot, warp in self.warps.items():
            ranks[slot] = interpolated(ranks[slot], warp.sources, warp.targets)
        return np.asarray(ranks.clip(1e-9, 1 - 1e-9))

    @cached_property
    def _ranks_on_grid(self) -> Floats:
        return self.ranks(np.tile(np.linspace(-_REACH, _REACH, _GRID_POINTS), (len(self.calibration), 1)))

    def passing(self, table: pa.Table, segment: Rule | None = None) -> Mask:
        kept = ~self.encoding.broken(table).any(axis=0)
        if segment is not None:
            kept &= evaluate(segment.tree, self.encoding.sheet(table)) == 1
        return np.asarray(kept)

    def complete(
        self,
        latent: Latent,
        seed: bytes,
        block: int,
        guide: ArrayGuide | None = None,
        segment: Rule | None = None,
    ) -> tuple[pa.Table, Latent]:
        """The block's rows and their latents, with each row that does not pass drawn again.

        The spare rows have seeds of the block's own, so a row is still a function of its number.
        """
        table = self(latent, seed, block)
        holes = np.flatnonzero(~self.passing(table, segment))
        if not len(holes):
            return table, latent
        latent, parts, sources = latent.copy(), [self.plain(table)], np.arange(len(table))
        drawn = stored = len(table)
        while len(holes):
            if drawn > MOST_DRAWS * max(len(table), BLOCK_ROWS):
                raise ModelError("the model makes too few rows that keep its rules and lie in the segment")
            expected = len(holes) * drawn / (len(table) - len(holes) + 1)
            count = min(BLOCK_ROWS, _FEWEST_SPARES * (int(1.1 * expected + 16) // _FEWEST_SPARES + 1))
            spare_seed = derived_seed(seed, "spare", block, drawn).to_bytes(16, "big")
            spare = self.diffusion.block(spare_seed, block, guide, count)
            rows = self(spare, spare_seed, block)
            good = np.flatnonzero(self.passing(rows, segment))[: len(holes)]
            filled, holes = holes[: len(good)], holes[len(good) :]
            latent[filled], sources[filled] = spare[good], stored + np.arange(len(good))
            parts.append(self.plain(rows).take(good))
            drawn, stored = drawn + count, stored + len(good)
        return self.placed(latent, pa.concat_tables(parts).take(sources), seed, block), latent

    def placed(self, latent: Latent, rows: pa.Table, seed: bytes, block: int) -> pa.Table:
        """`plain` rows that were decoded elsewhere, with the identifiers that follow their numbers here."""
        table = self(latent, seed, block)
        for position, column in enumerate(table.schema):
            if column.name in rows.column_names:
                table = table.set_column(position, column, like(to_plain(rows[column.name]), table[position]))
        return table

    def plain(self, table: pa.Table) -> pa.Table:
        return pa.table({name: to_plain(table[name]) for name in self.encoding.modelled})


@compiled_exactly
def _from_grid(scores: Latent, tables: Floats) -> Floats:
    ranks, last = np.empty(scores.shape), _GRID_POINTS - 1
    for j, table in enumerate(tables):
        for i in range(scores.shape[1]):
            place = min(max(0.0, (np.float64(scores[j, i]) + _REACH) * (last / 2 / _REACH)), last - 1e-6)
            point = np.uint32(place)
            ranks[j, i] = table[point] + (place - point) * (table[point + 1] - table[point])
    return ranks
