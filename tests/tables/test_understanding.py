"""Rows are read however a document holds them, or else the file is not cleared and the part is named."""

import base64
import io
import json
import random
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from deltalake import write_deltalake

import ramark_spark as ramark
from ramark_spark.tables.source import open_contents
from tests.simulated import simulated_table
from tests.tables import containers as make
from tests.tables.containers import FORMS, csv, zipped

ROWS = np.random.default_rng(0).uniform(10, 99, (120, 3)).round(3).tolist()
FRAME = pd.DataFrame(ROWS, columns=["a", "b", "c"])
RECORDS = make.records_of(FRAME)
CLEAN = pd.DataFrame({"x": range(8), "y": ["p", "q"] * 4})


def each(pattern, between="\n", rows=ROWS):
    return between.join(pattern.format(*row) for row in rows)


TUPLES = each("({}, {}, {})", ",\n")


def dump(more, clean=CLEAN):
    return "\n".join(make.database({"clean": clean}).iterdump()) + "\n" + more


def page(more, clean=CLEAN):
    return f"<html><body><table>{make.grid(clean, '<tr>{}', '<td>{}')}</table>{more}</body></html>"


def xml(more):
    return make.xml(CLEAN).decode().replace("</data>", f"{more}</data>")


def envelope(more):
    return json.dumps({"data": make.records_of(CLEAN), "more": more})


def archive(members):
    return zipped({"clean.csv": csv(CLEAN)} | members)


def with_members(content, members):
    with zipfile.ZipFile(buffer := io.BytesIO(content), "a") as opened:
        for name, data in members.items():
            opened.writestr(name, data)
    return buffer.getvalue()


def with_view():
    database = make.database({"clean": CLEAN})
    database.execute(f"CREATE VIEW v AS VALUES {TUPLES}")
    return database.serialize()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


READ = {
    "comments.sql": dump(f"INSERT /* x */ INTO t -- y\n(a, /* z, */ b, c) # w\nVALUES -- v\n{TUPLES};"),
    "set.sql": dump(each("INSERT INTO t SET a = {}, `b`={}, c = {} ON DUPLICATE KEY UPDATE a = a;")),
    "modifiers.sql": dump(each("REPLACE HIGH_PRIORITY INTO t AS n (a, b, c) VALUES ROW({}, {}, {});")),
    "conflict.sql": dump(f"INSERT INTO t (a, b, c) VALUES {TUPLES} ON CONFLICT (a) DO NOTHING;"),
    "casts.sql": dump(each("INSERT INTO t (a,b,c) VALUES (({})::real, CONVERT(real, {}), NUMERIC '{}');")),
    "copy.sql": dump(
        f"COPY t (a, b, c) /* x */ FROM stdin\nWITH (DELIMITER ';');\n{each('{};{};{}')}\n\\.\n"
    ),
    "attributes.xml": xml("<Table>" + each('<Row a="{}" b="{}" c="{}"/>') + "</Table>"),
    "pairs.xml": xml(each('<r><f name="a" value="{}"/><f name="b" value="{}"/><f name="c" value="{}"/></r>')),
    "parts.xml": xml(each("<r><a>{}</a><more><b>{}</b><c>{}</c></more></r>")),
    "cdata.xml": xml(f"<note><![CDATA[{csv(FRAME).decode()}]]></note>"),
    "comment.xml": xml(f"<!-- {make.xml(FRAME).decode()} -->"),
    "script.html": page(f"<script>const rows = {json.dumps(RECORDS)}; draw(rows);</script>"),
    "unclosed.html": page(f"<script>load({json.dumps({'rows': RECORDS})})"),
    "pre.html": page(f"<pre>{csv(FRAME).decode()}</pre>"),
    "comment.html": page(f"<!-- <table>{make.grid(FRAME, '<tr>{}', '<td>{}')}</table> -->"),
    "attribute.html": page(f"<div data-rows='{json.dumps(RECORDS)}'></div>"),
    "objects.html": page("<script>rows = [" + each("{{a: {}, b: {}, c: {}}},") + "]</script>"),
    "sentences.zip": archive({"notes.txt": each("a is {}, b is {}, c is {}")}),
    "late.jsonl": '{"page": 1}\n' * 300 + json.dumps({"page": 2, "items": RECORDS}),
}


