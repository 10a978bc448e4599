"""A suspect of a few rows is read with its names and every digit, however it was typed or pasted."""

import io
import json
import sys
import tempfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import ramark_spark as ramark
from ramark_spark import cli
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_contents, read_table
from tests.simulated import simulated_table
from tests.tables import containers as make
from tests.tables import test_delimited

_random = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "change": -_random.random(20),
        "home town": ["New York", "Oslo", "São Paulo", "Rio de Janeiro"] * 5,
        "id": 2**60 + np.arange(20),
        "median income": _random.lognormal(10, 1, 20),
        "pickup datetime": pd.date_range("2024-01-02 03:04:05", periods=20, freq="31h"),
        "rate": _random.normal(size=20) * 1e-7,
        "ok": [True, False] * 10,
    }
)


@pytest.fixture
def read(saved):
    """Read a text as a trace does, and require that it is one table and wholly understood."""

    def only_table(text, name="paste", **options):
        contents = open_contents(saved(text, name), ReadOptions(**options))
        assert contents.unreadable == {}
        (table,) = contents.tables.values()
        return table.read()

    return only_table


def printed(frame, **options):
    return frame.to_string(float_format=lambda value: repr(float(value)), **options)


def ruled(frame):
    rule, *lines = make.spark_show(frame).decode().replace("|", " | ").splitlines()
    return "\n".join(["mysql> select * from t;", rule, *map(str.strip, lines), "1 row in set (0.00 sec)"])


def left_aligned(frame):
    return "\n".join("".join(cell.ljust(26) for cell in row) for row in make.texts_of(frame))


def fields(pattern):
    def written(frame):
        names, *rows = make.texts_of(frame)
        return "\n\n".join("\n".join(map(pattern.format, names, row)) for row in rows)

    return written


LAYOUTS = {
    "commas": lambda frame: frame.to_csv(index=False),
    "semicolons": lambda frame: frame.to_csv(index=False, sep=";", decimal=","),
    "sheet": lambda frame: frame.to_csv(index=False, sep="\t", lineterminator="\r\n").strip(),
    "notebook": lambda frame: frame.to_csv(sep="\t").strip(),
    "fenced": lambda frame: f"```csv\n{frame.to_csv(index=False)}```",
    "markdown": make.markdown,
    "psql": make.psql,
    "mysql": ruled,
    "spark": lambda frame: make.spark_show(frame) + b"only showing top 20 rows\n",
    "pandas": printed,
    "pandas, trimmed": lambda frame: printed(frame).strip(),
    "pandas, no index": lambda frame: printed(frame, index=False),
    "pandas, wrapped": lambda frame: printed(frame, line_width=70),
    "pandas, in a session": lambda frame: f">>> frame\n{printed(frame, show_dimensions=True)}\n>>>",
    "pandas, from a page": lambda frame: printed(frame).replace(" ", "\u00a0"),
    "left aligned": left_aligned,
    "colons": fields("{}: {}"),
    "equals": fields("  {} = {}"),
    "json": lambda frame: "\n".join(json.dumps(row, indent=2, default=str) for row in make.records_of(frame)),
}


@pytest.mark.parametrize("rows", [1, 2, 3, 20])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_names_and_exact_values(read, layout, rows):
    assert read(LAYOUTS[layout](FRAME[:rows])).to_pylist() == make.records_of(FRAME[:rows])


