"""Between formats, a cell is kept, its change is said, or the copy is refused with nothing stored."""

import json
import uuid
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from ramark_spark import RamarkError, TableError, mark, read_table, release, sample, trace
from ramark_spark.tables.write.target import write_table
from tests.copies.text_tables import ROWS, Style, numbers, seeded

AT_RISK = {
    "code": ["38.2", "38.20"],
    "bare": ["38", "38.0"],
    "dial": ["+31201234567", "+31207654321"],
    "minus_zero": ["-0", "4"],
    "fee": ["$4.25", "£7.50"],
    "rate": ["12.5%", "3.1%"],
    "long": ["0.12345678901234567890123", "1.5"],
    "large": ["9007199254740993", "0.5"],
    "tiny": ["1e-400", "0.5"],
    "local": ["2023-03-10T10:15:00+05:30", "2023-03-11T10:15:00-08:00"],
    "fine": ["2023-03-10 10:15:00.123456789", "2023-03-11 10:15:00"],
}
SAFE = {
    "shortest": (["0.30000000000000004", "2.0"], [0.30000000000000004, 2.0]),
    "scientific": (["1.000000000000000056e-01", "-2.500000000000000000e+00"], [0.1, -2.5]),
    "grouped": (["1,234,567", "NA"], [1234567, None]),
}


def text_table(path, columns, rows=ROWS):
    cells = [
        [f"r{n}", *row, *(own[n % 2] for own in columns.values())]
        for n, row in enumerate(numbers(seeded(), rows))
    ]
    return Style().write(path, ["id", "a", "b", "c", "d", *columns], cells)


def stored(path):
    """A workbook's cells and JSON's strings as they are, where reading would infer their types again."""
    if path.suffix == ".xlsx":
        header, *rows = openpyxl.load_workbook(path).active.values
        return [dict(zip(header, row, strict=True)) for row in rows]
    if path.suffix == ".jsonl":
        return list(map(json.loads, path.read_text().splitlines()))
    return read_table(path).to_pylist()


@pytest.mark.parametrize("suffix", ["", ".parquet", ".jsonl", ".xlsx"])
def test_text_stays_text_where_a_value_would_lose_something(suffix, registry, tmp_path, caplog):
    source = text_table(tmp_path / "source.csv", AT_RISK | {name: cells for name, (cells, _) in SAFE.items()})
    result = mark(source, registry, "acme", tmp_path / f"copy{suffix}")
    rows = stored(tmp_path / f"copy{suffix}")
    expected = AT_RISK | {name: values for name, (_, values) in SAFE.items()}
    for row in rows:
        assert {name: row[name] for name in expected} == {
            k: v[int(row["id"][1:]) % 2] for k, v in expected.items()
        }
    assert "unchanged" not in str(result)
    assert all(sentence in caplog.messages and sentence in str(result) for sentence in result.conversions)
    said = "\n".join(result.conversions)
    assert "decimals are not kept in 'a', 'b', 'c', 'd'." in said and "per cent sign: 'fee', 'rate'." in said
    assert "thousands are not kept in 'grouped'." in said and "become nulls in 'grouped'." in said
    assert ("keeps only 15" in said) == (suffix == ".xlsx")

    as_text = mark(source, registry, "acme", tmp_path / "copy.csv")
    assert (as_text.dataset_id, as_text.conversions) == (result.dataset_id, [])
    assert [row["id"] for row in stored(tmp_path / "copy.csv")] == [row["id"] for row in rows]


def test_the_text_beside_the_values_changes_neither_the_data_set_nor_the_verdict(registry, tmp_path):
    rows = [[f"${a}", f"{b}%", f"+{c}", d] for a, b, c, d in numbers(seeded(), 3000)]
    source = Style().write(tmp_path / "source.csv", ["cost", "rate", "gain", "size"], rows)
    values = mark(read_table(source), registry, "acme", tmp_path / "values.parquet")
    for name in ("copy.csv", "copy.parquet"):
        result = mark(source, registry, "acme", tmp_path / name)
        assert (result.dataset_id, result.score) == (values.dataset_id, pytest.approx(values.score))
        assert [match.owner for match in trace(tmp_path / name, registry).matches] == ["acme"]
    assert read_table(tmp_path / "copy.parquet")["cost"][0].as_py().startswith("$")


