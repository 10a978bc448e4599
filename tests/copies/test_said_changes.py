"""A document's numbers keep their digits, and a value that becomes text has its column named."""

import json
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq

from ramark_spark import mark, read_table
from tests.copies.test_conversions import beside_numbers
from tests.copies.text_tables import numbers, seeded


def test_a_json_documents_fractions_keep_their_digits(registry, tmp_path):
    rest = [
        '"code": 250.10, "more": {"x": [1.50, "1.50"]}}',
        '"code": 250.1, "more": 0.12345678901234567890}',
    ]
    rows = [
        json.dumps(dict(zip("abcd", map(float, row), strict=True)))[:-1] + ", " + rest[n % 2]
        for n, row in enumerate(numbers(seeded()))
    ]
    (source := tmp_path / "source.json").write_text(f'{{"data": [{",".join(rows)}]}}')
    result = mark(source, registry, "acme", tmp_path / "copy.jsonl")
    lines = (tmp_path / "copy.jsonl").read_text().splitlines()
    assert len(lines) == result.rows and set(lines) <= set(rows)
    mark(source, registry, "acme", tmp_path / "copy.parquet")
    assert set(read_table(tmp_path / "copy.parquet")["code"].to_pylist()) == {"250.10", "250.1"}


def test_values_that_a_sheet_holds_as_text_are_named(registry, tmp_path):
    table = beside_numbers(
        time=pa.array([1], pa.time64("ns")), wait=pa.array([1], pa.duration("us")),
        old=pa.array([date(1850, 1, 2)]), far=pa.array([float("inf")]), big=pa.array([2**63], pa.uint64()),
        zoned=pa.array([0], pa.timestamp("s", "Asia/Tokyo")),
        day=pa.array([date(2020, 1, 2)]), n=pa.array([7]),
    )  # fmt: skip
    (said,) = mark(table, registry, "acme", tmp_path / "copy.xlsx").conversions
    assert said.endswith("as text in 'time', 'wait', 'old', 'far', 'big', 'zoned'.")


def test_a_variant_is_said_to_become_text(registry, tmp_path):
    variant = pa.array([{"metadata": b"\x01\x00\x00", "value": b"\x0c\x07"}])
    pq.write_table(beside_numbers(v=variant), tmp_path / "source.parquet")
    result = mark(tmp_path / "source.parquet", registry, "acme", tmp_path / "copy.parquet")
    assert result.conversions == ["A variant is written as JSON text in 'v'."]
    assert read_table(tmp_path / "copy.parquet")["v"][0].as_py() == "7"
