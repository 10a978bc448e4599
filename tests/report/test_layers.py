"""A result says which layers carried a mark, and what that shows of the rows."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from ramark_spark import detect, mark, owners, read_table, scan, trace
from ramark_spark.auditing import edits
from ramark_spark.tables.write.target import write_table
from tests.report.test_report import Page
from tests.simulated import keyed_table, simulated_table


def accounts(result, registry):
    return str(result), Page(result.to_html(registry=registry)).text


@pytest.fixture(scope="module")
def withheld(tmp_path_factory):
    folder = tmp_path_factory.mktemp("withheld")
    owners.add(["acme", "globex"], folder / "registry")
    mark(keyed_table(12_000), folder / "registry", "acme", folder / "copy.parquet")
    return SimpleNamespace(registry=folder / "registry", rows=read_table(folder / "copy.parquet"))


def test_rows_as_given_are_counted(issued, ramark):
    write_table(issued.acme[:200], "leak.csv")
    (match,) = ramark("trace", "leak.csv", "--registry", issued.registry, "--json").json["matches"]
    assert ("digits" in match["layers"], match["lost_layers"]) == (True, [])
    assert match["rows"] == pytest.approx(200, abs=10)
    printed, page = accounts(trace("leak.csv", issued.registry), issued.registry)
    for text in (printed, page):
        assert f"About {match['rows']} rows were copied from those given, and not remade" in text
    assert "pairs, columns, digits" in page and "through a model" not in page


def test_only_the_ledger_can_say_that_rows_were_edited(issued, tmp_path):
    noisy = edits.uniform_noise(issued.initech, 0.3)
    result = trace(noisy, issued.registry)
    assert (result.matches[0].rows, result.matches[0].lost_layers) == (None, ("digits",))
    assert all("also had the layer digits" in text for text in accounts(result, issued.registry))
    owners.export_key("initech", issued.registry, tmp_path / "key")
    for text in accounts(detect(noisy, tmp_path / "key"), None):
        assert "The mark was found in the layer" in text and "remade" not in text


@pytest.mark.parametrize("rows", [1, 10])
def test_a_few_rows_print_and_render(issued, rows):
    result = trace(issued.acme[:rows], issued.registry, false_alarm=0.01)
    assert [(match.owner, match.layers) for match in result.matches] == [("acme", ("digits",))]
    printed, page = accounts(result, issued.registry)
    assert "1 rows" not in printed + page
    assert "14 of 14" in page and "too few rows or columns to tell" in page


def test_one_unmarked_row_is_inconclusive(issued):
    for text in accounts(trace(simulated_table(1), issued.registry), issued.registry):
        assert "oo few rows: the table has 1" in text and "acme" not in text


def test_a_key_alone_is_no_marked_column(withheld):
    result = trace(withheld.rows.select(["loan_id"]), withheld.registry)
    assert [(match.owner, match.layers) for match in result.matches] == [("acme", ("lots",))]
    printed, page = accounts(result, withheld.registry)
    assert "Rows were looked up by their key: loan_id." in printed
    assert "0 of 8" in page and "Rows looked up by their keyloan_id" in page
    assert "with or without edits, and not remade" in printed and "last digits" not in printed


def test_a_code_without_single_bits_gets_no_picture(withheld):
    result = trace(withheld.rows.select(["loan_id"]), withheld.registry)
    finding = replace(result.findings[0], pictures={"agreement": {"edges": [0, 1], "counts": [0]}})
    assert Page(replace(result, findings=[finding]).to_html()).pictures == ["Every owner's score"]


def test_lots_are_missed_only_in_much_of_a_copy(withheld):
    noisy = edits.uniform_noise(withheld.rows.drop_columns("loan_id"), 0.1)
    lost = [
        trace(noisy[:rows], withheld.registry, false_alarm=0.01).matches[0].lost_layers
        for rows in (None, 5000)
    ]
    assert lost == [("lots",), ()]


def test_a_derived_table_gives_its_chance_as_text(issued):
    result = replace(trace(simulated_table(5), issued.registry), derived_log10_p=-9.2)
    text = Page(result.to_html()).text
    assert "derives from a release, but nobody can be named" in text
    assert "this well is at most 1 in 1 billion." in text and "Html(" not in text


def test_a_scan_shows_layers_and_recalls_them(issued, tmp_path):
    write_table(issued.acme[:100], tmp_path / "lake" / "a.parquet")
    write_table(edits.uniform_noise(issued.initech, 0.3), tmp_path / "lake" / "b.parquet")
    first, again = (
        scan(tmp_path / "lake", issued.registry, findings=tmp_path / "findings") for _ in range(2)
    )
    assert again.tables == [replace(table, skipped=True) for table in first.tables]
    for text in accounts(again, None):
        assert (
            "rows were copied from those given, and not remade" in text
            and "also had the layer digits" in text
        )
    frame = again.to_pandas()
    assert frame["owner_rows"][0] == first.tables[0].matches[0].rows
    stored = read_table(tmp_path / "findings").sort_by("table_name")
    assert frame["rows"].tolist() == [100, 4000]
    assert stored["rows"].to_pylist() == [100, 4100, 4100, 4000]  # their pool has a row for each owner
    assert not {"layers", "owner_rows"} & set(stored.column_names)
