"""From text to text, a copy holds the source's own cells in the source's own dialect."""

import json
import re
import zipfile
from collections import Counter

import pytest

from ramark_spark import mark, read_table, trace
from ramark_spark.tables.text import decoding
from tests.copies.text_tables import ROWS, Style, lines_kept, numbers, random_rows, seeded
from tests.tiers import full_except

HEADER = ["a", "b", "c", "d"]


@pytest.mark.parametrize("seed", full_except(range(16), *range(6)))
def test_each_row_that_goes_out_is_a_row_of_the_source_byte_for_byte(seed, registry, tmp_path, monkeypatch):
    random = seeded(seed)
    style = Style.drawn(random)
    header, rows = random_rows(random, "," if style.delimiter == ";" else ".")
    monkeypatch.setattr(decoding, "BLOCK_BYTES", [4096, 1 << 20][seed % 2])
    source, copy = (
        style.write(tmp_path / f"source{style.suffix}", header, rows),
        tmp_path / f"copy{style.suffix}",
    )
    result = mark(source, registry, "acme", copy)
    text = style.text(copy)
    assert text.startswith(style.start(header))
    assert lines_kept(text.removeprefix(style.start(header)), map(style.line, rows)) == result.rows
    assert len(rows) > result.rows >= 0.9 * len(rows)
    assert "real rows, unchanged" in str(result)


@pytest.mark.parametrize(
    ("start", "line", "foot"),
    [
        ("", "{},{},{},{},x\n", ""),
        ("a , b , c , d , e\n", '{} , {} , {} , {} , "x, y"\n', ""),
        ("a  b  c  d\n", "  {}   {} {}  {}\n", ""),
        ("a,b,c,d,e\n", '{},{},{},{},"a \\"b, c\\" d"\n', ""),
        ("", '{}\x01{}\x01{}\x01{}\x01\\N\x01"\n', ""),
        ("a,b,c,d,\nkg,m,s,K,\n", "{},{},{},{},\n", "Total,1,2,3,\n"),
        ("a,b,c,d,e\n", '{},{},{},{},6" nail\n', "\n,,,,\na,b,c,d,e\n# the end\n"),
    ],
    ids=["no header", "padded", "spaces", "backslashes", "hive", "units and totals", "notes"],
)
@pytest.mark.parametrize("method", ["withhold", "nudge"])
def test_unusual_layouts_are_kept(start, line, foot, method, registry, tmp_path):
    rows = numbers(seeded())
    (tmp_path / "source.csv").write_text(start + "".join(line.format(*row) for row in rows) + foot)
    options = {"tolerance": 0.3} if method == "nudge" else {}
    result = mark(tmp_path / "source.csv", registry, "acme", tmp_path / "copy.csv", method=method, **options)
    text = (tmp_path / "copy.csv").read_text()
    assert re.sub(r"\d+\.\d\d", "{}", text) == start + line * result.rows
    assert not Counter(re.findall(r"\d+\.\d\d", text)) - Counter(cell for row in rows for cell in row)


def test_another_delimiter_changes_nothing_else(registry, tmp_path):
    header, rows = random_rows(seeded(1))
    rows = [[*row, ["a, b", "tab\there", 'q"', "two\nlines"][n % 4]] for n, row in enumerate(rows)]
    commas, tabs = (Style(delimiter, "\r\n", "utf-16-le", "\ufeff") for delimiter in ",\t")
    for old, new, source, copy in ((commas, tabs, "a.csv", "a.tsv"), (tabs, commas, "b.tsv", "b.csv")):
        result = mark(old.write(tmp_path / source, [*header, "e"], rows), registry, "acme", tmp_path / copy)
        found = new.rows(tmp_path / copy)
        assert found[0] == [*header, "e"] and len(found) == result.rows + 1
        assert not Counter(map(tuple, found[1:])) - Counter(map(tuple, rows))


def test_parts_become_one_file_with_the_values_in_their_paths(registry, tmp_path):
    style, rows = Style(";", "\r\n"), numbers(seeded())
    style.write(tmp_path / "source/area=01/part-0.csv", HEADER, rows[:100])
    style.write(tmp_path / "source/area=x;y/part-0.csv", HEADER[::-1], [row[::-1] for row in rows[100:]])
    result = mark(tmp_path / "source", registry, "acme", tmp_path / "copy.csv")
    whole = [[*HEADER, "area"], *([*row, "01" if n < 100 else "x;y"] for n, row in enumerate(rows))]
    assert lines_kept(style.text(tmp_path / "copy.csv"), map(style.line, whole)) == result.rows + 1


