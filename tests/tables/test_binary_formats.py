"""Workbooks, statistical files, Avro's codecs and dumps with raw bytes.

In `files`, LibreOffice wrote the xls files, pyxlsbwriter the xlsb file, and ReadStat the SAS files.
"""

import gzip
import io
import random
import zipfile
from datetime import date, datetime
from pathlib import Path

import fastavro
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark.errors import TableError
from ramark_spark.tables.containers import avro
from ramark_spark.tables.source import read_table
from tests.tables import containers as make
from tests.tables.test_containers import FRAME, ROWS, everything, fuzz, written
from tests.tiers import full, full_except

FILES = Path(__file__).with_name("files")
SMALL = [
    {"town": "Köln", "count": 0, "price": 1.234},
    {"town": "Oslo", "count": -3, "price": None},
    {"town": "A, B & C", "count": 7, "price": -0.25},
]


def strict(book):
    """The workbook under the names of Strict Open XML."""
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for usual in ("spreadsheetml/2006/main", "officeDocument/2006/relationships"):
        old, new = f"schemas.openxmlformats.org/{usual}", f"purl.oclc.org/ooxml/{usual.replace('2006/', '')}"
        members = {name: data.replace(old.encode(), new.encode()) for name, data in members.items()}
    return make.zipped(members)


def far_corners():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    return strict(written(book.save))


def stata(version):
    return written(lambda file: pd.DataFrame(SMALL).to_stata(file, write_index=False, version=version))


CONFINED = {
    "book.xlsb": (FILES / "book.xlsb").read_bytes,
    "strict.xlsx": lambda: strict(make.workbook({"t": pd.DataFrame(SMALL)})),
    "t.xpt": (FILES / "t.xpt").read_bytes,
    "old.dta": lambda: stata(114),
    "t.dta.gz": lambda: gzip.compress(stata(118)),
}


@pytest.mark.parametrize("name", full_except(list(CONFINED), "book.xlsb", "strict.xlsx", "t.xpt"))
def test_a_format_is_read_whatever_the_file_is_called(saved, name):
    tables, contents = everything(saved(CONFINED[name](), "unnamed"))
    assert (tables, contents.unreadable) == ({"": SMALL}, {})


@pytest.mark.full
def test_a_sas_data_set_is_read():
    rows = read_table(FILES / "t.sas7bdat").to_pylist()
    assert [list(row.values()) for row in rows] == [list(row.values()) for row in SMALL]


def test_an_old_workbook_gives_its_hidden_sheets_and_its_dates():
    tables, _ = everything(FILES / "book.xls")
    assert tables["shown"] == SMALL
    assert tables["raw"][0] == {"day": date(2024, 1, 31), "at": datetime(2024, 1, 31, 10, 30)}
    assert read_table(FILES / "book.xls", sheet="shown").to_pylist() == SMALL


def test_stata_s_labels_are_read_and_that_is_said(saved, caplog):
    frame = pd.DataFrame({"plan": pd.Categorical(["top", None, "basic"]), "score": [60.1, 0, 2.5]})
    content = written(lambda file: frame.astype({"score": "float32"}).to_stata(file, write_index=False))
    assert read_table(saved(content, "t.dta")).to_pydict() == {
        "plan": ["top", None, "basic"], "score": [60.1, 0, 2.5],
    }  # fmt: skip
    assert "read as its label" in caplog.text


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="only Linux limits the worker's memory")
@pytest.mark.parametrize("content", [(FILES / "corners.xls").read_bytes, far_corners])
def test_a_workbook_with_cells_far_apart_is_refused(saved, content):
    with pytest.raises(TableError, match=r"limit of 512 MiB|Cell limit exceeded"):
        read_table(saved(content(), "book"))


def test_a_damaged_workbook_is_a_clear_error(saved):
    with pytest.raises(TableError, match=r"a\.xls"):
        read_table(saved((FILES / "book.xls").read_bytes()[:900], "a.xls"))


