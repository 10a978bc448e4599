"""A column's name may be made from a cell, and so be of any length."""

import tracemalloc

import pyarrow as pa

from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.forms.one_hot import find_one_hots


def test_a_long_name_takes_no_more_memory_than_a_few_copies_of_it():
    table = pa.table({"job_a": [0, 1] * 20, "job_b": [1, 0] * 20, "1.5," * 5000: [0, 0, 1, 1] * 10})
    find_one_hots(table.select([0, 1]), ReadOptions())  # What it imports is not counted.
    tracemalloc.start()
    found = find_one_hots(table, ReadOptions())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert [one_hot.name for one_hot in found] == ["job"] and peak < 2 << 20
