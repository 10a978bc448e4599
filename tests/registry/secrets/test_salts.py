"""Registries that share a secret do not share the keys of new data sets, and a data set keeps its own."""

import shutil

import pyarrow.parquet as pq
import pytest

from ramark_spark import detect, mark, owners, read_table, repair_registry, rotate_registry
from ramark_spark.registry import Registry
from tests.golden.make import SECRET
from tests.golden.registry2.make import NEW_SECRET, V1
from tests.registry.contract import MARKED
from tests.registry.test_recovery import give
from tests.registry.test_repair import named


@pytest.fixture(autouse=True)
def unpinned(monkeypatch):
    monkeypatch.delenv("RAMARK_SALT", raising=False)
    monkeypatch.setenv("RAMARK_SECRET", SECRET)


def new_registry(place):
    owners.add(["ann", "bo", "dee"], place)
    return place


def copy_for(registry, owner, out, **options):
    source = pq.read_table(MARKED / "source.parquet")[1:]
    return mark(source, registry, owner, out, share=0.4, **options).table


@pytest.mark.parametrize("hand_out", [give, copy_for])
def test_a_namesake_in_another_registry_is_not_named(hand_out, tmp_path):
    ours, theirs = new_registry(tmp_path / "ours"), new_registry(tmp_path / "theirs")
    hand_out(ours, "ann", tmp_path / "ann.parquet")
    leak = hand_out(theirs, "dee", tmp_path / "dee.parquet")
    assert (named(leak, ours), named(leak, theirs)) == ([], ["dee"])


def test_nor_is_one_in_a_copy_of_an_old_registry_that_went_its_own_way(marked, tmp_path):
    fork = shutil.copytree(marked, tmp_path / "fork")
    give(marked, "ann", tmp_path / "ann.parquet")
    leak = give(fork, "bo", tmp_path / "bo.parquet")
    assert (named(leak, marked), named(leak, fork)) == ([], ["bo"])


def test_two_registries_do_not_sample_a_model_from_the_same_noise(tmp_path):
    first, second = (
        read_table(give(new_registry(tmp_path / name), "ann", tmp_path / f"{name}.parquet")).to_pandas()
        for name in "ab"
    )
    assert first.corrwith(second, method="spearman", numeric_only=True).abs().max() < 0.3


def test_a_data_set_of_an_earlier_version_keeps_its_keys_for_new_releases(old, tmp_path):
    before = shutil.copytree(old, tmp_path / "before")
    assert named(give(old, "cy", tmp_path / "cy.parquet"), before) == ["cy"]


def test_a_moved_registry_keeps_its_keys_and_finishes_its_jobs(folder, tmp_path):
    leak = copy_for(new_registry(folder), "ann", tmp_path / "ann")
    owners.export_key("ann", folder, tmp_path / "ann.key")
    rows, moved = len(read_table(leak)), folder.rename(tmp_path / "moved")
    copy_for(moved, "ann", leak, mode="append")
    assert (len(read_table(leak)), named(leak, moved)) == (rows, ["ann"])
    again = copy_for(moved, "ann", tmp_path / "again.parquet")
    assert detect(again, tmp_path / "ann.key").verdict == "match"


@pytest.mark.parametrize(
    "lost", ["journal", "datasets", "journal ledger", "journal datasets", "journal ledger datasets"]
)
def test_keys_survive_a_move_and_a_repair(lost, folder, tmp_path):
    leak = give(new_registry(folder), "dee", tmp_path / "dee.parquet")
    moved = folder.rename(tmp_path / "moved")
    for table in lost.split():
        shutil.rmtree(moved / table)
    repair_registry(moved, models=V1 / "loans.model")
    assert named(leak, moved) == ["dee"]
    assert named(V1 / "ann", moved) == []


def test_keys_stay_apart_after_a_rotation(tmp_path, monkeypatch):
    ours, theirs = new_registry(tmp_path / "ours"), new_registry(tmp_path / "theirs")
    early = give(ours, "ann", tmp_path / "early.parquet")
    for registry in (ours, theirs):
        rotate_registry(registry, new_secret=NEW_SECRET)
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)
    give(theirs, "bo", tmp_path / "bo.parquet")
    late = give(ours, "dee", tmp_path / "late.parquet")
    assert (named(early, ours), named(late, ours), named(late, theirs)) == (["ann"], ["dee"], [])


def test_writers_that_race_to_enrol_with_different_salts_are_both_traced(folder, tmp_path, monkeypatch):
    (dataset,) = Registry.open(V1 / "registry").datasets()
    slow = Registry.open(new_registry(folder))
    slow.secret_for(dataset.id)
    monkeypatch.setenv("RAMARK_SALT", "as through another mount")
    leaks = {
        "ann": give(folder, "ann", tmp_path / "a.parquet"),
        "bo": give(slow, "bo", tmp_path / "b.parquet"),
    }
    assert [named(leak, folder) for leak in leaks.values()] == [["ann"], ["bo"]]