def test_a_member_of_an_archive_is_copied_as_typed(registry, tmp_path):
    style, rows = Style(";"), numbers(seeded())
    with zipfile.ZipFile(tmp_path / "source.zip", "w") as archive:
        for name in ("one.csv", "two.csv"):
            archive.write(style.write(tmp_path / name, HEADER, rows), name)
    result = mark(tmp_path / "source.zip", registry, "acme", tmp_path / "copy.csv", sheet="two.csv")
    assert lines_kept(style.text(tmp_path / "copy.csv"), map(style.line, [HEADER, *rows])) == result.rows + 1


def json_lines(rows):
    extras = ['"e":{"a": 1.10, "x":[1E2]}', '"f":"\\u00e9", "e":null', '"g":0.12345678901234567890123']
    return [
        f'{{"a": {a},"b":{b} , "c":"{c}", "d":{d},{extras[n % 3]}}}\r\n'
        for n, (a, b, c, d) in enumerate(rows)
    ]


def test_json_lines_keep_their_digits_keys_and_escapes(registry, tmp_path):
    lines = json_lines(numbers(seeded()))
    (tmp_path / "source.jsonl").write_bytes("".join(lines).encode())
    result = mark(tmp_path / "source.jsonl", registry, "acme", tmp_path / "copy.jsonl")
    assert lines_kept(Style().text(tmp_path / "copy.jsonl"), lines) == result.rows < ROWS

    mark(tmp_path / "source.jsonl", registry, "acme", tmp_path / "copy.csv")
    header, *rows = Style().rows(tmp_path / "copy.csv")
    assert {row[header.index("g")] for row in rows} == {"", "0.12345678901234567890123"}
    assert {row[header.index("e")] for row in rows} == {"", '{"a": 1.10, "x":[1E2]}'}
    assert all(re.fullmatch(r"\d+\.\d\d", row[0]) for row in rows)

    options = {"method": "nudge", "tolerance": 0.3}
    mark(tmp_path / "source.jsonl", registry, "acme", tmp_path / "nudged.jsonl", **options)
    before, after = "".join(lines), Style().text(tmp_path / "nudged.jsonl")
    assert before != after and sorted(re.findall(r"[\d.]+", before)) == sorted(re.findall(r"[\d.]+", after))
    assert re.sub(r"\d", "", before) == re.sub(r"\d", "", after)
    assert [json.loads(line)["c"] for line in after.splitlines()] == [json.loads(line)["c"] for line in lines]


@pytest.mark.parametrize("is_large", [False, True])
def test_nudged_cells_keep_their_spelling_and_their_rows_currency(is_large, registry, tmp_path, request):
    if is_large:
        request.getfixturevalue("small_samples")
    style = Style(";", "\r\n", "cp1252")
    rows = [
        [
            f"r{n:05d}",
            a.replace(".", ","),
            f"{b}%".replace(".", ","),
            c.replace(".", ",") + [" €", " $", ""][n % 3],
            ["38,20", "38,2", "+7"][n % 3],
        ]
        for n, (a, b, c, _) in enumerate(numbers(seeded(), 4000 if is_large else 1500))
    ]
    source = style.write(tmp_path / "source.csv", ["id", "weight", "rate", "price", "code"], rows)
    result = mark(source, registry, "acme", tmp_path / "copy.csv", method="nudge", tolerance=0.2)
    copy = sorted(style.rows(tmp_path / "copy.csv")[1:])
    assert set(result.tolerances) == {"weight", "rate", "price"}
    assert [(row[0], row[3][5:], row[4]) for row in copy] == [(row[0], row[3][5:], row[4]) for row in rows]
    for place in (1, 2, 3):
        before, after = ([row[place].split()[0] for row in table] for table in (rows, copy))
        assert before != after and sorted(before) == sorted(after)

    mark(source, registry, "acme", tmp_path / "copy.parquet", method="nudge", tolerance=0.2)
    stored = read_table(tmp_path / "copy.parquet").sort_by("id")
    assert stored["price"].to_pylist() == [row[3] for row in copy]
    for name in ("copy.csv", "copy.parquet"):
        assert [match.owner for match in trace(tmp_path / name, registry).matches] == ["acme"]
