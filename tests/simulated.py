"""A seeded table with dependent columns of several shapes and scales."""

import numpy as np
import pyarrow as pa


def simulated_table(rows, seed=0):
    """Twelve continuous columns, one with nulls and one with a point mass; a category; and a flag."""
    loadings = np.random.default_rng(99).normal(size=(3, 14)) * 0.6
    random = np.random.default_rng(seed)
    z = random.normal(size=(rows, 3)) @ loadings + random.normal(size=(rows, 14))
    z = (z / np.sqrt(1 + (loadings**2).sum(axis=0))).T
    return pa.table(
        {
            "income": np.exp(10 + 0.7 * z[0]).round(2),
            "age": (45 + 12 * z[1]).clip(18, 90).astype(np.int64),
            "balance": 3000 * z[2] ** 3,
            "score": 600 + 80 * z[3],
            "rate": 1 / (1 + np.exp(3 - z[4])),
            "debt": np.maximum(z[5] + 0.5, 0) * 20_000,
            "tenure": pa.array(np.exp(1 + 0.5 * z[6]), mask=z[1] + random.normal(size=rows) < -1.8),
            "spend": np.exp(5 + 1.2 * z[7]),
            "visits": (np.exp(4 + 0.6 * z[8])).astype(np.int64),
            "distance": np.abs(z[9] + 1.5) * 12,
            "load": np.tanh(z[10] / 2),
            "risk": z[11] + 0.4 * z[0] ** 2,
            "region": np.array(["north", "south", "east", "west"])[np.digitize(z[12], [-0.2, 0.6, 1.3])],
            "insured": z[13] > 0.4,
        }
    )


def keyed_table(rows, seed=0):
    """Eight of those columns, and the key `loan_id`."""
    table = simulated_table(rows, seed).select(range(8))
    return table.append_column("loan_id", pa.array([f"L{seed}{number:07d}" for number in range(rows)]))
