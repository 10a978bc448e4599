"""Tables with every kind of column, and ways to compare their rows."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pyarrow as pa

from tests.simulated import simulated_table

FEW_COLUMNS = ["income", "age", "balance", "score", "tenure", "region"]


def awkward_table(rows=4000):
    """Types that Delta holds, each with nulls; a rare label; and some rows twice."""
    numbers = range(rows)

    def column(cell, kind=None):
        return pa.array([None if n % 11 == 3 else cell(n) for n in numbers], kind)

    start = datetime(2024, 1, 1)
    extras = {
        "customer_id": pa.array([2**62 + n for n in numbers]),
        "fee": column(lambda n: Decimal(10**25 + n * 7919 % 1000).scaleb(-6), pa.decimal128(30, 6)),
        "photo": column(lambda n: bytes([n % 256, 0, 255]) * (n % 70)),
        "seen": column(lambda n: (start + timedelta(microseconds=n * 7919**3 % 10**13)).replace(tzinfo=UTC)),
        "local": column(lambda n: start + timedelta(seconds=n * 104729 % 10**7)),
        "day": column(lambda n: date(2020, 1, 1) + timedelta(n * 31 % 400)),
        "tags": column(lambda n: [f"t{n % 7}", None][: n % 3]),
        "home": column(lambda n: {"floor": n % 5, "rooms": [n % 3]}),
        "counts": column(lambda n: [("k", n % 4)], pa.map_(pa.string(), pa.int64())),
        "odd": column(lambda n: [float("nan"), float("inf"), -0.0, 1e300][n % 4]),
        "country": pa.array(["Tuvalu" if n % 400 == 0 else ["Chile", "Peru"][n % 2] for n in numbers]),
    }
    table = simulated_table(rows).select(FEW_COLUMNS)
    for name, values in extras.items():
        table = table.append_column(name, values)
    return pa.concat_tables([table, table[1:40]]).combine_chunks()


def multiset(table):
    return Counter(map(repr, table.to_pylist()))


def shuffled(table, seed=0):
    return table.take(np.random.default_rng(seed).permutation(len(table)))


def categories(rows, seed=0):
    """Six columns of four labels, so that most rows are repeated often."""
    z = np.random.default_rng(seed).normal(size=(7, rows))
    codes = np.digitize(z[:6] + 1.5 * z[6], [-1.5, 0.5, 2.5])
    return pa.table({f"answer {j}": np.array(list("abcd"))[own] for j, own in enumerate(codes)})
