"""From a private table to a model file: encode, train, draw the reference, and profile it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from ramark_spark.columns import Encoded
from ramark_spark.errors import TableError
from ramark_spark.generator.blocks import BLOCK_ROWS, BlockSampler, torch_threads
from ramark_spark.generator.decoder import CALIBRATION_SCORES, Decoder, Latent
from ramark_spark.generator.diffusion import Diffusion, choose_device
from ramark_spark.generator.marked import latent_quantiles
from ramark_spark.generator.model import Model, layout_of, pack_model, with_strength
from ramark_spark.generator.network import Denoiser
from ramark_spark.generator.sampler import noise_levels
from ramark_spark.generator.students.sizes import can_be_distilled
from ramark_spark.generator.teaching import distilled
from ramark_spark.generator.training import default_steps, train
from ramark_spark.profile.cells import NULL, Cells, Floats
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.guidance import LatentColumn
from ramark_spark.profile.origin import AddLayers, OfModel
from ramark_spark.profile.profile import MOST_COLUMNS, Column, Profile
from ramark_spark.progress import notice, progress
from ramark_spark.rules import RuledEncoding
from ramark_spark.rules.rulebook import Rulebook
from ramark_spark.rules.syntax import shown
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import NumberReader, number_reader

SAMPLING_STEPS = 15
STEPS_WITH_CATEGORIES = 22
"""Categories take so many finer steps, since those that settle in one step cannot heed each other."""
LEAST_KEPT = 1 / 3
"""Learned rules are given up, the costliest first, until this share of the drawn rows keeps the rest."""
LEAST_KEPT_DECLARED = 0.02
_TRIAL_BLOCKS = 4
_EXAMINED_BLOCKS = 32
_STEERED = 0.8
"""A column takes the mark only if mending leaves it correlated this well with what the network drew."""
_FOLLOWED = 0.85
"""It takes ripples only if its slot's rank alone puts this share of its values within a cell of their own."""

Examine = Callable[[pa.Table], dict[str, Any]]
"""This turns unmarked rows of the model into the privacy evidence that its file keeps."""


def fit_model(
    table: pa.Table,
    encoding: RuledEncoding,
    *,
    name: str,
    seed: int = 0,
    steps: int | None = None,
    keep_out: Collection[str] = (),
    held_out: NDArray[np.bool_] | None = None,
    examine: Examine | None = None,
    calibrate: Callable[[Model], float] | None = None,
    add_layers: AddLayers | None = None,
    distil: bool = False,
) -> bytes:
    """The model file's content.

    Columns in `keep_out` are generated, but carry no mark. The network never sees the rows `held_out`.
    `calibrate` finds the default strength. With `distil`, students take the network's place before a row is
    drawn, so the reference, the rules, the privacy evidence and the strength are all theirs.
    """
    markable = _markable(encoding, keep_out)
    _require_two(markable)
    encoded = encoding.encode(table)
    if held_out is not None:
        encoded = Encoded(encoded.low[~held_out], encoded.high[~held_out], encoded.codes[~held_out])
    observations = (encoding.columns.individuals or table.num_rows) * len(encoded.low) // table.num_rows
    steps = steps or default_steps(observations)
    # One thread: the result then does not depend on the machine's size, and busy cores do not stall it.
    with torch_threads(1):
        network = train(encoded, layout_of(encoding), steps=steps, seed=seed, device=choose_device())
        reference_seed, blocks = f"reference {seed}".encode(), reference_blocks(table.num_rows, steps)
        sampler = _sampler(network, steps, seed, distil)
        decoder, latents = _drawn_reference(sampler, encoding, reference_seed, blocks)
        if encoding.book.entries:
            decoder, markable = _under_rules(decoder, latents, reference_seed, markable)
        tables = []
        completed = threaded_map(lambda b: decoder.complete(latents[b], reference_seed, b), range(blocks))
        for block, (rows, latents[block]) in enumerate(completed):
            tables.append(rows if block < _EXAMINED_BLOCKS else rows.select(markable))
        privacy = examine(pa.concat_tables(tables[:_EXAMINED_BLOCKS])) if examine else None

        with threadpool_limits(1, "blas"):  # its sums round by the number of threads, and the file must not
            profile, chosen = _profile(pa.concat_tables(rows.select(markable) for rows in tables), encoding)
            latent_columns = _latent_columns(encoding, profile, *decoder.slots(np.concatenate(latents)))
            if add_layers:
                trial, own = pa.concat_tables(tables[:_TRIAL_BLOCKS]).combine_chunks(), decoder.encoding

                def rewritten(numbers: Mapping[str, Floats]) -> list[Floats]:
                    rows = own.rewritten(trial, numbers)
                    return [each.read(rows[each.column.name]) for each in chosen]

                def followed(numbers: Mapping[str, Floats]) -> pa.Table:
                    return own.typed(own.rewritten(trial, numbers))

                origin = OfModel(
                    table.num_rows, latent_columns, [each.values for each in chosen], own.typed(trial),
                    rewritten, own.columns.individuals, own.packed, followed,
                )  # fmt: skip
                profile = add_layers(profile, origin)
        data = pack_model(name, table.num_rows, network, decoder, profile, latent_columns, privacy)
    # A classifier sees a brief fit's own faults too well to say anything of a mark.
    if calibrate is None or 2 * steps < default_steps(observations):
        return data
    return with_strength(data, calibrate(Model.from_bytes(data)))


