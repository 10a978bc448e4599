"""How stored/ was made: `python -m tests.golden.model_v4.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from ramark_spark import fit, sample
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.release.keyed import ROWS, order_lines

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 16, 20  # only to keep the files small
    folder = Path(sys.argv[1])
    folder.mkdir()
    table = order_lines()[["a", "b", "ticket_no", "order_id", "line_no"]]
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(ROWS) * 7 % 601, unit="D")
    table["packed"] = np.where(np.arange(ROWS) % 3, days.strftime("%Y-%m-%d"), days.strftime("%d/%m/%Y"))
    print(sample(fit(table, folder / "lines.model", steps=20, name="lines"), 200, folder / "sample.parquet"))
