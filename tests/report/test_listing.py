"""`rows_out` lists the rows that are a named owner's."""

import json
import zipfile

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import OutputExistsError, RamarkError, SinusoidKey, detect, owners, read_table, trace
from ramark_spark.auditing import edits
from ramark_spark.jobs.trace import examination, listing
from ramark_spark.tables.write.target import write_table
from ramark_spark.tracing import matched
from tests.release.support import files_in
from tests.report.test_report import Page
from tests.simulated import simulated_table


def mixed(**tables):
    """The tables' rows, shuffled, with a column `truth` that says whose each is."""
    parts = [t.append_column("truth", pa.repeat(name, len(t))) for name, t in tables.items()]
    return edits.pool([part.cast(parts[0].schema) for part in parts])


def assert_listed(rows, **expected):
    """Nearly every one of each owner's rows is there, and nearly no other."""
    whose, truth = np.array(rows["ramark_owner"]), np.array(rows["truth"])
    assert set(whose) == set(expected)
    for owner, count in expected.items():
        assert 0.95 * count <= np.sum((whose == owner) & (truth == owner)) <= count
    assert np.mean(whose != truth) < 0.03
    assert 0.5 <= min(rows["ramark_chance"].to_pylist()) <= max(rows["ramark_chance"].to_pylist()) <= 1


@pytest.mark.parametrize("out", ["found.parquet", "found"])
def test_two_needles_in_a_haystack_that_is_larger_than_its_sample(issued, tmp_path, monkeypatch, out):
    monkeypatch.setattr(matched, "SAMPLE_CELLS", 60_000)
    table = mixed(acme=issued.acme[:300], globex=issued.globex[:200], nobody=simulated_table(8000, seed=3))
    result = trace(table, issued.registry, rows_out=tmp_path / out)
    rows = read_table(tmp_path / out)
    assert rows.column_names == [*table.column_names, "ramark_owner", "ramark_chance"]
    assert_listed(rows, acme=300, globex=200)
    own = {repr(row) for row in table.to_pylist()}
    assert all(repr(row) in own for row in rows.select(table.column_names).to_pylist())
    assert (result.rows_out, result.rows_listed) == (str(tmp_path / out), len(rows))
    assert f"Listed {len(rows)} rows in" in str(result)


def test_the_commands_list_rows_and_the_new_columns_never_clash(issued, ramark, tmp_path):
    write_table(issued.acme[:30].append_column("RAMARK_OWNER", pa.repeat("mine", 30)), "leak.csv")
    owners.export_key("acme", issued.registry, "key")
    ramark("trace", "leak.csv", "--registry", issued.registry, "--rows-out", "a", "--report", "r.html")
    found = ramark("detect", "leak.csv", "--key", "key", "--rows-out", "b.csv", "--json").json
    for rows in map(read_table, ("a", "b.csv")):
        assert rows.column_names[-3:] == ["RAMARK_OWNER", "ramark_owner_2", "ramark_chance"]
        assert (rows["RAMARK_OWNER"][0].as_py(), rows["ramark_owner_2"][0].as_py()) == ("mine", "acme")
    assert found["rows_listed"] == len(rows) >= 29
    page = Page((tmp_path / "r.html").read_text())
    assert "Rows listed in" in page.text and "--rows-out" not in page.command


def test_packed_rows_are_listed_as_they_are(issued, tmp_path):
    table = pa.table({"payload": list(map(json.dumps, issued.acme[:100].to_pylist()))})
    trace(table, issued.registry, rows_out=tmp_path / "found.parquet")
    rows = read_table(tmp_path / "found.parquet")
    assert rows.column_names == ["payload", "ramark_owner", "ramark_chance"]
    assert len(rows) >= 95 and set(rows["payload"].to_pylist()) <= set(table["payload"].to_pylist())


def test_each_row_of_a_file_of_several_parts_is_listed_once(issued, tmp_path):
    other = mixed(globex=issued.globex[:50]).drop_columns("load").append_column("extra", pa.repeat(7, 50))
    parts = {
        "a.parquet": mixed(acme=issued.acme[:40]),
        "b.parquet": mixed(acme=issued.acme[40:100]),
        "c.parquet": other.set_column(1, "age", other["age"].cast(pa.string())),
    }
    with zipfile.ZipFile(tmp_path / "leak.zip", "w") as archive:
        for name, table in parts.items():
            write_table(table, tmp_path / name)
            archive.write(tmp_path / name, name)
    trace(tmp_path / "leak.zip", issued.registry, rows_out=tmp_path / "found.parquet")
    rows = read_table(tmp_path / "found.parquet")
    assert_listed(rows, acme=100, globex=50)
    assert rows["extra"].is_valid().equals(rows["load"].is_null())


def test_the_list_is_cut_at_its_cap(issued, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(listing, "MOST_ROWS", 25)
    assert trace(issued.acme[:100], issued.registry, rows_out=tmp_path / "found.csv").rows_listed == 25
    assert len(read_table(tmp_path / "found.csv")) == 25
    assert "more than 25 rows of acme" in caplog.text


def test_nothing_is_written_without_rows_to_list(issued, tmp_path, caplog):
    cases = {
        "nobody is named": simulated_table(10),
        "no single row shows the mark of 'initech'": edits.uniform_noise(issued.initech, 0.3),
    }
    for why, table in cases.items():
        assert trace(table, issued.registry, rows_out=tmp_path / "found").rows_out is None
        assert why in caplog.text
    assert not list(tmp_path.iterdir())


def test_the_place_is_checked_before_the_trace(issued, registry, ramark, tmp_path, monkeypatch):
    write_table(issued.acme[:30], "lake/a.parquet")
    (tmp_path / "mine.csv").write_text("mine")
    before = files_in(tmp_path)
    monkeypatch.delattr(examination, "run_tests")
    refusals = {
        "mine.csv": "already exists",
        "lake": "is the table to be traced",
        "lake/b.parquet": "or inside it",
        "registry/findings": "inside the registry",
        "found.pdf": "cannot be written",
    }
    for out, message in refusals.items():
        with pytest.raises(RamarkError, match=message):
            trace("lake", registry, rows_out=out)
    with pytest.raises(OutputExistsError, match="Give `rows_out` a new name"):
        trace(issued.acme, registry, rows_out="mine.csv")
    with pytest.raises(RamarkError, match="leave out `rows_out`"):
        detect("lake", SinusoidKey(["load", "risk"], [1, 0], [0, 1], 0.1, 100, 3), rows_out="found")
    same = ramark("trace", "lake", "--registry", registry, "--rows-out", "x.csv", "--report", "./x.csv")
    assert (same.status, "name the same place" in same.err) == (2, True)
    assert files_in(tmp_path) == before
