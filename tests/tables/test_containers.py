import bz2
import gzip
import io
import json
import lzma
import pickle
import random
import sqlite3
import tarfile
import tempfile
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from deltalake import write_deltalake

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.containers.documents import markup
from ramark_spark.tables.containers.scratch import Scratch
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_contents, read_table
from ramark_spark.tables.text import decoding, json_lines
from tests.tables import containers as make
from tests.tables.containers import FORMS, csv, tarred, zipped

FRAME = pd.DataFrame(
    {
        "town": ["Köln", "O'Fallon; (MO)", None, "A, B & C", "Oslo"] * 6,
        "count": range(-3, 27),
        "price": [1.234, None, -0.25, 1e-7, 3.0] * 6,
        "zip": ["00712", "12345", "00001"] * 10,
    }
)
ROWS = make.records_of(FRAME)
OTHER = pd.DataFrame({"order": range(8), "shop": ["a", "b"] * 4})


def everything(path, **options):
    contents = open_contents(str(path), ReadOptions(**options))
    return {label: table.read().to_pylist() for label, table in contents.tables.items()}, contents


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_table_whatever_it_is_called(saved, name):
    assert read_table(saved(FORMS[name](FRAME), name)).to_pylist() == ROWS
    if name != "fenced.md":
        assert read_table(saved(FORMS[name](FRAME), "unnamed")).to_pylist() == ROWS


def test_hive_text_has_nulls_and_no_quoting(saved, tmp_path):
    frame = FRAME.replace("Oslo", '"Oslo')
    saved(make.hive(frame[:20]), "t/day=1/000000_0")
    saved(gzip.compress(make.hive(frame[20:])), "t/day=1/000001_0.gz")
    rows = [list(row.values()) for row in read_table(tmp_path / "t").to_pylist()]
    assert rows == [[*row, 1] for row in make.rows_of(frame)]


@pytest.mark.parametrize(
    ("suffix", "form"), [("orc", make.orc), ("avro", make.avro), ("arrow", make.arrow_stream)]
)
def test_a_partitioned_folder_of_other_formats(saved, tmp_path, suffix, form):
    saved(form(FRAME[:10]), f"t/shop=a/part-0.{suffix}")
    saved(form(FRAME[10:]), f"t/shop=b/part-0.{suffix}")
    assert read_table(tmp_path / "t").to_pylist() == [
        row | {"shop": "ab"[n > 9]} for n, row in enumerate(ROWS)
    ]


def test_a_matrix_without_names(saved, tmp_path):
    matrix = np.random.default_rng(0).normal(size=(9, 3))
    np.savez(tmp_path / "m.npz", x=np.asfortranarray(matrix), y=np.arange(9))
    for path in (tmp_path / "m.npz", saved(json.dumps(matrix.tolist()), "m.json")):
        np.testing.assert_array_equal(read_table(path).to_pandas(), matrix)