def test_lost_units_and_new_headings_are_said(registry, tmp_path):
    source = Style().write(
        tmp_path / "source.csv", ["a", "a", "", "d"], [["kg", "m", "", "K"], *numbers(seeded())]
    )
    said = str(mark(source, registry, "acme", tmp_path / "copy.parquet"))
    assert "such as 'kg,m,,K', are left out" in said and "become 'a_2', 'column_3'." in said


def test_the_score_is_that_of_the_text_that_is_written(registry, tmp_path):
    """Kept as text in Parquet, these dates are read with the day first, and so carry less of the mark."""
    rows = [
        [*row[:3], f"{int(float(row[3])) % 12 + 1:02d}/{int(row[3][-2:]) % 12 + 1:02d}/2023 10:00 +01:00"]
        for row in numbers(seeded(), 1500)
    ]
    source = Style().write(tmp_path / "source.csv", list("abcd"), rows)
    text, stored_text = (
        mark(source, registry, "acme", tmp_path / name, date_order="mdy")
        for name in ("copy.csv", "copy.parquet")
    )
    assert "d" in text.marked_columns and stored_text.score < text.score


def test_a_workbooks_text_cells_stay_text_and_its_formats_are_said_to_be_lost(registry, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["a", "b", "c", "d", "code", "mixed"])
    for n, row in enumerate(numbers(seeded())):
        book.active.append([*map(float, row), ["38.2", "38.20"][n % 2], [1.234, "none yet"][n % 2]])
    book.save(tmp_path / "source.xlsx")
    result = mark(tmp_path / "source.xlsx", registry, "acme", tmp_path / "copy.xlsx")
    rows = stored(tmp_path / "copy.xlsx")
    assert {(row["code"], row["mixed"]) for row in rows} == {("38.2", "1.234"), ("38.20", "none yet")}
    assert isinstance(rows[0]["a"], float) and "no format of a cell" in str(result)


def beside_numbers(**columns):
    table = pa.table(list(zip(*numbers(seeded()), strict=True)), list("abcd"))
    table = table.cast(pa.schema(dict.fromkeys("abcd", pa.float64())))
    for name, cells in columns.items():
        table = table.append_column(name, pa.concat_arrays([cells] * (ROWS // len(cells))))
    return table


def test_what_a_format_cannot_keep_of_typed_values_is_said(registry, tmp_path):
    exact = Decimal("12345678901234567890.12")
    table = beside_numbers(
        exact=pa.array([exact]), wait=pa.array([5], pa.duration("ms")), odd=pa.array([float("nan")]),
        sum=pa.array(["=1+1"]), at=pa.array([1], pa.timestamp("ns", "Asia/Tokyo")),
    )  # fmt: skip
    said = {
        s: str(mark(table, registry, "acme", tmp_path / f"copy.{s}"))
        for s in ("xlsx", "csv", "jsonl", "arrow")
    }
    row = stored(tmp_path / "copy.xlsx")[0]
    assert (row["exact"], row["at"]) == (str(exact), "1970-01-01T09:00:00.000000001+09:00")
    assert "milliseconds in 'wait'" in said["csv"] and "apostrophe in 'sum'" in said["csv"]
    assert all("NaN becomes an empty cell in 'odd'" in said[suffix] for suffix in ("jsonl", "xlsx"))
    assert [suffix for suffix in said if "unchanged" in said[suffix]] == ["arrow"]


LEAVES = {
    "runs": pc.run_end_encode(pa.array(["a", None, None])),
    "list view": pa.array([[1], None, [2, 3]], pa.list_view(pa.int64())),
    "large list view": pa.array([["a"], None, []], pa.large_list_view(pa.string_view())),
    "string view": pa.array(["a", None, "b"], pa.string_view()),
}
UNFIT = {
    "union": pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])]),
    "interval": pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
    "empty": pa.array([{}], pa.struct([])),
    "twice": pa.StructArray.from_arrays([pa.array([1])] * 2, ["x", "x"]),
    "hundreds": pa.array([Decimal(1200)], pa.decimal128(5, -2)),
    "nanoseconds": pa.array([[1]], pa.list_(pa.timestamp("ns"))),
    "bell": pa.array(["\a"]),
}


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("suffix", ["", ".parquet", ".arrow"])
def test_views_and_runs_are_copied_at_any_depth(suffix, registry, tmp_path):
    columns = dict(LEAVES)
    for name, cells in LEAVES.items():
        columns[f"list of {name}"] = pa.ListArray.from_arrays([0, 1, 1, 3], cells)
        columns[f"struct of {name}"] = pa.StructArray.from_arrays([cells], ["x"])
        columns[f"map of {name}"] = pa.MapArray.from_arrays([0, 2, 2, 3], pa.array(["k", "l", "m"]), cells)
    table = beside_numbers(**columns)[1:]
    result = mark(table, registry, "acme", tmp_path / f"copy{suffix}")
    copy, source = stored(tmp_path / f"copy{suffix}"), table.to_pylist()
    assert len(copy) == result.rows and all(row in source for row in copy)


