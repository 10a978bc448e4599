"""A result says what it rests on, and no more than is true."""

import shutil
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import mark, scan, trace
from tests.histories.support import MEASURES, Provider, customers, named


def other_table(kind):
    """Three columns of one shape, under names of their own."""
    z = np.random.default_rng(kind).normal(size=(2500, 3)) @ np.random.default_rng(kind).normal(size=(3, 3))
    return pd.DataFrame([np.exp(z / 3), z**3, np.sinh(z) - 40][kind].round(4)).add_prefix("xyz"[kind] * 3)


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    provider = Provider(tmp_path_factory.mktemp("wording"))
    copy = provider.give(customers().assign(phone=[f"+44 7700 9{n:05}" for n in range(5000)]), "ann")
    return provider, copy, [provider.give(other_table(k), "bo", name=f"set{k}") for k in range(3)]


def test_the_chance_is_that_of_naming_an_innocent_owner_and_the_report_gives_its_premise(story):
    provider, copy, _ = story
    result = provider.trace(copy)
    page = result.to_html()
    assert "The chance of naming an innocent owner on evidence this strong" in str(result)
    assert "score this high" not in page and "not even which rows it has" in page
    assert "ledger shows no" not in f"{result}{page}"


def test_mark_lists_what_the_registry_stores(story):
    printed = str(story[0].results[0])
    assert f"The registry stores, encrypted, the rows' values in: {', '.join(MEASURES)}." in printed
    assert "which seem personal: phone" in printed


def test_a_match_says_when_the_ledger_shows_no_copy_for_its_owner(story, tmp_path):
    provider = story[0]
    fork = shutil.copytree(provider.registry, tmp_path / "fork")
    source = customers().assign(phone=[f"+44 7700 9{n:05}" for n in range(5000)])
    mark(source, fork, "cy", tmp_path / "lake" / "cy.parquet")
    result = provider.trace(tmp_path / "lake" / "cy.parquet")
    assert named(result) == ["cy"] and "The ledger shows no such copy for cy" in str(result)
    assert "ledger shows no such copy" in str(scan(tmp_path / "lake", provider.registry, findings=False))


def test_an_inconclusive_result_prints_only_the_reading_that_its_reason_rests_on(story):
    provider, copy, others = story
    table = pd.concat([copy[MEASURES[:4]][:60].reset_index(drop=True), others[0].iloc[:60, :2]], axis=1)
    result = provider.trace(table)
    assert result.verdict == "inconclusive" and len({f.dataset for f in result.findings}) > 1
    details = str(result).splitlines()[2:]
    assert details == [f"Columns of {provider.results[0].dataset} not found: load; risk."]


def test_a_file_in_a_folder_that_is_no_part_of_its_table_keeps_the_folder_from_being_cleared(story, tmp_path):
    provider, copy, _ = story
    customers().to_csv(tmp_path / "clean.csv", index=False)
    (tmp_path / "README").write_text("The customers, as they were exported.\n")
    assert provider.trace(tmp_path).verdict == "no_match"
    rows = ",\n".join(str(tuple(row)) for row in copy[MEASURES].to_numpy().tolist())
    (tmp_path / "leak.sql").write_text(f"INSERT INTO t VALUES {rows};")
    assert provider.trace(tmp_path).verdict == "match"
    (tmp_path / "leak.sql").rename(tmp_path / "leak.7z").write_bytes(
        b"7z\xbc\xaf\x27\x1c" + rows.encode()[::-1]
    )
    result = provider.trace(tmp_path)
    assert result.verdict == "inconclusive" and "leak.7z" in result.reason


def test_damage_that_a_later_table_brings_to_light_clears_no_earlier_one(story, tmp_path):
    provider, _, others = story
    registry, lake = shutil.copytree(provider.registry, tmp_path / "registry"), tmp_path / "lake"
    lake.mkdir()
    customers().to_parquet(lake / "clean.parquet"), others[1].to_parquet(lake / "leak.parquet")
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for file in sorted(lake.iterdir()):
            archive.write(file, file.name)
    stored = pa.table(DeltaTable(registry / "datasets").to_pyarrow_dataset().to_table())
    rows = [
        row | {"profile": row["profile"][::-1]} if row["name"] == "set1" else row
        for row in stored.to_pylist()
    ]
    write_deltalake(registry / "datasets", pa.Table.from_pylist(rows, stored.schema), mode="overwrite")
    DeltaTable(registry / "datasets").vacuum(0, dry_run=False, enforce_retention_duration=False)

    assert trace(lake / "clean.parquet", registry).verdict == "no_match"
    result = trace(tmp_path / "both.zip", registry)
    assert result.verdict == "inconclusive" and result.registry_damage and "damaged" in result.reason
    assert "no_match" not in result.parts.values()
    assert [table.verdict for table in scan(lake, registry).tables] == ["inconclusive"] * 2
