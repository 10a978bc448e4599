import math
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import RamarkError, fit, owners, read_table, release, sample, scan, trace
from ramark_spark.auditing import edits
from ramark_spark.tables.write.target import write_table
from tests.simulated import simulated_table
from tests.tiers import full

SUFFIXES = [".csv", ".parquet", "", ".jsonl", ".tsv", ".csv.gz", ".arrow", ".xlsx"]


def unrelated(seed=0):
    random = np.random.default_rng(seed)
    return pa.table({"order": np.arange(60), "price": random.gamma(2, 9, 60), "shop": ["a", "b"] * 30})


def named(result):
    return {Path(table.table).name: [match.owner for match in table.matches] for table in result.matches}


@pytest.mark.parametrize("is_retrained", [False, full(True)])
def test_a_lake_of_thirty_tables_gives_three_leaks_and_one_error(
    is_retrained, issued, registry, lake, tmp_path, reads
):
    for n in range(23):
        write_table(unrelated(n), lake / f"team-{n % 3}" / f"orders-{n}{SUFFIXES[n % 8]}")
    write_table(simulated_table(4000), lake / "private")
    write_table(simulated_table(3000, seed=1), lake / "team-0" / "private.csv")
    pq.write_to_dataset(simulated_table(3000, seed=2), lake / "by-region", partition_cols=["region"])
    write_table(edits.delete_rows(issued.acme, 0.3).drop_columns("load"), lake / "team-1" / "export.csv")
    write_table(issued.globex, lake / "team-2" / "deep" / "copy")
    if is_retrained:
        sample(
            fit(issued.initech, tmp_path / "stolen.model", steps=250, seed=1), 4000, lake / "third.parquet"
        )
    else:
        write_table(issued.initech, lake / "third.parquet")
    (lake / "corrupt.parquet").write_bytes((lake / "third.parquet").read_bytes()[:5000])
    (lake / "README.md").write_text("# The lake\n")

    first = scan(lake, registry)
    assert named(first) == {"export.csv": ["acme"], "copy": ["globex"], "third.parquet": ["initech"]}
    assert [Path(table.table).name for table in first.errors] == ["corrupt.parquet"]
    assert (first.counts["tables"], first.ignored) == (30, [str(lake / "README.md")])
    stored = read_table(first.findings).to_pandas()
    is_pool = stored.table_name.str.contains("more with the same columns")
    assert is_pool.sum() == first.pools_tested > 0
    stored = stored[~is_pool]
    assert sorted(stored.owner.dropna()) == ["acme", "globex", "initech"]
    assert (len(stored), sum(stored.verdict == "error")) == (30, 1)

    reads.clear()
    second = scan(lake, registry)
    assert set(reads) <= {str(lake / "corrupt.parquet")}
    assert second.counts == first.counts | {"skipped": 29}
    assert second.to_pandas().drop(columns="skipped").equals(first.to_pandas().drop(columns="skipped"))
    assert len(read_table(first.findings)) == 31 + first.pools_tested
    assert "carries the mark of globex" in str(second)
    assert "A mark was found in 3 tables" in second._repr_html_()


def test_a_table_is_read_again_when_it_or_the_registry_changes(issued, registry, lake):
    write_table(unrelated(), lake / "a.csv")
    write_table(unrelated(), lake / "b")
    scan(lake, registry)
    write_table(issued.acme, lake / "a.csv", "overwrite")
    assert [(t.verdict, t.skipped) for t in scan(lake, registry).tables] == [
        ("match", False),
        ("inconclusive", True),
    ]
    shutil.rmtree(lake / "b")
    write_table(issued.globex, lake / "b")  # version 0 again
    assert named(scan(lake, registry)) == {"a.csv": ["acme"], "b": ["globex"]}
    owners.add(["newcomer"], registry)
    assert scan(lake, registry).counts["skipped"] == 0
    assert scan(lake, registry, rescan=True).counts["skipped"] == 0


