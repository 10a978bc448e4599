"""A fitted model: one file that holds the encoding, the denoiser and the data set's profile."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from ramark_spark.columns import Encoding
from ramark_spark.errors import ModelError, RamarkError, raised_as
from ramark_spark.generator.blocks import BLOCK_ROWS, BlockSampler, derived_seed, torch_threads
from ramark_spark.generator.decoder import CALIBRATION_SCORES, Decoder, stream_of
from ramark_spark.generator.layout import ONE_HOT_SCALE, LatentLayout
from ramark_spark.generator.marked import PILOT_SEED, Marked, Preparation, drawn_for_steering, pilot_quantiles
from ramark_spark.generator.numbering import Numbering, Skips
from ramark_spark.generator.quantised.trunk import QuantisedTrunk
from ramark_spark.generator.students.sampler import Students
from ramark_spark.profile import container
from ramark_spark.profile.cells import Cells, Floats, Indices
from ramark_spark.profile.compiled import threaded_map
from ramark_spark.profile.guidance import ArrayGuide, LatentColumn, Steerable
from ramark_spark.profile.mark import Embedder, Mark, can_be_steered
from ramark_spark.profile.profile import Profile
from ramark_spark.rules import Rule, RuledEncoding
from ramark_spark.rules.syntax import shown
from ramark_spark.tables import storage

if TYPE_CHECKING:
    from ramark_spark.generator.network import Denoiser

__all__ = ["BLOCK_ROWS", "Model", "layout_of", "model_bytes", "pack_model"]

FORMAT_VERSION = 4
LARGEST_FILE = 2**30
RAREST_SEGMENT = 1 / 500
"""A segment must hold this share of the rows. Each released row then costs 500 drawn ones."""
FEWEST_IN_SEGMENT = 10
"""A segment needs so many of the fitted rows, or people. A release of fewer would be their portrait."""
_SEGMENT_BLOCKS = 32


def model_bytes(uri: storage.Location, storage_options: Mapping[str, str] | None = None) -> bytes:
    with raised_as(ModelError):
        return storage.read_bytes(uri, storage_options, what="model", limit=LARGEST_FILE)


def layout_of(encoding: Encoding | RuledEncoding) -> LatentLayout:
    return LatentLayout(len(encoding.numeric), tuple(slot.size for slot in encoding.categorical))


@dataclass
class Model:
    dataset_id: str
    """The id is from the file's checksum: two models are one data set only if they agree in every byte."""
    name: str
    training_rows: int
    decoder: Decoder
    profile: Profile
    latent_columns: list[LatentColumn]
    unguided_pilot: Floats
    privacy: dict[str, Any] | None = None
    """The evidence that `fit` gathered. A model of format 1 has none."""
    _prepared: dict[tuple[Mark, bytes], Marked] = field(default_factory=dict, repr=False)

    @classmethod
    def load(
        cls,
        uri: str | os.PathLike[str],
        storage_options: Mapping[str, str] | None = None,
        device: str | None = None,
    ) -> "Model":
        return cls.from_bytes(model_bytes(uri, storage_options), device, what=storage.display(uri))

    @classmethod
    def from_bytes(cls, data: bytes, device: str | None = None, *, what: str = "the model") -> "Model":
        with raised_as(ModelError):
            fields, arrays, checksum = container.unpack(data, "model", FORMAT_VERSION, what)
        damaged = ModelError(f"{what} is damaged: its parts do not fit each other; restore it from a backup")
        try:
            model = cls._unpacked(fields, arrays, checksum, device)
            if not model._is_sound():
                raise damaged
        except (LookupError, TypeError) as error:
            raise damaged from error
        return model

    @classmethod
    def _unpacked(
        cls, fields: dict[str, Any], arrays: container.Arrays, checksum: str, device: str | None
    ) -> "Model":
        columns = Encoding.from_state(fields["encoding"], container.section("encoding", arrays))
        encoding = RuledEncoding.from_state(columns, fields.get("rules"), container.section("rules", arrays))
        return cls(
            dataset_id=checksum[:16],
            name=fields["name"],
            training_rows=fields["training_rows"],
            decoder=Decoder(
                encoding, _sampler(layout_of(encoding), fields, arrays, device), arrays["calibration"]
            ),
            profile=Profile.from_state(fields["profile"], container.section("profile", arrays)),
            unguided_pilot=arrays["pilot"],
            privacy=fields.get("privacy"),
            latent_columns=[
                LatentColumn(position, arrays.get(f"joint.{j}"), arrays.get(f"bounds.{j}"))
                for j, position in enumerate(fields["positions"])
            ],
        )

    def _is_sound(self) -> bool:
        """Check the sizes that compiled kernels take on trust. An edited file may have a valid checksum."""
        sampler, layout = self.decoder.diffusion, self.decoder.diffusion.layout

        def is_placed(own: LatentColumn, cells: Cells) -> bool:
            last = layout.numeric - 1 if own.joint is None else layout.width - len(own.joint)
            return 0 <= own.position <= last and (
                own.bounds is None or own.bounds.shape == cells.bounds.shape
            )

        return (
            len(sampler.trunks) == len(sampler.sigmas) * bool(self.is_distilled or sampler.trunks)
            and len(sampler.sigmas) > 1
            and all(trunk.is_sound(layout.width, layout.numeric) for trunk in sampler.trunks)
            and self.decoder.calibration.shape == (layout.numeric, len(CALIBRATION_SCORES))
            and len(self.latent_columns) == len(self.profile.columns)
            and all(map(is_placed, self.latent_columns, (column.cells for column in self.profile.columns)))
        )

    @property
    def schema(self) -> pa.Schema:
        return self.decoder.encoding.schema

    @property
    def is_distilled(self) -> bool:
        return self.decoder.diffusion.is_distilled

    def guide(self, mark: Mark) -> ArrayGuide:
        return mark.scheme.guide(self.profile, self.latent_columns, mark, ONE_HOT_SCALE)

    def sample(
        self,
        first_row: int,
        rows: int,
        *,
        seed: bytes,
        mark: Mark | None = None,
        threads: int | None = None,
        segment: Rule | None = None,
        skips: Mapping[str, Skips] | None = None,
    ) -> pa.Table:
        """Sample rows. Row i depends only on the model, seed, mark, segment, keys to skip, and i."""
        if first_row % BLOCK_ROWS:
            raise ValueError(f"first_row must be a multiple of {BLOCK_ROWS}")
        marked = Marked(self.decoder) if mark is None else self._prepare(mark, seed, segment, threads)
        blocks = range(first_row // BLOCK_ROWS, -(-(first_row + rows) // BLOCK_ROWS))
        with torch_threads(1):
            tables = marked.rows(seed, blocks, segment, threads)
        table = pa.concat_tables(tables or [self.schema.empty_table()]).combine_chunks()
        if mark and len(table):
            released = len(table) if mark.rows is None else max(rows, mark.rows - first_row)
            table = self._rewritten(table.slice(0, released), mark.for_rows(segment is not None), segment)
        return self.numbering(seed, segment, skips).keyed(table.slice(0, rows), first_row)

    def _rewritten(self, table: pa.Table, mark: Mark, segment: Rule | None) -> pa.Table:
        """Add the layers that lie in finished rows. `table` has all the released rows of its blocks."""
        encoding = self.decoder.encoding
        embedding = mark.scheme.embedding(self.profile, mark.material, mark.strength)
        for rewrite in embedding.rewrites if mark.digits else ():
            table = encoding.rewritten(table, rewrite(encoding.typed(table)), segment)
        if mark.ends and embedding.cut:
            numbers = embedding.cut(encoding.typed(table))
            table = encoding.rewritten(
                table, {name: own for name, own in numbers.items() if name != mark.spared}
            )
        return table

    def drawn_for(self, seed: bytes, rows: int, scheme: Embedder) -> tuple[bytes, int]:
        """Return the seed and the number of the rows that the sampler draws for a release."""
        is_steered = scheme.layers(self.profile) and can_be_steered(self.profile, rows)
        return drawn_for_steering(seed, rows) if is_steered else (seed, rows)

    def twins(self, seed: bytes, pairs: int) -> tuple[pa.Table, Indices, Indices]:
        """Draw unguided rows from a seed, and as many from another. Return them, their pairs and their sides.

        A coin swaps the two rows of a pair, so whatever decoding does to a block, it treats the sides alike.
        """
        decoder = self.decoder
        other, *own = (derived_seed(seed, "twins", part).to_bytes(16, "big") for part in range(3))

        def drawn(block: int) -> tuple[pa.Table, Indices, Indices]:
            latents = np.stack([decoder.diffusion.block(each, block) for each in (seed, other)])
            places = np.arange(BLOCK_ROWS)
            swaps = np.random.default_rng(derived_seed(seed, "swaps", block)).integers(2, size=BLOCK_ROWS)
            rows = pa.concat_tables(decoder(latents[swaps ^ i, places], own[i], block) for i in (0, 1))
            numbers, sides = np.tile(block * BLOCK_ROWS + places, 2), 1 - 2 * np.append(swaps, 1 - swaps)
            is_kept = decoder.passing(rows) & (numbers < pairs)
            return rows.filter(is_kept), numbers[is_kept], sides[is_kept]

        with torch_threads(1):
            tables, numbers, sides = zip(*threaded_map(drawn, range(-(-pairs // BLOCK_ROWS))), strict=True)
        return pa.concat_tables(tables).combine_chunks(), np.concatenate(numbers), np.concatenate(sides)

    def numbering(
        self, seed: bytes, segment: Rule | None, skips: Mapping[str, Skips] | None = None
    ) -> Numbering:
        encoding = self.decoder.encoding
        rules = [entry.rule for entry in encoding.book.entries] + ([segment] if segment else [])
        pinned = frozenset(self.profile.names).union(*(rule.tree.columns for rule in rules))
        return Numbering(encoding.columns, stream_of(seed), BLOCK_ROWS, pinned, skips or {})

    def segment(self, condition: str) -> Rule:
        """The condition, parsed. Raises `RamarkError` if it is nonsense, or too few of the rows meet it."""
        decoder, rule, inside, drawn = self.decoder, None, 0, 0
        with torch_threads(1):
            while inside < 200 and drawn < _SEGMENT_BLOCKS * BLOCK_ROWS:
                block = drawn // BLOCK_ROWS
                rows = decoder(decoder.diffusion.block(PILOT_SEED, block), PILOT_SEED, block)
                rule = rule or decoder.encoding.condition(condition, rows)
                inside, drawn = inside + int(decoder.passing(rows, rule).sum()), drawn + BLOCK_ROWS
        assert rule is not None
        if not inside:
            raise RamarkError(
                f"The segment {shown(condition)} is empty: none of {drawn:,} drawn rows is in it. "
                "Check the values' spelling and case; labels that few people have are never released."
            )
        people = decoder.encoding.columns.individuals or self.training_rows
        if inside < drawn * (least := max(RAREST_SEGMENT, FEWEST_IN_SEGMENT / people)):
            raise RamarkError(
                f"The segment {shown(condition)} is too rare: it holds {inside / drawn:.2%} of the model's "
                f"rows, and needs {least:.2%}. Widen it, or fit a model to that segment's own rows."
            )
        return rule

    def _prepare(self, mark: Mark, seed: bytes, segment: Rule | None, threads: int | None) -> Marked:
        # A segment's rows are not the reference's, so there is nothing to steer them to.
        is_steered = segment is None and can_be_steered(self.profile, mark.rows)
        key = (mark, seed) if is_steered else (replace(mark, rows=None), b"")
        if (marked := self._prepared.get(key)) is None:
            preparation = Preparation(self.decoder, self.profile, self.latent_columns, threads)
            with threadpool_limits(1, "blas"):
                guide = self.guide(mark)
            with torch_threads(1):
                if is_steered and mark.rows and isinstance(guide, Steerable):
                    marked = preparation.steered(guide, seed, mark.rows)
                else:
                    marked = preparation.by_pilot(guide, self.unguided_pilot)
            self._prepared = {key: marked}
        return marked


def _sampler(
    layout: LatentLayout, fields: dict[str, Any], arrays: container.Arrays, device: str | None
) -> BlockSampler:
    sections = (container.section(f"trunk.{index}", arrays) for index in range(len(fields["sigmas"])))
    trunks = [QuantisedTrunk.from_arrays(section) for section in sections if section]
    if fields.get("distilled"):
        return Students(layout, fields["sigmas"], trunks)
    from ramark_spark.generator.diffusion import Diffusion, choose_device, stored_network

    network = stored_network(layout, fields["hidden"], fields["blocks"], container.section("network", arrays))
    return Diffusion(network, fields["sigmas"], choose_device(device), trunks)


def pack_model(
    name: str,
    training_rows: int,
    network: "Denoiser",
    decoder: Decoder,
    profile: Profile,
    latent_columns: list[LatentColumn],
    privacy: dict[str, Any] | None,
) -> bytes:
    encoding_fields, encoding_arrays = decoder.encoding.columns.to_state()
    rules_fields, rules_arrays = decoder.encoding.rules_state()
    profile_fields, profile_arrays = profile.to_state()
    fields: dict[str, Any] = {
        "name": name,
        "training_rows": training_rows,
        "sigmas": decoder.diffusion.sigmas,
        "positions": [column.position for column in latent_columns],
        "encoding": encoding_fields,
        "rules": rules_fields,
        "profile": profile_fields,
        "privacy": privacy,
    }
    arrays = {
        "calibration": decoder.calibration,
        "pilot": pilot_quantiles(decoder.diffusion, None),
        **container.prefixed("encoding", encoding_arrays),
        **container.prefixed("rules", rules_arrays),
        **container.prefixed("profile", profile_arrays),
        **{f"joint.{j}": c.joint for j, c in enumerate(latent_columns) if c.joint is not None},
        **{f"bounds.{j}": c.bounds for j, c in enumerate(latent_columns) if c.bounds is not None},
    }
    if decoder.diffusion.is_distilled:
        fields["distilled"] = True
    else:
        fields |= {"hidden": network.hidden, "blocks": len(network.first)}
        arrays |= container.prefixed("network", {k: v.cpu().numpy() for k, v in network.state_dict().items()})
    for index, trunk in enumerate(decoder.diffusion.trunks):
        arrays |= container.prefixed(f"trunk.{index}", trunk.to_arrays())
    return container.pack("model", FORMAT_VERSION, fields, arrays)


def with_strength(data: bytes, strength: float) -> bytes:
    """A model file with this default strength."""
    fields, arrays, _ = container.unpack(data, "model", FORMAT_VERSION, "the model")
    fields["profile"]["strength"] = strength
    return container.pack("model", FORMAT_VERSION, fields, arrays)
