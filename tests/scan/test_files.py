"""Files that hold several tables, and the account of every file under a root."""

import math
import pickle
import sqlite3
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import RamarkError, read_table, scan, trace
from ramark_spark.tables.containers.walk import survey_folder
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_contents
from ramark_spark.tables.write.target import write_table
from tests.scan.test_scan import named, unrelated
from tests.simulated import simulated_table
from tests.tables import containers as make
from tests.tables.containers import FORMS, csv, parquet, zipped


@pytest.fixture(scope="module")
def leak(issued):
    return issued.initech[:500].to_pandas()


@pytest.fixture
def traced(issued, tmp_path):
    def run(content, name="file", **options):
        (tmp_path / name).write_bytes(content)
        return trace(tmp_path / name, issued.registry, **options)

    return run


def found(result):
    return [(match.owner, match.part) for match in result.matches]


CLEAN, ORDERS = simulated_table(4000).to_pandas(), unrelated().to_pandas()


def test_a_scan_finds_the_rows_in_every_form(lake):
    forms = FORMS | {
        "000000_0": make.hive,
        "pages.jsonl": make.pages,
        "hidden.xlsx": lambda frame: make.workbook({"shown": ORDERS, "raw": frame}, hidden=["raw"]),
        "late.md": lambda frame: b"Much is said first.\n" * 5000 + make.markdown(frame),
        "late.txt": lambda frame: b"Much is said first.\n" * 5000 + make.markdown(frame),
        "titled.dat": lambda frame: ("Export\n" * 9 + frame.to_csv(sep=";", index=False)).encode("utf-16"),
        "_SUCCESS": parquet,
    }
    for name, form in forms.items():
        (lake / name).write_bytes(form(CLEAN[:30]))
    assert survey_folder(str(lake), ReadOptions()).tables == sorted(str(lake / name) for name in forms)
    for name in forms:
        shapes = [table.read().shape for table in open_contents(str(lake / name)).tables.values()]
        assert CLEAN[:30].shape in shapes, name


def test_a_scan_says_which_part_carries_the_mark(leak, registry, lake):
    (lake / "book.xlsx").write_bytes(make.workbook({"shown": ORDERS, "raw": leak}, hidden=["raw"]))
    result = scan(lake, registry)
    assert named(result) == {"book.xlsx": ["initech"]}
    assert "in raw" in str(result) and "in raw" in result.to_html()
    assert read_table(result.findings)["part"].to_pylist() == ["raw"]


def test_the_tables_of_a_file_share_the_rate_and_the_marked_ones_are_told(issued, leak, traced, tmp_path):
    (alone,) = traced(parquet(leak)).matches
    other = issued.acme.drop_columns("load").to_pandas()
    members = {"a.parquet": parquet(leak), "in/b.db": make.database({"t": other, "u": ORDERS}).serialize()}
    result = traced(zipped(members | {"README": "Hello."}))
    assert sorted(found(result)) == [("acme", "in/b.db!t"), ("initech", "a.parquet")]
    (shared,) = (match for match in result.matches if match.owner == "initech")
    assert shared.log10_p == pytest.approx(alone.log10_p + math.log10(3))
    assert (alone.part, result.table) == (None, str(tmp_path / "file"))
    assert {part: outcome.partition(":")[0] for part, outcome in result.parts.items()} == {
        "a.parquet": "match", "in/b.db!t": "match", "in/b.db!u": "inconclusive", "README": "ignored",
    }  # fmt: skip
    assert "a.parquet" in str(result)
    assert found(traced(zipped(members), sheet="t")) == [("acme", "in/b.db!t")]


def test_a_file_is_cleared_only_if_nothing_in_it_is_in_doubt_or_unread(traced):
    members = {"clean.parquet": parquet(CLEAN), "orders.csv": csv(ORDERS), "README": "Hello."}
    assert traced(zipped(members)).verdict == "no_match"
    for name, content in [("few.csv", csv(CLEAN[:25].iloc[:, :9])), ("t.pkl", pickle.dumps(ORDERS))]:
        result = traced(zipped(members | {name: content}))
        assert result.verdict == "inconclusive"
        assert name in result.reason


def test_a_leak_in_pieces_too_small_to_test_is_named(leak, traced):
    result = traced(zipped({f"piece {n}.csv": csv(leak[n : n + 18]) for n in range(0, len(leak), 18)}))
    assert found(result) == [("initech", "piece 0.csv and 27 more with the same columns")]


def test_given_columns_apply_to_the_parts_that_have_them(leak, traced):
    content = zipped({"a.csv": csv(ORDERS), "b.csv": csv(leak.rename(columns={"income": "x"}))})
    (finding,) = traced(content, columns={"x": "income"}).findings
    assert (finding.part, finding.columns[0].by) == ("b.csv", "given")
    with pytest.raises(RamarkError, match="`columns` names 'y'"):
        traced(content, columns={"y": "income"})