def test_the_chance_is_corrected_for_a_growing_lake_without_reading_again(issued, registry, lake, reads):
    write_table(issued.acme, lake / "leak.parquet")
    write_table(simulated_table(4000), lake / "private.parquet")
    alone = trace(lake / "leak.parquet", registry).matches[0].log10_p
    assert scan(lake, registry).matches[0].matches[0].log10_p == pytest.approx(
        alone + math.log10(3)
    )  # with their pool
    write_table(unrelated(), lake / "new.csv")
    reads.clear()
    assert scan(lake, registry).matches[0].matches[0].log10_p == pytest.approx(alone + math.log10(4))
    assert reads == [str(lake / "new.csv")]


def test_a_rate_or_count_that_changes_a_verdict_has_the_table_read(issued, registry, lake):
    write_table(issued.acme[:2], lake / "leak.parquet")  # more rows would be named at any rate
    write_table(simulated_table(3000), lake / "private.parquet")
    first = scan(lake, registry)
    barely = 1.2 * 10 ** first.matches[0].matches[0].log10_p
    assert [table.verdict for table in first.tables] == ["match", "no_match"]
    assert [table.verdict for table in scan(lake, registry, false_alarm=1e-300).tables] == [
        "inconclusive"
    ] * 2
    assert scan(lake, registry, false_alarm=barely).matches
    write_table(unrelated(), lake / "new.csv")
    assert not scan(lake, registry, false_alarm=barely).matches
    (lake / "new.csv").unlink()
    assert scan(lake, registry, false_alarm=barely).matches


def test_an_edited_finding_cannot_hide_a_leak(issued, registry, lake):
    write_table(issued.acme, lake / "leak.parquet")
    findings = DeltaTable(scan(lake, registry).findings)
    findings.update({"verdict": "'no_match'", "memo": "replace(memo, 'a', 'b')"})
    assert named(scan(lake, registry)) == {"leak.parquet": ["acme"]}
    findings.update_incremental()
    findings.update({"format": "3"})
    with pytest.raises(RamarkError, match="Upgrade"):
        scan(lake, registry)


def test_the_walk_finds_what_is_tucked_away_and_leaves_out_its_own(registry, lake, tmp_path):
    write_table(unrelated(), lake / ".hidden" / "_a.csv")
    shutil.copy(lake / ".hidden" / "_a.csv", lake / "b.txt")
    write_table(unrelated(), lake / "tenant=x" / "delta")
    write_table(unrelated(), lake / "tenant=x" / "delta" / "stray.csv")
    write_table(unrelated(), lake / "releases" / "c.csv")
    (lake / "notes.txt").write_text("Nothing, really.\n")
    (lake / "d.orc").write_bytes(b"ORC")
    (lake / "loop").symlink_to(lake)
    (lake / "registry-link").symlink_to(registry)
    for findings in (True, lake / "found", lake / "found"):
        result = scan(tmp_path, registry, findings=findings, exclude="lake/releases")
        found = {str(Path(table.table).relative_to(lake)): table.verdict for table in result.tables}
        tables = [".hidden/_a.csv", "b.txt", "tenant=x/delta", "tenant=x/delta/stray.csv"]
        assert found == dict.fromkeys(tables, "inconclusive") | {"d.orc": "error"}
        assert result.ignored == [str(lake / "notes.txt")]


def test_a_damaged_part_does_not_hide_a_leak_beside_it(issued, registry, lake):
    write_table(issued.acme, lake / "parts" / "part-0.parquet")
    (lake / "parts" / "part-1.parquet").write_bytes(b"PAR1\x15 cut short")
    result = scan(lake, registry)
    assert (named(result), result.matches[0].matches[0].part) == ({"parts": ["acme"]}, "part-0.parquet")
    assert [table.table for table in result.errors] == [str(lake / "parts!part-1.parquet")]