@pytest.mark.parametrize("name", READ)
def test_rows_are_read(saved, name):
    contents = open_contents(str(saved(READ[name], name)))
    assert RECORDS in [table.read().to_pylist() for table in contents.tables.values()]
    assert contents.unreadable == {}


NOISE = random.Random(0).randbytes(40_000)
BOOK = make.workbook({"clean": CLEAN})
CACHE = "<records>" + each('<r><n v="{}"/><n v="{}"/><n v="{}"/></r>') + "</records>"
NAMED = {
    "union.sql": (dump("INSERT INTO t SELECT 1, 2 UNION ALL SELECT 3, 4;"), "line 15"),
    "all.sql": (dump("INSERT ALL INTO t VALUES (1, 2) INTO t VALUES (3, 4) SELECT * FROM dual;"), "line 15"),
    "merge.sql": (dump("MERGE INTO t USING (VALUES (1, 2)) s ON 0 = 1;"), "line 15"),
    "load.sql": (dump("COPY t FROM 'rows.csv';"), "line 15"),
    "fraction.sql": (dump("INSERT INTO t VALUES (1/4, 2);"), "line 15"),
    "updates.sql": (dump(each("UPDATE t SET a = {}, b = {} WHERE c = {};")), "other statements"),
    "as.sql": (dump(f"CREATE TABLE t AS VALUES {TUPLES};"), "other statements"),
    "block.sql": (dump(f"DO $$ BEGIN INSERT INTO t VALUES {TUPLES}; END $$;"), "other statements"),
    "commented.sql": (dump(each("-- {},{},{}")), "comments"),
    "cell.sql": (dump(f"INSERT INTO files VALUES (1, '{csv(FRAME).decode()}');"), "a cell"),
    "list.html": (page(each("<li><b>{}</b> and <i>{}</i>, {}</li>")), "text"),
    "program.html": (
        page("<script>rows = [" + each("{{a: {}, b: {}, c: {}}},", "") + "]</script>"),
        "script",
    ),
    "attributes.html": (page(each('<p data-a="{}" data-b="{}" data-c="{}">')), "attributes"),
    "cards.html": (page(each("<table><tr><td>{}<td>{}<td>{}</table>")), "text"),
    "link.html": (page(f'<a href="data:text/csv;base64,{base64.b64encode(csv(FRAME)).decode()}">'), "attrib"),
    "lines.xml": (xml(each("<line>{} {} {}</line>")), "text"),
    "after.md": (make.markdown(CLEAN).decode() + each("- {}, {} and {}"), "text"),
    "fenced.md": (make.markdown(CLEAN).decode() + f"```\n{each('a is {} and b {}')}\n```\n", "block 1"),
    "ids.json": (envelope([f"C{n}" for n in range(500)]), "other entries"),
    "lines.json": (envelope(each("{},{},{}").splitlines()), "other entries"),
    "encoded.json": (envelope(csv(FRAME).hex()), "other entries"),
    "arrays.jsonl": (json.dumps({"page": 1, "rows": ROWS}) + '\n{"page": 2}\n', "other entries"),
    "pdf.zip": (archive({"report.pdf": b"%PDF-1.7\n"}), "report.pdf"),
    "renamed.zip": (archive({"report.csv": b"%PDF-1.7\n"}), "report.csv"),
    "binary.zip": (archive({"blob": NOISE[:300]}), "blob"),
    "screenshot.zip": (archive({"screen.png": b"\x89PNG\r\n" + NOISE}), "screen.png"),
    "prose.zip": (archive({"notes": "Hello.\n" * 20_000 + each("a is {} and b {}")}), "notes"),
    "program.zip": (archive({"rows.py": f"rows = [\n{TUPLES}]"}), "rows.py"),
    "history.zip": (archive({".git/objects/ab/cd": NOISE}), ".git"),
    "columns.zip": (archive({"a.npy": npy(FRAME["a"].to_numpy())}), "a.npy"),
    "joined.zip": (zipped({"a.csv": csv(FRAME)}) + archive({"README": "Hello."}), "before the first"),
    "view.db": (with_view(), "views"),
    "pivot.xlsx": (with_members(BOOK, {"xl/pivotCache/pivotCacheRecords1.xml": CACHE}), "pivotCache"),
    "stowaway.xlsx": (with_members(BOOK, {"rows.csv": csv(FRAME)}), "rows.csv"),
    "notes.docx": (with_members(make.docx(CLEAN), {"word/footnotes.xml": make.xml(FRAME)}), "footnotes"),
}


