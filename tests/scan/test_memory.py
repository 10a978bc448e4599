"""What a scan keeps for the next one, and what it must not take from an earlier one."""

import json
import math
from dataclasses import replace
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import owners, read_table, scan, trace
from ramark_spark.jobs.admin.upkeep import verify_registry
from ramark_spark.jobs.trace import examination, scan_table
from ramark_spark.lake.findings import SCHEMA
from ramark_spark.lake.memory import Memo, Share
from ramark_spark.lake.result import ScannedTable
from ramark_spark.profile.keys import Secret
from ramark_spark.registry import Registry
from ramark_spark.results import Lead
from ramark_spark.tables import storage
from ramark_spark.tables.write.target import write_table
from tests.scan.test_scan import named, unrelated
from tests.simulated import simulated_table

FORMAT_1 = pa.schema(list(SCHEMA)[: SCHEMA.names.index("memo") + 1])


@pytest.fixture
def overwritten(issued, lake):
    """A Delta table of four versions, of which only the second is marked."""
    clean = simulated_table(4000).cast(issued.acme.schema)
    for rows in (clean[:500], issued.acme, clean[:500], clean):
        write_deltalake(lake / "t", rows, mode="overwrite")
    return lake / "t"


def test_looking_at_the_past_is_corrected_for_each_version(overwritten, registry, lake):
    write_table(unrelated(), lake / "orders.csv")
    alone = trace(overwritten, registry, version=1).matches[0].log10_p
    (sighting,) = scan(lake, registry, past=True).matches[0].matches
    assert sighting.log10_p == pytest.approx(alone + math.log10(2 * 4))


def test_a_version_that_failed_to_be_read_is_an_error_and_is_read_again(
    overwritten, registry, lake, monkeypatch
):
    (marked,), open_file = DeltaTable(overwritten, version=1).file_uris(), storage.open_file

    def failing(uri, *options):
        if uri == marked:
            raise OSError("connection reset")
        return open_file(uri, *options)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "open_file", failing)
        first = scan(lake, registry, past=True)
    assert [(t.table, t.verdict) for t in first.tables] == [
        (str(overwritten), "inconclusive"),
        (f"{overwritten}@v1", "error"),
    ]
    assert named(scan(lake, registry, past=True)) == {"t": ["acme"]}


@pytest.mark.parametrize("loss", ["vacuum", "log"])
def test_a_version_that_is_gone_is_no_error(overwritten, registry, lake, loss):
    if loss == "vacuum":
        DeltaTable(overwritten).vacuum(0, dry_run=False, enforce_retention_duration=False)
    else:
        DeltaTable(overwritten).create_checkpoint()
        for version in range(3):
            (overwritten / "_delta_log" / f"{version:020d}.json").unlink()
    assert scan(lake, registry, past=True).errors == []
    assert all(table.skipped for table in scan(lake, registry, past=True).tables)


def first_format_row(registry, table, basis, verdict, matches=(), fingerprint=None):
    """A row of findings, with its memo, as the first release wrote it."""
    scanned = {
        "table": str(table), "verdict": verdict, "reason": None, "matches": list(matches), "related": True,
        "rows": 4000, "version": None, "fingerprint": fingerprint, "skipped": False,
    }  # fmt: skip
    share = {"false_alarm": 1e-6, "tables": 1}
    text = json.dumps({"scanned": scanned, "basis": basis, "share": share, "stable_range": [-9.0, 9.0]})
    memo = f"{Registry.open(registry).secret.derive('scan memo 1', text).hex()} {text}"
    row = {"scanned_at": datetime.now(UTC), "table_name": str(table), "verdict": verdict, "format": 1}
    return pa.Table.from_pylist([row | {"memo": memo}], FORMAT_1)


def test_a_memo_of_the_first_format_clears_nothing_and_its_table_grows(issued, registry, lake, monkeypatch):
    write_table(issued.acme, lake / "leak.parquet")
    monkeypatch.setattr(scan_table.TableScanner, "_basis", lambda *_: "the same")
    write_deltalake(
        registry / "findings", first_format_row(registry, lake / "leak.parquet", "the same", "no_match")
    )
    assert named(scan(lake, registry)) == {"leak.parquet": ["acme"]}
    stored = read_table(registry / "findings").sort_by("scanned_at").select(["format", "verdict", "derived"])
    assert stored.to_pydict() == {"format": [1, 2], "verdict": ["no_match", "match"], "derived": [None, True]}
    assert scan(lake, registry).counts["skipped"] == 1


def test_a_memo_of_the_first_format_still_dates_a_mark(issued, registry, lake):
    for _ in range(2):
        write_deltalake(lake / "t", issued.acme[:2000], mode="overwrite")
    (table,) = scan(lake, registry, findings=False).to_dict()["tables"]
    DeltaTable(lake / "t").vacuum(0, dry_run=False, enforce_retention_duration=False)
    del table["matches"][0]["part"]
    row = first_format_row(registry, lake / "t", "", "match", table["matches"], table["fingerprint"])
    write_deltalake(registry / "findings", row)
    assert scan(lake, registry).matches[0].matches[0].first_version == 0


