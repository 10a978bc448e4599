"""Runs columns through an encoding that has been stored and loaded, as a model's always has."""

import json

import numpy as np
import pyarrow as pa
import safetensors.numpy

from ramark_spark.columns import Encoding


def stored_bytes(encoding):
    meta, arrays = encoding.to_state()
    return json.dumps(meta, allow_nan=False).encode(), safetensors.numpy.save(arrays)


def fitted(table, **options):
    meta, arrays = stored_bytes(Encoding.fit(table, **options))
    return Encoding.from_state(json.loads(meta), safetensors.numpy.load(arrays))


def slots_of(encoding, table):
    """What a perfect generator would produce: the table's own codes, and a rank in each interval."""
    low, high, codes = encoding.encode(table)
    share = np.random.default_rng(7).uniform(0.01, 0.99, low.shape)
    return low + share * (high.astype(np.float64) - low), codes


def rebuilt(encoding, table, first_row=0, seed=1, stream=2):
    output = encoding.decode(*slots_of(encoding, table), first_row=first_row, seed=seed, stream=stream)
    output.validate(full=True)
    return output


def round_trip(values, name="x", role=None, **options):
    """The encoding of a one-column table, and the column rebuilt from its slots."""
    table = pa.table({name: values})
    encoding = fitted(table, roles={name: role} if role else None, **options)
    output = rebuilt(encoding, table)
    assert output.schema == table.schema
    return encoding, output.column(0).combine_chunks()


def at_ranks(encoding, ranks):
    """The values of a lone continuous column at these ranks."""
    codes = np.zeros((len(ranks), len(encoding.categorical)), dtype=np.int64)
    return encoding.decode(np.asarray(ranks)[:, None], codes, first_row=0, seed=0, stream=0).column(0)


def even_ranks(count):
    return (np.arange(count) + 0.5) / count