@pytest.mark.parametrize("name", NAMED)
def test_what_could_hold_rows_and_is_not_read_is_named(saved, name):
    content, part = NAMED[name]
    contents = open_contents(str(saved(content, name)))
    assert contents.tables
    assert [label for label in contents.unreadable if part in label]


README = (
    "# Export 2.1\n\nMade on 2024-01-31 from 3 systems, for 12 shops.\n\n1. Unpack it.\n2. Load it.\n" * 9
)
SCHEMA = "".join(
    f"/*!40101 SET character_set_client = utf8mb4 */;\nDROP TABLE IF EXISTS t{n};\n"
    f"CREATE TABLE t{n} (id int, v decimal(10, 2));\nCREATE INDEX i{n} ON t{n} (id);\n"
    f"GRANT INSERT ON t{n} TO app;\nINSERT INTO t{n} SELECT 1, 2, replace (y, 'p', 'q') FROM clean;\n"
    for n in range(90)
)
PROCEDURE = "DELIMITER $$\nCREATE PROCEDURE p(n int) BEGIN INSERT INTO t VALUES (n, 1); END $$\nDELIMITER ;\n"
FURNITURE = (
    "<style>" + each(".c{0} {{ margin: {1}px {2}px }}") + "</style><h1>Report for 2024</h1>"
    f'<svg><path d="{each("L {} {}", " ")}"/></svg><img src="data:image/png;base64,{"Ab1/" * 900}">'
    '<script>window.layer = [{"id": "UA-1234-5"}]; track("view", 1, {"after": 300});</script>'
)
EXTRAS = {
    "README.md": README,
    "load.py": "import pandas\n\nprint(pandas.read_csv('clean.csv').head(10))\n",
    "schema.sql": "-- The schema\n" + SCHEMA,
    "about.json": '{"rows": 8, "tags": ["a", "b"]}',
    "logo.png": b"\x89PNG\r\n" + NOISE[:3000],
    ".DS_Store": b"\0\0\0\x01Bud1" + NOISE[:3000],
}
ORDINARY = {
    "a.sql": dump(SCHEMA + PROCEDURE),
    "a.html": page(FURNITURE),
    "a.zip": archive(EXTRAS),
    "a.xlsx": make.workbook({"one": FRAME, "two": FRAME}),
    "pandas.html": FRAME.to_html(),
    "tags.json": json.dumps([record | {"at": row} for record, row in zip(RECORDS, ROWS, strict=True)]),
} | {name: form(FRAME) for name, form in FORMS.items()}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_leaves_no_doubt(saved, name):
    assert open_contents(str(saved(ORDINARY[name], name))).unreadable == {}


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("1/4", "1/4"),
        ("2 * 3", "2*3"),
        ("POWER(2, 3)", "POWER(2,3)"),
        ("CAST(1/4 AS real)", "CAST(1/4 AS real)"),
        ("1::real / 4", "1::real/4"),
        ("north", "north"),
        ("-(2)", -2),
        ("7L", 7),
        ("5-- five\n", 5),
        ("TO_CHAR('x', 'y')", "x"),
        ("_utf8mb4'x' COLLATE utf8mb4_bin", "x"),
        ("CAST(NULL AS int)", None),
    ],
)
def test_a_value_is_never_read_as_a_piece_of_itself(saved, written, read):
    path = saved(f"INSERT INTO t (a, b) VALUES (1, {written});", "a.sql")
    assert ramark.read_table(path).to_pylist() == [{"a": 1, "b": read}]


