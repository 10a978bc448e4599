"""The generator of the leaker who retrains."""

import pyarrow as pa

from ramark_spark.columns import Encoding
from ramark_spark.rules import RuledEncoding

_SAMPLING_STEPS = 15
_SEED = b"the demo's leaker"


def retrained(table: pa.Table, steps: int, date_order: str | None = None) -> pa.Table:
    """Train a diffusion model on `table`, and return as many of its own rows.

    This is the network of `fit`. A brief fit spends most of its time preparing to mark, and this does not.
    """
    from ramark_spark.generator.blocks import BLOCK_ROWS, torch_threads
    from ramark_spark.generator.decoder import CALIBRATION_SCORES, Decoder
    from ramark_spark.generator.diffusion import Diffusion, choose_device
    from ramark_spark.generator.marked import latent_quantiles
    from ramark_spark.generator.model import layout_of
    from ramark_spark.generator.sampler import noise_levels
    from ramark_spark.generator.training import train

    encoding, device = RuledEncoding(Encoding.fit(table, date_order=date_order)), choose_device()
    with torch_threads(1):
        network = train(encoding.encode(table), layout_of(encoding), steps=steps, seed=1, device=device)
        diffusion = Diffusion(network, noise_levels(_SAMPLING_STEPS), device)
        latents = [diffusion.block(_SEED, block) for block in range(-(-len(table) // BLOCK_ROWS))]
    calibration = latent_quantiles(latents, len(encoding.numeric), CALIBRATION_SCORES)
    decoder = Decoder(encoding, diffusion, calibration)
    return pa.concat_tables(decoder(latent, _SEED, block) for block, latent in enumerate(latents))[
        : len(table)
    ]
