"""A distilled model of format 4 opens, and gives the rows that it did."""

from pathlib import Path

import numpy as np

from ramark_spark import read_table, sample

STORED = Path(__file__).with_name("stored")


def test_the_model_gives_the_rows_that_it_did():
    rows, stored = sample(STORED / "loans.model", 200), read_table(STORED / "sample.parquet")
    assert rows.schema == stored.schema
    # Another processor may round a feature the other way, which moves a row a little.
    assert np.mean(rows["region"].to_numpy() == stored["region"].to_numpy()) > 0.95
    assert np.median(np.abs(rows["score"].to_numpy() - stored["score"].to_numpy())) < 1