SEVERAL = {
    "a.zip": lambda: zipped({"other": csv(OTHER), "people": make.parquet(FRAME)}),
    "a.db": lambda: make.database({"other": OTHER, "people": FRAME}).serialize(),
    "a.sql": lambda: "\n".join(make.database({"other": OTHER, "people": FRAME}).iterdump()),
    "a.json": lambda: make.as_json({"other": make.records_of(OTHER), "people": ROWS}),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_of_several_tables_one_must_be_chosen(saved, name):
    path = saved(SEVERAL[name](), name)
    assert everything(path)[0] == {"other": make.records_of(OTHER), "people": ROWS}
    with pytest.raises(TableError, match=r"several tables: 'other', 'people'.*--sheet"):
        read_table(path)
    assert read_table(path, sheet="People").to_pylist() == read_table(path, sheet=2).to_pylist() == ROWS
    with pytest.raises(TableError, match="no table 'else'"):
        read_table(path, sheet="else")


def test_what_had_one_reading_keeps_it_though_it_holds_more(saved):
    book = saved(make.workbook({"shown": OTHER, "raw": FRAME}, hidden=["raw"]), "a.xlsx")
    archive = saved(zipped({"t.csv": csv(OTHER), ".t.csv": csv(FRAME)}), "a.zip")
    for path in (book, archive):
        assert read_table(path).to_pylist() == make.records_of(OTHER)
        assert ROWS in everything(path)[0].values()
    pages = saved(make.pages(FRAME), "pages.jsonl")
    assert read_table(pages)["page"].to_pylist() == [0, 10, 20]
    assert read_table(pages, sheet="items").to_pylist() == everything(pages)[0]["items"] == ROWS


def test_a_cell_that_holds_a_document_stays_a_cell(saved):
    texts = ["Notes\n| a | b |\n|---|---|\n| 1 | 2 |", "x;\nINSERT INTO t VALUES (1);", "<table><tr><td>1"]
    frame = pd.DataFrame({"n": range(3), "text": texts})
    assert read_table(saved(csv(frame), "unnamed")).to_pylist() == make.records_of(frame)


@pytest.mark.parametrize("first", ["ORCHARD", "CDF", "Obj", "RCF"])
def test_text_that_starts_like_a_signature_is_text(saved, first):
    assert read_table(saved(f"{first}\x011\nb\x012\nc\x013\n", "000000_0"))["column_2"].to_pylist() == [
        1,
        2,
        3,
    ]


def test_a_banner_or_a_procedure_hides_no_rows(saved):
    banner = b"+--------+\n| Export |\n+--------+\n" + csv(FRAME)
    procedure = b"SET a = 1;\nDELIMITER $$\nCREATE PROCEDURE p() BEGIN END $$ SELECT 1 $$\nDELIMITER ;\n"
    for content in (banner, procedure + FORMS["sqlite.sql"](FRAME)):
        assert read_table(saved(content, "export")).to_pylist() == ROWS


def test_a_long_envelope_spans_blocks(saved, small_blocks):
    text = json.dumps({"meta": {"n": 1}, "data": ROWS * 40}, indent=1)
    assert read_table(saved(text, "a.json")).to_pylist() == ROWS * 40
    with pytest.raises(TableError, match="not valid JSON"):
        read_table(saved(text[:-9], "a.json"))


def test_a_script_is_parsed_and_never_run(saved, tmp_path):
    script = rf"""
        PRAGMA foreign_keys=OFF; ATTACH '{tmp_path}/made.db' AS made; CREATE TABLE made.x(a);
        -- INSERT INTO t VALUES('comment', 0, 0);
        CREATE TABLE IF NOT EXISTS "t" (key varchar(9), "a ""b" REAL, c, CONSTRAINT p PRIMARY KEY (key, c));
        CREATE TRIGGER r AFTER INSERT ON t BEGIN INSERT INTO t VALUES('trigger', 0, 0); END;
        INSERT INTO t VALUES(replace('a\nb','\n',char(10)), -1.5e+3, X'6869'), /* next */ ('C:\', - 2, NULL);
        INSERT OR REPLACE INTO "t" VALUES ('INSERT INTO t VALUES(1);' || 'x', '7'::numeric(3,1), E'it\'s');
        INSERT INTO t SELECT * FROM t; DELETE FROM t;
    """
    assert read_table(saved(script, "a.sql")).to_pydict() == {
        "key": ["a\nb", "C:\\", "INSERT INTO t VALUES(1);x"],
        'a "b': [-1500, -2, 7],
        "c": ["hi", None, "it's"],
    }
    assert not (tmp_path / "made.db").exists()


def test_a_database_gives_its_stored_rows_and_those_in_its_log(tmp_path):
    database = sqlite3.connect(tmp_path / "a.db", isolation_level=None)
    database.executescript(
        """PRAGMA journal_mode = WAL;
        CREATE TABLE t (a, b, huge AS (zeroblob(a)));
        CREATE VIEW endless AS WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n;
        INSERT INTO t VALUES (1, x'ff00');"""
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert read_table(tmp_path / "a.db").to_pylist() == [{"a": 1, "b": "ff00"}]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    database.close()


def test_an_archived_delta_table_is_read_by_its_log_unless_that_points_outside(saved, tmp_path):
    write_deltalake(tmp_path / "t", OTHER)
    write_deltalake(tmp_path / "t", FRAME, mode="overwrite", schema_mode="overwrite")
    files = {str(p.relative_to(tmp_path)): p.read_bytes() for p in (tmp_path / "t").rglob("*") if p.is_file()}
    assert read_table(saved(zipped(files), "t.zip")).to_pylist() == ROWS
    log = {
        n: d.replace(b'"path":"', f'"path":"{tmp_path}/t/'.encode()) for n, d in files.items() if "_log" in n
    }
    with pytest.raises(TableError, match="points outside"):
        read_table(saved(zipped(log), "clone.zip"))


def test_members_stay_inside_their_folder_and_are_removed(saved, tmp_path, scratch):
    outside = saved(csv(OTHER), "outside.csv")
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        for name in (
            "../../../up.csv",
            str(tmp_path / "root.csv"),
            "twice.csv",
            "twice.csv",
            "twice.csv/in.csv",
        ):
            member = tarfile.TarInfo(name)
            member.size = len(csv(FRAME))
            archive.addfile(member, io.BytesIO(csv(FRAME)))
        link = tarfile.TarInfo("link.csv")
        link.type, link.linkname = tarfile.SYMTYPE, str(outside)
        archive.addfile(link)
    tables, contents = everything(tmp_path / "a.tar")
    assert list(tables.values()) == [ROWS] * 5
    assert list(contents.ignored) == ["link.csv"]
    contents.scratch.close()
    assert {path.name for path in tmp_path.rglob("*")} == {"outside.csv", "a.tar", "scratch"}


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        (lambda: zipped({"good.csv": csv(FRAME), "bad.parquet": make.parquet(FRAME)[:-99]}), "a!bad.parquet"),
        (lambda: zipped({"good.csv": csv(FRAME), "t.pkl": pickle.dumps(ROWS)}), "a!t.pkl is a Python pickle"),
        (lambda: tarred({"good.csv": csv(FRAME), "cut.csv": csv(FRAME) * 9})[:4000], "a!cut.csv"),
        (lambda: tarred({"good.csv": csv(FRAME), "lost.csv": csv(FRAME)})[:1536], "damaged or missing"),
        (lambda: tarred({"good.csv": csv(FRAME)}) * 2, "after its end mark"),
        (lambda: make.mysql_dump(FRAME) + b"INSERT INTO `u` VALUES (1, 'cut", "line 15: a quote"),
    ],
)
def test_a_fault_is_named_and_the_rest_is_read(saved, scratch, content, fault):
    tables, contents = everything(path := saved(content(), "a"))
    assert list(tables.values()) == [ROWS]
    (reason,) = contents.unreadable.values()
    assert fault in reason
    assert str(scratch) not in reason
    with pytest.raises(TableError, match=fault):
        read_table(path)