def test_a_list_view_in_parquet_gives_a_delta_table_that_opens(registry, tmp_path):
    pq.write_table(table := beside_numbers(tags=LEAVES["list view"]), tmp_path / "source.parquet")
    mark(tmp_path / "source.parquet", registry, "acme", tmp_path / "copy")
    assert stored(tmp_path / "copy")[0] in table.to_pylist()


@pytest.mark.parametrize(
    ("kind", "suffixes"),
    [
        ("union", ["", ".parquet", ".jsonl", ".csv", ".xlsx"]),
        ("interval", ["", ".parquet", ".jsonl", ".csv", ".xlsx"]),
        ("empty", ["", ".parquet"]),
        ("twice", ["", ".jsonl"]),
        ("hundreds", [".parquet"]),
        ("nanoseconds", ["", ".parquet"]),
        ("bell", [".xlsx"]),
    ],
)
def test_what_an_output_cannot_hold_is_refused_before_anything_is_stored(kind, suffixes, registry, tmp_path):
    table, before = beside_numbers(odd=UNFIT[kind]), files_in(tmp_path)
    for suffix in suffixes:
        with pytest.raises(TableError, match="olumn 'odd'"):
            mark(table, registry, "acme", tmp_path / f"copy{suffix}")
    assert files_in(tmp_path) == before
    mark(table, registry, "acme", tmp_path / "copy.arrow")
    assert read_table(tmp_path / "copy.arrow")["odd"][0].equals(table["odd"][0])


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".xlsx"])
def test_extension_types_and_far_dates_are_written_as_text(suffix, tmp_path):
    table = pa.table(
        {
            "key": pa.array([uuid.UUID(int=10).bytes], pa.uuid()), "json": pa.array(["{}"], pa.json_()),
            "flag": pa.array([1], pa.bool8()), "far": pa.array([4_000_000], pa.date32()),
        }
    )  # fmt: skip
    write_table(table, tmp_path / f"t{suffix}")
    expected = {"key": str(uuid.UUID(int=10)), "json": "{}", "flag": True, "far": "12921-08-18"}
    assert read_table(tmp_path / f"t{suffix}").to_pylist() == [expected]


@pytest.mark.parametrize("out", [None, 3, b"copy", ["copy"]])
def test_an_output_that_is_no_path_is_refused(out, registry):
    calls = [
        lambda: mark(beside_numbers(), registry, "acme", out),
        lambda: release("any.model", registry, "acme", 100, out),
        *([lambda: sample("any.model", 100, out=out)] if out else []),
    ]
    for call in calls:
        with pytest.raises(RamarkError, match="An output is a path"):
            call()
