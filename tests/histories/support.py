"""A provider who delivers a narrow table again and again."""

import numpy as np
import pandas as pd

from ramark_spark import mark, owners, trace

OWNERS = ["ann", "bo", "cy", "dee", "eve"]
MEASURES = ["income", "balance", "score", "spend", "load", "risk"]


def customers(rows=5000, seed=0, first=0):
    random = np.random.default_rng(seed)
    z = random.normal(size=(rows, 6)) @ np.random.default_rng(7).normal(size=(6, 6)) / 2
    shapes = [np.exp(9 + z[:, 0] / 2), 900 * z[:, 1], 600 + 70 * z[:, 2], np.exp(4 + z[:, 3]), *z[:, 4:].T]
    table = pd.DataFrame(dict(zip(MEASURES, shapes, strict=True))).round(3)
    return table.assign(row_id=first + np.arange(rows))


def upserted(copies):
    return pd.concat(copies).drop_duplicates("row_id", keep="last")


def named(result):
    return sorted({match.owner for match in result.matches})


class Provider:
    def __init__(self, folder):
        self.folder, self.registry, self.secret, self.results = folder, folder / "registry", None, []
        owners.add(OWNERS, self.registry)

    def give(self, source, owner, **options):
        out = self.folder / f"{len(self.results)}.parquet"
        self.results.append(mark(source, self.registry, owner, out, secret=self.secret, **options))
        return pd.read_parquet(out)

    def trace(self, table):
        return trace(table, self.registry, secret=self.secret)