class Explosive:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (lambda: b"HEADER RECORD*******LIBV8   HEADER RECORD" + bytes(99), "version 8"),
        (lambda: pickle.dumps(Explosive()), "pickle"),
        (lambda: gzip.compress(pickle.dumps(OTHER, 2)), "pickle"),
        (lambda: written(lambda file: np.save(file, np.array([[Explosive()] * 2] * 2))), "pickle"),
        (lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (lambda: b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (lambda: b"7z\xbc\xaf\x27\x1c" + bytes(99), "7-Zip"),
        (lambda: b"PGDMP\x01\x0e" + bytes(99), "pg_restore"),
        (lambda: b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(saved, content, kind):
    with pytest.raises(TableError, match=kind) as refusal:
        read_table(saved(content(), "a.bin"))
    assert "--encoding" not in str(refusal.value)


def nested(depth):
    return zipped({"a.zip": nested(depth - 1), "b": "x"}) if depth else csv(FRAME)


def lying_bzip2_zip():
    """Its directory says that the member has one byte."""
    data = bytearray(zipped({"a.csv": b"1,2\n" * 500_000, "b": "x"}, zipfile.ZIP_BZIP2))
    place = data.index(b"PK\x01\x02") + 24
    data[place : place + 4] = (1).to_bytes(4, "little")
    return bytes(data)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: zipped({"a.csv": b"1,2\n" * 500_000}), "250 times"),
        (lambda: gzip.compress(b"1,2\n" * 500_000), "250 times"),
        (lambda: gzip.compress(tarred({f"{n}.csv": bytes(200_000) for n in range(9)})), "250 times"),
        (
            lambda: zipped({f"{n}.zip": zipped({"a": bytes(90_000), "b": "x"}) for n in range(15)}),
            "250 times",
        ),
        (lying_bzip2_zip, "250 times"),
        (lambda: tarred({f"{n}.bin": bytes(1 << 20) for n in range(4)}), "3 MiB"),
        (lambda: zipped(dict.fromkeys(map(str, range(51)), "x")), "50 files"),
        (lambda: tarred(dict.fromkeys(map(str, range(51)), b"x")), "50 files"),
        (lambda: "".join(f"INSERT INTO t{n} VALUES (1, 2);\n" for n in range(51)), "50 files"),
        (lambda: nested(limits.MAX_DEPTH + 1), "deeper than the limit"),
    ],
)
def test_a_file_past_the_limits_is_refused_and_leaves_nothing(saved, scratch, monkeypatch, content, limit):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 1 << 20)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 3 << 20)
    monkeypatch.setattr(limits, "MAX_MEMBERS", 50)
    with pytest.raises(TableError, match=limit):
        everything(saved(content(), "a"))
    assert list(scratch.iterdir()) == []