def test_the_first_version_of_marks_that_come_and_go(issued, registry, lake):
    clean = simulated_table(1000).cast(issued.acme.schema)
    for rows in (clean, issued.acme[:2000], issued.globex[:2000], clean, issued.acme[:2000]):
        write_deltalake(lake / "t", rows, mode="overwrite")

    def history(**options):
        (table,) = scan(lake, registry, **options).tables
        return [(m.owner, m.version, m.first_version, m.first_version_exact) for m in table.matches]

    assert history(findings=False, past=True) == [("acme", 4, 1, True), ("globex", 2, 2, True)]
    assert history() == [("acme", 4, 1, True)]
    DeltaTable(lake / "t").vacuum(0, dry_run=False, enforce_retention_duration=False)
    version = DeltaTable(lake / "t").version()
    assert history(findings=False) == [("acme", version, 4, False)]
    assert history(rescan=True) == [("acme", version, 1, True)]  # the earlier scan saw it


def test_the_command_fails_a_job_only_if_asked(small_model, registry, lake, ramark):
    release(small_model, registry, "acme", 2000, lake / "release")
    command = ("scan", "lake", "--registry", registry)
    plain = ramark(*command, "--json")
    assert plain.status == 0
    assert [(m["owner"], m["released_here"]) for m in plain.json["matches"]] == [("acme", True)]
    assert ramark(*command, "--fail-on-match").status == 3  # though the table is skipped
    (lake / "empty.csv").touch()
    assert ramark(*command, "--fail-on-match", "--exclude", "rel*").status == 0
    assert ramark(*command, "--fail-on-error").status == 4


@pytest.mark.parametrize(
    ("root", "options", "message"),
    [
        ("absent", {}, "does not exist"),
        ("registry/owners", {}, "table of the registry"),
        ("lake", {"findings": "lake/mine"}, "not a table of findings"),
        ("lake", {"findings": "registry/ledger"}, "inside the registry"),
        ("lake", {"findings": "found.csv"}, "Delta table"),
        ("lake", {"false_alarm": 2}, "between 0 and 1"),
        ("lake", {"history": -1}, "`history` is"),
        ("lake", {"version": 0}, "latest version"),
        ("lake", {"engine": "ray"}, "local or spark"),
    ],
)
def test_a_bad_request_is_refused_before_any_table_is_read(
    registry, lake, monkeypatch, reads, root, options, message
):
    monkeypatch.chdir(lake.parent)
    write_table(unrelated(), lake / "mine")
    with pytest.raises(RamarkError, match=message):
        scan(root, registry, **options)
    assert reads == []
    assert DeltaTable(lake / "mine").version() == 0


def test_a_bucket_with_its_findings_inside(s3, issued, registry):
    write_table(issued.acme[:2000], "s3://lake/shared/leak.parquet", storage_options=s3)
    write_table(unrelated(), "s3://lake/orders", storage_options=s3)
    for skipped in (0, 2):
        result = scan("s3://lake", registry, findings="s3://lake/findings", storage_options=s3)
        assert named(result) == {"leak.parquet": ["acme"]}
        assert (result.counts["tables"], result.counts["skipped"], result.errors) == (2, skipped, [])


@pytest.mark.spark
def test_a_catalog_schema_with_its_findings_inside(sail, issued, registry, lake):
    sail.sql(f"CREATE SCHEMA scanned LOCATION '{lake}'").collect()
    for name, rows, form in [("leak", issued.acme, "delta"), ("orders", unrelated(), "parquet")]:
        sail.createDataFrame(rows.combine_chunks()).write.format(form).saveAsTable(f"scanned.{name}")
    for _ in range(2):
        result = scan("catalog:scanned", registry, findings="catalog:scanned.found", spark=sail)
        assert named(result) == {"catalog:scanned.leak": ["acme"]}
    # Only Delta shows whether it has changed.
    assert [(t.verdict, t.skipped) for t in result.tables] == [("match", True), ("inconclusive", False)]
    assert sail.table("scanned.found").count() == 3


@pytest.mark.spark
def test_a_release_is_known_under_its_external_table_s_name(sail, small_model, registry, lake):
    release(small_model, registry, "acme", 2000, lake / "release")
    sail.sql(f"CREATE SCHEMA outer_tables LOCATION '{lake}/schema'").collect()
    sail.sql(f"CREATE TABLE outer_tables.t USING delta LOCATION '{lake}/release'").collect()
    (table,) = scan("catalog:outer_tables", registry, findings=False, spark=sail).matches
    assert table.matches[0].released_here