def reference_blocks(rows: int, training_steps: int) -> int:
    """Size the reference at several times a typical release, since its error adds to the suspect's.

    Beside a pool of twenty large releases it is still most of the noise, so a large table gets twice as much.
    A brief fit does not, since drawing that would take longer than its training.
    """
    factor = 2 if rows >= 10_000 and training_steps >= 1500 else 1
    return int(np.clip(8 * factor * rows // BLOCK_ROWS, 32, 128 * factor))


def _markable(encoding: RuledEncoding, keep_out: Collection[str]) -> list[str]:
    """List markable columns. A computed or counting one ignores its latent, so only makes up two."""
    counters = [key.others[0] for key in encoding.columns.compound_keys or () if key.counts]
    names = [name for name in encoding.modelled if name not in (*keep_out, *encoding.columns.unordered)]
    free = [name for name in names if name not in (*encoding.book.derived, *counters)]
    return free if len(free) >= 2 else names


def _sampler(network: Denoiser, training_steps: int, seed: int, distil: bool) -> BlockSampler:
    sigmas = noise_levels(STEPS_WITH_CATEGORIES if network.layout.sizes else SAMPLING_STEPS)
    if distil and can_be_distilled(network.layout, network.weights):
        return distilled(network, sigmas, training_steps, seed)
    if distil:
        notice("The model is not distilled: with so many columns or labels, students would be no smaller.")
    return Diffusion.quantised(network, sigmas, choose_device())


def _drawn_reference(
    diffusion: BlockSampler, encoding: RuledEncoding, seed: bytes, blocks: int
) -> tuple[Decoder, list[Latent]]:
    latents = []
    with progress("reference", blocks * BLOCK_ROWS) as advance:
        for latent in threaded_map(lambda block: diffusion.block(seed, block), range(blocks)):
            latents.append(latent)
            advance(BLOCK_ROWS)
    calibration = latent_quantiles(latents, len(encoding.numeric), CALIBRATION_SCORES)
    return Decoder(encoding, diffusion, calibration), latents


def _under_rules(
    decoder: Decoder, latents: list[Latent], seed: bytes, markable: list[str]
) -> tuple[Decoder, list[str]]:
    """A decoder with the rules that it can afford, and the columns whose mark outlasts the mending."""
    trial = np.concatenate(latents[:_TRIAL_BLOCKS])
    unmended = replace(decoder, encoding=replace(decoder.encoding, book=Rulebook(), gaps=()))
    mended, drawn = decoder(trial, seed, 0), unmended(trial, seed, 0)
    steered = [name for name in markable if _agreement(name, drawn, mended) >= _STEERED]
    affordable = replace(decoder, encoding=_affordable(decoder.encoding, mended))
    return affordable, steered if len(steered) >= 2 else markable


def _profile(reference: pa.Table, encoding: RuledEncoding) -> tuple[Profile, list["_Candidate"]]:
    candidates = [_Candidate.of(name, reference[name].combine_chunks()) for name in reference.column_names]
    chosen = _most_informative(candidates)
    _require_two([candidate.column.name for candidate in chosen])
    continuous = [j for j, candidate in enumerate(chosen) if candidate.column.name in encoding.numeric]
    return Profile.build([c.column for c in chosen], [c.values for c in chosen], continuous), chosen


def _agreement(name: str, drawn: pa.Table, mended: pa.Table) -> float:
    """The rank correlation of a column before and after mending, as tracing reads it."""
    if drawn[name].equals(mended[name]):
        return 1.0
    both = pa.concat_tables([drawn.select([name]), mended.select([name])])[name].combine_chunks()
    values = _Candidate.of(name, both).values.reshape(2, -1)
    ranks = rankdata(values[:, ~np.isnan(values).any(axis=0)], axis=1)
    return float(np.corrcoef(ranks)[0, 1]) if ranks.size and np.ptp(ranks, axis=1).all() else 0.0


def _affordable(encoding: RuledEncoding, trial: pa.Table) -> RuledEncoding:
    """Drop the learned rules for which too many rows would have to be drawn again."""
    while (kept := 1 - (broken := encoding.broken(trial)).any(axis=0).mean()) < LEAST_KEPT:
        costs = sorted(zip(broken.mean(axis=1), encoding.book.entries, strict=True), key=lambda c: -c[0])
        optional = [entry for cost, entry in costs if entry.origin != "declared" and cost > 0.01]
        if not optional:
            break
        if optional[0].origin == "learned":
            notice(
                f"The table keeps {shown(optional[0].rule.text)}, but the model breaks it too "
                "often. It is not enforced."
            )
        encoding = encoding.without(optional[0])
    if kept < LEAST_KEPT_DECLARED:
        raise TableError(
            f"Only {kept:.1%} of the model's rows keep its rules, and {shown(costs[0][1].rule.text)} is "
            "broken most. Write it as column = formula or as an order, which are met directly."
        )
    return encoding


@dataclass(frozen=True)
class _Candidate:
    column: Column
    values: Floats
    read: NumberReader

    @classmethod
    def of(cls, name: str, array: pa.Array) -> "_Candidate":
        labels = None
        if (read := number_reader(array)) is None:
            read = LabelReader(labels := commonest_labels(array))
        values = np.full(len(array), np.nan) if labels == () else read(array)
        return cls(Column.of(name, values, labels), values, read)

    @property
    def capacity(self) -> float:
        """The variance of the column's slowest feature: 1 if it is continuous and complete, 0 if constant."""
        cells = self.column.cells
        variance = cells.mass @ cells.cosines(1)[: len(cells.mass), 0] ** 2
        return float(variance * np.mean(~np.isnan(self.values)))


def _most_informative(candidates: list[_Candidate]) -> list[_Candidate]:
    capacities = np.array([candidate.capacity for candidate in candidates])
    best = np.argsort(-capacities.round(2), kind="stable")[:MOST_COLUMNS]
    return [candidates[j] for j in sorted(best) if capacities[j] > 0.02]


def _require_two(columns: list[str]) -> None:
    if len(columns) < 2:
        found = f"only {columns[0]!r} is" if columns else "none is"
        raise TableError(
            f"a mark needs at least two usable columns, and {found}: constant, almost constant, empty, "
            "identifier, text and kept-out columns carry none (--role changes a column's role)"
        )


def _latent_columns(
    encoding: RuledEncoding, profile: Profile, ranks: Floats, codes: NDArray[np.int64]
) -> list[LatentColumn]:
    starts = layout_of(encoding).starts
    slots = {slot.column: k for k, slot in enumerate(encoding.categorical) if slot.holds_values}
    columns = []
    for name, column, cells in zip(profile.names, profile.columns, profile.reference, strict=True):
        if name in encoding.numeric:
            slot = encoding.numeric.index(name)
            columns.append(LatentColumn(slot, bounds=_slot_bounds(ranks[:, slot], cells, column.cells)))
            continue
        k = slots[name]
        size = encoding.categorical[k].size
        joint = np.bincount(codes[:, k] * (NULL + 1) + cells, minlength=size * (NULL + 1)) / len(cells)
        columns.append(LatentColumn(starts[k], joint.reshape(size, NULL + 1)))
    return columns


def _slot_bounds(ranks: Floats, located: NDArray[np.uint8], cells: Cells) -> Floats | None:
    """The slot's ranks at which the column's cells meet. None if rules or a spelling decide much of it."""
    ranks, located = ranks[located != NULL], located[located != NULL]
    bounds = np.sort(ranks)[(cells.bounds * len(ranks)).round().astype(np.intp).clip(max=len(ranks) - 1)]
    bounds[[0, -1]] = 0, 1
    implied = np.searchsorted(bounds[1:-1], ranks, "right")
    return bounds if np.mean(np.abs(implied - located) <= 1) >= _FOLLOWED else None