PACKINGS = {
    "plain": bytes,
    "gzip": lambda data: gzip.compress(data, 1),
    "bzip2": lambda data: bz2.compress(data, 1),
    "xz": lambda data: lzma.compress(data, preset=0),
    "xz streams": lambda data: b"".join(lzma.compress(half, preset=0) for half in (data[:-999], data[-999:])),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_tar_that_passes_the_limit_late_is_refused_at_the_limit(saved, scratch, monkeypatch, packing):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2_000_000)
    chance, copy, copied = random.Random(0), Scratch.copy, []
    monkeypatch.setattr(Scratch, "copy", lambda *arguments: (copied.append(1), copy(*arguments)))
    data = tarred({f"{n}.bin": chance.randbytes(50_000).hex().encode() for n in range(24)})
    with pytest.raises(TableError, match="unpacks to more than the limit"):
        everything(saved(PACKINGS[packing](data), "a"))
    assert len(copied) <= (0 if packing == "plain" else 20)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("packing", PACKINGS)
def test_the_padding_of_a_tar_counts_towards_the_limit(saved, monkeypatch, packing):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2_000_000)
    with pytest.raises(TableError, match="unpacks to more than the limit of 1 MiB"):
        everything(saved(PACKINGS[packing](tarred({"t.csv": csv(FRAME)}) + bytes(2_000_000)), "a"))


@pytest.mark.parametrize("packing", PACKINGS)
def test_neither_a_swelling_start_nor_a_lost_end_passes_for_a_size(saved, monkeypatch, packing):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2_000_000)
    members = {"t.csv": csv(FRAME), "noise.bin": random.Random(0).randbytes(900_000)}
    swelling = PACKINGS[packing](tarred({"blank.bin": bytes(900_000)} | members))
    cut = PACKINGS[packing](tarred(members))[:-5000]
    for content in (swelling, cut):
        assert ROWS in everything(saved(content, "a"))[0].values()


def numbered(pattern, count):
    return "".join(map(pattern.format, range(count)))


