import numpy as np
import pandas as pd
import pytest

from ramark_spark import fit
from tests.rules import tables
from tests.sharing import once_for_all_workers

DECLARED = "x0 * x1 < 2"
"""No step meets a rule of this form, so the rows that break it are drawn again."""


def shop():
    """Rules of four kinds, an identifier, and enough free columns for a mark."""
    random = np.random.default_rng(0)
    free = random.normal(size=(2 * tables.ROWS, 7)) + 0.7 * random.normal(size=(2 * tables.ROWS, 1))
    frame = pd.DataFrame(free[free[:, 0] * free[:, 1] < 1.99][: tables.ROWS].round(3)).add_prefix("x")
    kinds = (tables.deliveries, tables.decimals, tables.hierarchy)
    made = [kind(random) for kind in kinds]
    frame = pd.concat([frame, *(table for table, _, _ in made)], axis=1)
    frame["order_id"] = random.permutation(tables.ROWS) + 10**6

    def holds(rows):
        parts = [check(rows[list(table)]) for table, _, check in made]
        return np.all([*parts, rows.x0 * rows.x1 < 2], axis=0)

    return frame, holds


@pytest.fixture(scope="session")
def shop_model(tmp_path_factory):
    def make(folder):
        return fit(shop()[0], folder / "shop.model", steps=120, rules=[DECLARED])

    return once_for_all_workers(tmp_path_factory, "shop", make)