@pytest.mark.spark
def test_a_catalog_table_of_the_first_format_is_appended_to(sail, issued, registry, lake, tmp_path):
    from pyspark.sql.pandas.types import from_arrow_schema

    write_table(issued.acme, lake / "leak.parquet")
    sail.sql(f"CREATE SCHEMA earlier LOCATION '{tmp_path}/schema'").collect()
    row = first_format_row(registry, lake / "leak.parquet", "", "no_match")
    sail.createDataFrame(row, from_arrow_schema(FORMAT_1)).write.format("delta").saveAsTable("earlier.found")
    for skipped in (0, 1):
        assert scan(lake, registry, findings="catalog:earlier.found", spark=sail).counts["skipped"] == skipped
    assert sorted(row.verdict for row in sail.table("earlier.found").collect()) == ["match", "no_match"]


def test_another_detector_reads_everything_again(registry, lake, monkeypatch):
    write_table(unrelated(), lake / "orders.csv")
    assert [scan(lake, registry).counts["skipped"] for _ in range(2)] == [0, 1]
    monkeypatch.setattr(scan_table, "detector_digest", lambda: "of other code")
    assert scan(lake, registry).counts["skipped"] == 0


def test_the_findings_show_no_exact_score(issued, registry, lake):
    write_table(issued.acme, lake / "leak.parquet")
    result = scan(lake, registry)
    (match,), (row,) = result.matches[0].matches, read_table(result.findings).to_pylist()
    assert (row["score"], row["log10_p"]) == (math.floor(match.score), math.ceil(match.log10_p))
    assert repr(match.score)[:6] not in repr(row)
    assert scan(lake, registry).matches[0].matches == [match]
    secret = Registry.open(registry).secret
    altered = row["memo"][:99] + "AB"[row["memo"][99] == "A"] + row["memo"][100:]
    assert Memo.unsealed(row["memo"], secret) and not Memo.unsealed(altered, secret)


def test_a_damaged_registry_clears_nothing_and_is_not_remembered(registry, lake, ramark, monkeypatch):
    write_table(simulated_table(4000), lake / "private.parquet")
    assert scan(lake, registry).tables[0].verdict == "no_match"
    with monkeypatch.context() as patch:
        patch.setattr(Registry, "damage", lambda _: ["a batch of owners is missing"])
        assert trace(lake / "private.parquet", registry).verdict == "inconclusive"
        for _ in range(2):
            result = scan(lake, registry)
            assert (result.tables[0].verdict, result.tables[0].skipped) == ("inconclusive", False)
        assert "owners is missing" in str(result) and "owners is missing" in result.to_html()
        assert ramark("scan", lake, "--registry", registry, "--fail-on-error").status == 4
    assert scan(lake, registry).tables[0].verdict == "no_match"


def test_a_rollback_shows_given_the_digest(issued, registry, lake, ramark):
    owners.add(["newcomer"], registry)
    write_table(unrelated(), lake / "orders.csv")
    earlier = ("--registry", issued.registry, "--digest", verify_registry(registry).digest, "--json")
    assert ramark("scan", lake, "--no-findings", *earlier).json["registry_damage"]
    assert ramark("trace", lake / "orders.csv", *earlier).json["registry_damage"]


LEAD = Lead("<globex>", "loans", "id", "spread", 4.25, -3.5)


def test_evidence_short_of_a_name_is_listed_for_review(registry, lake, monkeypatch):
    conclude = examination.conclude

    def with_a_lead(*arguments, **options):
        return replace(conclude(*arguments, **options), leads=[LEAD], derived_log10_p=-7.5)

    monkeypatch.setattr(examination, "conclude", with_a_lead)
    write_table(unrelated(), lake / "pool.csv")
    for skipped in (False, True):
        result = scan(lake, registry)
        assert (result.matches, [(t.leads, t.derived, t.skipped) for t in result.review]) == (
            [], [([LEAD], True, skipped)]
        )  # fmt: skip
    (entry,) = json.loads(json.dumps(result.to_dict()))["review"]
    assert (entry["leads"][0]["owner"], entry["derived_log10_p"]) == ("<globex>", -7.5)
    for text, owner in [(str(result), "<globex>"), (result.to_html(), "&lt;globex&gt;")]:
        assert owner in text and "derives from some recipient" in text and "to name anyone" in text
        assert "carries the mark" not in text and "No mark was found" not in text
    (row,) = read_table(result.findings).to_pylist()
    assert (row["owner"], row["derived"], json.loads(row["leads"])[0]["log10_p"]) == (None, True, -3)


def test_recalled_evidence_is_corrected_for_the_number_of_tables():
    scanned = ScannedTable("t", "inconclusive", leads=[LEAD], derived=True, derived_log10_p=-7.5)
    memo = Memo(scanned, "basis", Share(1e-6, 1))
    recalled = memo.recall("basis", Share(1e-6, 10))
    assert (recalled.leads[0].log10_p, recalled.derived_log10_p) == (-2.5, -6.5)
    assert memo.recall("basis", Share(1e-6, 100)) is None  # no longer shown to be derived
    assert memo.recall("basis", Share(1e-3, 1000)) is None  # the same rate for a name, but not for a lead


@pytest.mark.parametrize(("related", "looked_back"), [(True, False), (False, True)])
def test_a_table_that_was_tested_is_read_again_once_its_share_has_risen_or_halved(related, looked_back):
    memo = Memo(ScannedTable("t", "inconclusive", related=related), "basis", Share(1e-6, 100), looked_back)
    assert Memo.unsealed(memo.sealed(Secret(b"memo")), Secret(b"memo")) == memo
    recalled = {tables: bool(memo.recall("basis", Share(1e-6, tables))) for tables in (99, 100, 199, 201)}
    assert recalled == {99: False, 100: True, 199: True, 201: False}
    assert not memo.recall("basis", Share(1e-5, 100))