XML = '<?xml version="1.0"?>'
REPEATED = '<table-row><table-cell number-columns-repeated="9999">{}</table-cell></table-row>'
SWELLING = {
    "objects.json": lambda: '{"a":[' + "{}," * 300_000 + "{}]}",
    "arrays.json": lambda: '{"a":[' + "[[[]]]," * 100_000 + "[]]}",
    "keys.json": lambda: "{" + numbered('"{}":0.5,', 200_000) + '"z":0}',
    "escaped.json": lambda: '{"a":"[' + r"\u005b\u005b\u005d]," * 100_000 + '[]]"}',
    "elements.xml": lambda: XML + "<r>" + "<a/>" * 300_000 + "</r>",
    "attributes.xml": lambda: XML + "<r><a " + numbered('a{}="" ', 100_000) + "/></r>",
    "namespace.xml": lambda: XML + f'<r xmlns="{"u" * 9999}">' + numbered("<a{}/>", 50_000) + "</r>",
    "deep.xml": lambda: XML + "<a>" * 300_000,
    "repeated.xml": lambda: XML + "<table>" + REPEATED.format("x") * 500 + "</table>",
    "long.xml": lambda: XML + "<table>" + REPEATED.format("x" * 9999) * 2 + "</table>",
    "spans.html": lambda: "<table>" + ("<tr>" + "<td colspan=100>" * 99) * 500,
    "attributes.html": lambda: "<table><a " + "b " * 300_000 + ">",
}


@pytest.fixture
def small_memory(monkeypatch):
    """Every size that bears on a document's memory, at about a hundredth."""
    monkeypatch.setattr(limits, "MAX_PARSED_BYTES", 4 << 20)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 32 << 10)
    monkeypatch.setattr(json_lines, "_LONG_VALUE", 16 << 10)
    monkeypatch.setattr(markup, "_FED_CHARACTERS", 8 << 10)


@pytest.mark.parametrize("name", SWELLING)
def test_a_document_that_would_swell_in_memory_is_refused_first(saved, small_memory, name):
    path = saved(SWELLING[name](), name)
    tracemalloc.start()
    try:
        with pytest.raises(TableError, match="the limit of"):
            read_table(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * limits.MAX_PARSED_BYTES


def test_the_limit_of_memory_is_for_each_page_and_not_for_all(saved, small_memory):
    pages = (json.dumps({"items": ROWS * 40}) + "\n") * 20
    assert len(read_table(saved(pages, "pages.jsonl"), sheet="items")) == 20 * 40 * len(ROWS)


def test_archives_may_be_nested_up_to_the_limit(saved):
    assert read_table(saved(nested(limits.MAX_DEPTH), "a.zip")).to_pylist() == ROWS


@pytest.mark.parametrize("name", ["t.csv", "bare.csv", "t.parquet", "t.xlsx"])
def test_a_transposed_table_that_is_too_wide_is_turned_upright(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)
    turned, path = FRAME.astype(object).map(str, na_action="ignore").T.rename(columns=str), tmp_path / name
    write = {".csv": turned.to_csv, ".parquet": turned.to_parquet, ".xlsx": turned.to_excel}[path.suffix]
    write(path, **({"header": False} if name == "bare.csv" else {}))
    assert everything(path)[0] == {"transposed": ROWS}
    with pytest.raises(TableError, match="limit is 20"):
        read_table(path)


def test_a_wide_table_with_names_along_the_top_is_still_refused(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 20)
    with pytest.raises(TableError, match="limit is 20"):
        everything(saved(csv(pd.DataFrame(np.eye(30)).add_prefix("x"))))


def mangled(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice([1, 1, 2, 8])):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([1, 1, 4, 40, len(data)])
        other = chance.randrange(len(data) + 1)
        data[start:end] = chance.choice(
            [
                b"",
                chance.randbytes(1),
                bytes([chance.choice(b"'\"()[]{},|<>\\\n\0")]),
                data[other : other + 40],
            ]
        )
    return bytes(data)


def fuzz(name, folder, seeds, original=None):
    """Anything but a table, or a short error that hides the temporary folder, fails."""
    original, path = original or FORMS[name](FRAME), Path(folder) / name
    for seed in seeds:
        path.write_bytes(mangled(original, random.Random(f"{name} {seed}")))
        try:
            reasons = everything(path)[1].unreadable.values()
        except TableError as error:
            reasons = [str(error)]
        for reason in reasons:
            assert name in reason and len(reason) < 900 and "/ramark-" not in reason, (seed, reason)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_a_mangled_file_gives_a_table_or_a_clear_error(tmp_path, name):
    fuzz(name, tmp_path, range(15))