def avro_file(codec, records=ROWS):
    fields = [{"name": name, "type": ["null", "long", "double", "string"]} for name in records[0]]
    schema = {"type": "record", "name": "row", "fields": fields}
    return written(lambda file: fastavro.writer(file, schema, records, codec, 200, sync_marker=b"s" * 16))


CODECS = ["null", "deflate", "snappy", "zstandard", "bzip2", "xz"]


@pytest.mark.parametrize("codec", CODECS)
def test_avro_is_read_under_every_codec_and_refused_when_cut(saved, codec):
    assert read_table(saved(avro_file(codec), "t.avro")).to_pylist() == ROWS
    with pytest.raises(TableError, match="ends within a block"):
        read_table(saved(avro_file(codec)[:-20], "t.avro"))


@pytest.mark.parametrize("codec", CODECS[1:])
def test_an_avro_block_that_swells_is_refused(saved, monkeypatch, codec):
    monkeypatch.setattr(avro, "_MOST_BLOCK_BYTES", 1 << 20)
    with pytest.raises(TableError, match="block above the limit of 1 MiB"):
        read_table(saved(avro_file(codec, [{"text": "x" * (2 << 20)}]), "t.avro"))


def test_what_declares_endless_rows_is_refused_before_they_are_made(saved):
    nulls = {
        "type": "record",
        "name": "r",
        "fields": [{"name": "a", "type": {"type": "array", "items": "null"}}],
    }
    with pytest.raises(TableError, match="items take no bytes"):
        read_table(saved(written(lambda file: fastavro.writer(file, nulls, [{"a": [None]}])), "t.avro"))
    cell = '<table-cell number-columns-repeated="2">1</table-cell>'
    rows = f'<table-row number-rows-repeated="999999999">{cell}</table-row>' * 2
    with pytest.raises(TableError, match="250 times"):
        read_table(
            saved(
                make.zipped({"mimetype": "", "content.xml": f"<document><table>{rows}</table></document>"}),
                "t.ods",
            )
        )


def test_zstd_may_start_with_a_skippable_frame(saved):
    packed = b"\x50\x2a\x4d\x18\x04\0\0\0skip" + pa.compress(make.csv(FRAME), "zstd", asbytes=True)
    assert read_table(saved(packed, "unnamed")).to_pylist() == ROWS


def raw_dump(prefix=b"_binary "):
    tokens = [b"\xff" + random.Random(n).randbytes(40) for n in range(30)]
    escapes = {0: b"\\0", 10: b"\\n", 13: b"\\r", 26: b"\\Z", 34: b'\\"', 39: b"\\'", 92: b"\\\\"}
    cells = (b"".join(escapes.get(byte, bytes([byte])) for byte in token) for token in tokens)
    rows = b",".join(b"(1,%b'%b')" % (prefix, cell) for cell in cells)
    return make.mysql_dump(FRAME) + b"INSERT INTO `k` (id, raw) VALUES " + rows + b";\n", tokens


@pytest.mark.parametrize("prefix", [b"_binary ", b""])
def test_raw_bytes_in_a_dump_leave_its_text_as_it_is(saved, prefix):
    content, tokens = raw_dump(prefix)
    tables, contents = everything(saved(content, "dump.sql"))
    assert tables == {"t": ROWS, "k": [{"id": 1, "raw": token.hex()} for token in tokens]}
    assert contents.unreadable == {}


def test_a_dump_in_a_legacy_code_page_is_still_text(saved):
    content = make.mysql_dump(FRAME).decode().replace("utf8", "latin1").encode("cp1252")
    assert read_table(saved(content, "dump.sql")).to_pylist() == ROWS


MANGLED = {
    "snappy.avro": lambda: avro_file("snappy"),
    "zstandard.avro": lambda: avro_file("zstandard"),
    "raw.sql": lambda: raw_dump()[0],
    "book.xls": (FILES / "book.xls").read_bytes,
} | CONFINED


@pytest.mark.slow
@pytest.mark.parametrize("name", [*list(MANGLED)[:3], *map(full, list(MANGLED)[3:])])
def test_a_mangled_file_gives_a_table_or_a_clear_error(tmp_path, name):
    fuzz(name, tmp_path, range(8), MANGLED[name]())