def test_merged_cells_shift_nothing(saved):
    html = (
        "<table><tr><th>a<th>b<th>c<tbody><tr><td rowspan=2>1<td>2<td rowspan=0>3<tr><td>4"
        "<tr><td colspan=2>5<tbody><tr><td>6<td>7<td>8</table>"
    )
    assert ramark.read_table(saved(html, "a.html")).to_pydict() == {
        "a": [1, 1, 5, 6], "b": [2, 4, None, 7], "c": [3, 3, 3, 8],
    }  # fmt: skip
    rows = make.grid(FRAME[:3], "<tr>{}</tr>", "<tc>{}</tc>")
    word = f'<doc><tbl>{rows}<tr><tc><tcPr><gridSpan val="2"/></tcPr>1</tc><tc>2</tc></tr></tbl></doc>'
    assert ramark.read_table(saved(word, "a.xml")).to_pylist()[-1] == {"a": 1, "b": None, "c": 2}


def test_a_sheet_s_late_table_in_the_margin_is_not_dropped(tmp_path):
    book = openpyxl.Workbook()
    for row in [[None] * 3 + ["x", "y"], *([None] * 3 + [n, n] for n in range(600)), *ROWS]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ramark.TableError, match="left of the table"):
        ramark.read_table(tmp_path / "a.xlsx")


def test_an_archived_delta_table_s_earlier_rows_are_named(saved, tmp_path):
    for frame, unread in ((FRAME, []), (CLEAN, ["t (earlier versions)"])):
        write_deltalake(tmp_path / "t", frame, mode="overwrite", schema_mode="overwrite")
        files = {str(p.relative_to(tmp_path)): p.read_bytes() for p in tmp_path.glob("t/**/*") if p.is_file()}
        assert list(open_contents(str(saved(zipped(files), "t.zip"))).unreadable) == unread


def test_a_file_s_one_table_is_still_read_beside_what_is_in_doubt(saved):
    for name, content in (("a.zip", NAMED["pdf.zip"][0]), ("a.html", READ["script.html"])):
        assert ramark.read_table(saved(content, name)).to_pylist() == make.records_of(CLEAN)


def test_the_verdict_follows(saved, tmp_path):
    source = (
        simulated_table(1500).select(["income", "balance", "score", "spend", "risk"]).to_pandas().round(4)
    )
    ramark.owners.add(["ann", "bo"], registry := tmp_path / "registry")
    ramark.mark(source, registry, "ann", tmp_path / "ann.parquet")
    copy = pd.read_parquet(tmp_path / "ann.parquet")
    values = each("({}, {}, {}, {}, {})", ",", copy.to_numpy().tolist())
    for name, content, verdict in [
        ("a.sql", dump(SCHEMA, source), "no_match"),
        ("a.html", page(FURNITURE, source), "no_match"),
        ("a.zip", zipped({"t.csv": csv(source)} | EXTRAS), "no_match"),
        ("b.sql", dump(f"INSERT INTO t ({', '.join(copy)})\n-- rows\nVALUES {values};", source), "match"),
        ("b.html", page(f"<script>x = {copy.to_json(orient='records')}</script>", source), "match"),
        ("c.sql", dump(f"INSERT INTO t SELECT * FROM (VALUES {values}) v;", source), "inconclusive"),
        ("c.zip", zipped({"t.csv": csv(source), "more.pdf": b"%PDF-1.7"}), "inconclusive"),
    ]:
        result = ramark.trace(saved(content, name), registry)
        assert result.verdict == verdict, name
        assert verdict != "inconclusive" or "line 1,510" in result.reason or "more.pdf" in result.reason