@pytest.mark.parametrize("layout", ["commas", "semicolons", "sheet", "markdown", "psql", "mysql", "spark"])
def test_a_heading_alone_has_no_rows(read, layout):
    table = read(LAYOUTS[layout](FRAME[:0]))
    assert (table.column_names, table.num_rows) == (list(FRAME), 0)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("town,kind\nOslo,big", [{"town": "Oslo", "kind": "big"}]),
        ("town;kind\nOslo, Norway;big", [{"town": "Oslo, Norway", "kind": "big"}]),
        ("a\tb\nx\t1,234,567", [{"a": "x", "b": 1234567}]),
        ("a;b\n1,5;2,25", [{"a": 1.5, "b": 2.25}]),
        ("0,1,2\n0.5,1.5,2.5", [{"0": 0.5, "1": 1.5, "2": 2.5}]),
        ("1.5,2.5", [{"column_1": 1.5, "column_2": 2.5}]),
        ("Oslo,2.5", [{"column_1": "Oslo", "column_2": 2.5}]),
        ("1.5 2.5\n3.5 4.5", [{"column_1": 1.5, "column_2": 2.5}, {"column_1": 3.5, "column_2": 4.5}]),
        ("1 2\n3 4", [{"column_1": 1, "column_2": 2}, {"column_1": 3, "column_2": 4}]),
        ("a\tb\tc\n1.5\t2", [{"a": 1.5, "b": 2, "c": None}]),
        ("film,n\nUp: 1,5\nOn: 2,6", [{"film": "Up: 1", "n": 5}, {"film": "On: 2", "n": 6}]),
        ("median income\n1.5", [{"median income": 1.5}]),
        ("price\n1 200", [{"price": 1200}]),
        ("age town score\n34 Oslo 0.125", [{"age": 34, "town": "Oslo", "score": 0.125}]),
        ("age score\n0 34 0.125\n\n1 5 2.5", [{"age": 34, "score": 0.125}, {"age": 5, "score": 2.5}]),
        ("Our sample\na, b\n1, 2", [{"a": 1, "b": 2}]),
        ("A sample\nat: 10:30\nzip:00712\nnote:", [{"at": "10:30", "zip": "00712", "note": None}]),
        ("town    n\nOslo    1\nBern    2", [{"town": "Oslo", "n": 1}, {"town": "Bern", "n": 2}]),
    ],
)
def test_typed_rows(read, text, rows):
    assert read(text).to_pylist() == rows


@pytest.mark.parametrize("names", [[f"x{n}" for n in range(17)], range(17)])
def test_what_pandas_elides_is_left_out(read, caplog, names):
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 17)).round(6), columns=names)
    with pd.option_context("display.max_columns", 6, "display.width", 200):
        table = read(repr(frame))
    shown = frame.iloc[[*range(5), *range(95, 100)], [0, 1, 2, 14, 15, 16]].rename(columns=str)
    assert table.to_pylist() == make.records_of(shown)
    assert "[100 rows x 17 columns]" in caplog.text


@pytest.mark.parametrize("index", ["id", "home town", "pickup datetime"])
@pytest.mark.parametrize("width", [None, 70])
def test_a_named_index_is_a_column(read, index, width):
    text = printed(FRAME[:3].set_index(index), line_width=width)
    assert read(text).to_pylist() == make.records_of(FRAME[:3])


@pytest.mark.parametrize("index", [True, False])
def test_columns_of_words_stay_apart(read, index):
    frame = pd.DataFrame(
        [{"age": 34, "status": "Married", "relationship": "Husband", "zone": "Midtown North"}]
    )
    assert read(printed(frame, index=index)).to_pylist() == make.records_of(frame)


def test_a_last_block_of_one_column_is_joined(read):
    frame = FRAME[:2][["change", "id", "pickup datetime"]]
    assert read(printed(frame, line_width=50)).to_pylist() == make.records_of(frame)


def test_a_printed_row(read):
    frame = FRAME[:1].round({"change": 6, "median income": 6, "rate": 6})
    assert read(repr(frame.iloc[0])).to_pylist() == make.records_of(frame)


@pytest.mark.parametrize("form", test_delimited.FORMS)
def test_a_short_ordinary_file_is_read_as_ever(read, form):
    assert read(test_delimited.FORMS[form], "table.csv").to_pydict() == test_delimited.COLUMNS


def test_a_row_that_does_not_fit_is_never_dropped(saved):
    for text in ("a b c\n1.5 2 3\n4.5 5\n6 7 8", "a b c\n1.5 2 3\n6 7 8\n4.5 5", "a: 1\nb: 2\n4.5 5.5"):
        (table,) = open_contents(saved(text, "paste")).tables.values()
        try:
            assert "4.5" in str(table.read().to_pylist())
        except ramark.TableError as error:
            assert "4.5" in str(error)


def test_notes_that_could_be_rows_are_named(saved):
    notes = "".join(f"\n\nThe next one is customer C{n}" for n in range(100))
    contents = open_contents(saved(printed(FRAME[:2]) + notes, "paste"))
    assert (list(contents.tables), list(contents.unreadable)) == ([""], ["(text)"])


AMBIGUOUS = "amount\tday\tn\n" + "1,234\t01/02/2024\t7\n"


def test_an_ambiguous_column_of_a_short_suspect_stays_as_typed_and_is_named(saved, read):
    contents = open_contents(path := saved(AMBIGUOUS, "paste"))
    assert contents.tables[""].read().to_pylist() == [{"amount": "1,234", "day": "01/02/2024", "n": 7}]
    assert "--decimal" in contents.unreadable["(column amount)"]
    assert "--date-order" in contents.unreadable["(column day)"]
    with pytest.raises(ramark.TableError, match="ambiguous"):
        read_table(path)
    settled = read(AMBIGUOUS, decimal=",", date_order="mdy")
    assert settled.to_pylist() == [{"amount": 1.234, "day": date(2024, 1, 2), "n": 7}]
    with pytest.raises(ramark.TableError, match="ambiguous"):
        read(AMBIGUOUS + "1,234\t01/02/2024\t7\n" * 60)


