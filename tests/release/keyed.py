"""An invented table with keys of every kind, and its model."""

import numpy as np
import pandas as pd
import pytest

from ramark_spark import fit
from tests.sharing import once_for_all_workers

ROWS = 900


def order_lines():
    random = np.random.default_rng(3)
    table = pd.DataFrame(random.normal(size=(ROWS, 3)).round(3), columns=["a", "b", "c"])
    table["row_id"] = np.arange(1, ROWS + 1)
    table["line_id"] = random.choice(10**6, ROWS, replace=False) + 10**6
    table["ticket_no"] = [f"T-{number:05d}" for number in random.choice(4000, ROWS, replace=False)]
    table["slot_id"] = (np.arange(ROWS) + 24_000).astype(np.int16)
    table["order_id"] = 70_000 + np.repeat(np.arange(ROWS), random.integers(1, 7, ROWS))[:ROWS]
    table["line_no"] = 10 * (table.groupby("order_id").cumcount() + 1)
    wares = np.array(["tea", "jam", "rye", "oil", "fig", "cod", "ham", "egg"])
    table["ware"] = table.groupby("order_id").a.transform(lambda rows: random.permutation(wares)[: len(rows)])
    table["city"] = random.choice(["Ulm", "Pau", "Ayr", "Gap"], ROWS)[table.order_id - 70_000]
    return table


KEYS = [["row_id"], ["line_id"], ["ticket_no"], ["slot_id"], ["order_id", "line_no"], ["order_id", "ware"]]


def repeated_keys(table):
    rows = table.to_pandas()
    return [key for key in KEYS if rows.duplicated(key).any()]


@pytest.fixture(scope="session")
def keyed_model(tmp_path_factory):
    def make(folder):
        return fit(order_lines(), folder / "lines.model", steps=5)

    return once_for_all_workers(tmp_path_factory, "keyed", make)