def test_an_unread_member_fails_the_job_every_night_and_hides_no_leak(
    leak, registry, lake, tmp_path, monkeypatch
):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    (lake / "a.zip").write_bytes(
        zipped({"t/part-0.parquet": parquet(leak), "t/part-1.parquet": b"PAR1\x15 cut"})
    )
    for _ in range(2):
        result = scan(lake, registry)
        assert named(result) == {"a.zip": ["initech"]}
        assert str(lake / "a.zip!t/part-1.parquet") in [table.table for table in result.errors]
    assert list((tmp_path / "scratch").iterdir()) == []


def test_rows_that_reach_only_a_database_s_log_have_it_read_again(leak, registry, lake):
    database = sqlite3.connect(lake / "app.db")
    database.execute("PRAGMA journal_mode = WAL")
    ORDERS.to_sql("orders", database)
    assert named(scan(lake, registry)) == {}
    leak.to_sql("people", database)
    assert named(scan(lake, registry)) == {"app.db": ["initech"]}
    database.close()


def test_strays_in_a_table_s_folder_are_tables_and_its_own_files_are_not(lake):
    for _ in range(2):
        write_deltalake(lake / "delta", unrelated(), mode="overwrite", partition_by="shop")
        DeltaTable(lake / "delta").create_checkpoint()
    write_table(unrelated(), lake / "parts" / "day=1" / "part-0.parquet")
    strays = [
        "delta/a.parquet", "delta/shop=a/part-00000-b.parquet", "delta/old/c.parquet", "delta/d.txt",
        "delta/_delta_log/e.parquet", "parts/day=1/f.bak", "parts/day=1/_g.parquet",
    ]  # fmt: skip
    for stray in strays:
        (lake / stray).parent.mkdir(exist_ok=True)
        (lake / stray).write_bytes(parquet(ORDERS))
    tables = survey_folder(str(lake), ReadOptions()).tables
    assert sorted(tables) == sorted(str(lake / name) for name in ["delta", "parts", *strays])


def test_no_file_of_a_real_delta_table_is_taken_for_a_stray(other_writers_tables):
    survey = survey_folder(str(other_writers_tables), ReadOptions())
    strays = set(survey.tables) - {str(path) for path in other_writers_tables.iterdir()}
    for stray in map(Path, strays):
        table = other_writers_tables / stray.relative_to(other_writers_tables).parts[0]
        assert not any(stray.name in log.read_text() for log in table.glob("_delta_log/*.json"))
    assert (len(survey.tables) - len(strays), survey.unreadable) == (18, {})


def test_every_file_is_traced_excluded_or_listed_with_its_reason(registry, lake):
    expected = {
        "orders.csv": (csv(ORDERS), "inconclusive"),
        "draft.csv": (csv(ORDERS), "pattern draft*"),
        "_SUCCESS": (b"", "bookkeeping"),
        ".git/config": (b"[core]", "bookkeeping"),
        "logo.png": (b"\x89PNG\r\n\x1a\n" + bytes(99), "a picture"),
        "notes.txt": (b"Nothing, really.\n", "does not begin like a table"),
        "schema.sql": (b"CREATE TABLE t (a, b);", "no table in it"),
        "photos.zip": (zipped({"a.png": b"\x89PNG\r\n", "b.txt": "Hello."}), "no table in it"),
        "blob": (bytes(range(256)), "binary"),
        "gone.csv": (b"<html>Not found</html>", "error"),
        "frame.pkl": (pickle.dumps(pd.DataFrame()), "error"),
    }
    (lake / ".git").mkdir()
    for name, (content, _) in expected.items():
        (lake / name).write_bytes(content)
    (lake / "same.csv").symlink_to(lake / "orders.csv")
    result = scan(lake, registry, exclude="draft*").to_dict()
    account = result["reasons"] | {table["table"]: table["verdict"] for table in result["tables"]}
    for name, (_, outcome) in (expected | {"same.csv": (b"", "same as")}).items():
        assert outcome in account.pop(str(lake / name.partition("/")[0]))
    assert account == {}
    assert sorted(result["ignored"] + result["excluded"]) == sorted(result["reasons"])


@pytest.mark.spark
def test_spark_traces_every_table_of_a_file(sail, leak, traced):
    for content, part in [
        (zipped({"a.csv": csv(ORDERS), "b.parquet": parquet(leak)}), "b.parquet"),
        (make.workbook({"shown": ORDERS, "raw": leak}, hidden=["raw"]), "raw"),
    ]:
        assert found(traced(content, engine="spark", spark=sail)) == [("initech", part)]