RECORD = {
    "id": 2**60 + 1,
    "x": 0.1 + 0.2,
    "town": "007",
    "at": datetime(2024, 1, 2, 3),
    "due": Decimal("1.10"),
}
SPARSE = [RECORD, dict.fromkeys(RECORD) | {"x": 1.0}]


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        (RECORD, [RECORD]),
        ({"x": np.float32(0.1), "tags": ["a"]}, [{"x": float(np.float32(0.1)), "tags": ["a"]}]),
        ({name: [value] for name, value in RECORD.items()}, [RECORD]),
        ({name: {5: value} for name, value in RECORD.items()}, [RECORD]),
        (dict(enumerate(SPARSE)), SPARSE),
        ([RECORD, {"x": 1}], SPARSE),
        ([{"n": 2**60 + 1}, {"n": 0.5}], [{"n": str(2**60 + 1)}, {"n": "0.5"}]),
        ([], []),
        (FRAME.iloc[3], make.records_of(FRAME[3:4])),
        (FRAME["id"], make.records_of(FRAME[["id"]])),
        (FRAME[:2].set_index("home town")["id"], make.records_of(FRAME[:2][["home town", "id"]])),
    ],
)
def test_records_in_memory(table, rows):
    assert read_table(table).to_pylist() == rows


def test_a_list_of_anything_else_is_refused():
    with pytest.raises(ramark.TableError, match="list of dicts"):
        read_table([1, 2])


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    """A folder with a source, Ann's copy of it, the registry and her key."""
    folder = tmp_path_factory.mktemp("marked")
    source = (
        simulated_table(1500).select(["income", "balance", "score", "spend", "risk"]).to_pandas().round(4)
    )
    source.to_csv(folder / "source.csv", index=False)
    ramark.owners.add(["ann"], folder / "registry")
    ramark.mark(source, folder / "registry", "ann", folder / "ann.csv")
    ramark.owners.export_key("ann", folder / "registry", folder / "ann.key")
    return folder


def test_a_few_unmarked_rows_are_inconclusive(marked, saved):
    few = pd.read_csv(marked / "source.csv")[:2]
    texts = [repr(few), "income,balance\n", make.psql(few[:0]), AMBIGUOUS]
    paths = [saved(text, f"paste{n}") for n, text in enumerate(texts)]
    suspects = [*paths, few.iloc[0], make.records_of(few), make.records_of(few)[0], []]
    results = [ramark.trace(suspect, marked / "registry") for suspect in suspects]
    assert {result.verdict for result in results} == {"inconclusive"}
    assert [result.rows for result in results] == [2, 0, 0, 1, 1, 2, 1, 0]
    assert ramark.trace(saved(repr(few[:0]), "empty"), marked / "registry").verdict == "inconclusive"


def test_an_ambiguous_sample_keeps_the_source_beside_it_from_being_cleared(marked, saved):
    archive = saved(make.zipped({"t.csv": (marked / "source.csv").read_bytes(), "s.tsv": AMBIGUOUS}), "a.zip")
    assert ramark.trace(archive, marked / "registry").verdict == "inconclusive"
    assert ramark.trace(archive, marked / "registry", decimal=".", date_order="dmy").verdict == "no_match"


@pytest.mark.parametrize("command", ["trace - --registry registry", "detect - --key ann.key"])
def test_a_dash_reads_standard_input(marked, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(marked)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    def run(content):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        with pytest.raises(SystemExit) as ending:
            cli.main([*command.split(), "--json"])
        out, err = capsys.readouterr()
        return err if ending.value.code else json.loads(out)

    result = run((marked / "ann.csv").read_bytes())
    assert (result["table"], [match["owner"] for match in result["matches"]]) == ("standard input", ["ann"])
    assert result["fingerprint"] == ramark.trace("ann.csv", "registry").fingerprint
    assert run(b"income: 1.5\nbalance: 2.5\n")["rows"] == 1
    assert "standard input is empty" in run(b"")
    assert "standard input, line 3" in run(b"a,b\n1,2\n1,2,3\n4,5\n")
    assert not list(tmp_path.iterdir())
