"""A model of format 4 opens with its key of two columns, and its dates in two spellings."""

from pathlib import Path

from ramark_spark import read_table, sample

STORED = Path(__file__).with_name("stored")


def test_the_model_gives_the_keys_and_spellings_that_it_did():
    rows, stored = sample(STORED / "lines.model", 200), read_table(STORED / "sample.parquet")
    keys = ["ticket_no", "order_id", "line_no"]
    assert rows.select(keys).to_pylist() == stored.select(keys).to_pylist()
    assert {day.count("/") for day in rows["packed"].to_pylist()} == {0, 2}
