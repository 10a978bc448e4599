"""A forgotten data set leaves no row in any file, and no leak of it is cleared or laid on another."""

import shutil
import zipfile
from contextlib import suppress

import pyarrow.parquet as pq
import pytest

from ramark_spark import (
    OutputExistsError,
    RegistryError,
    detect,
    forget_dataset,
    ledger,
    mark,
    owners,
    read_table,
    release,
    repair_registry,
    rotate_registry,
    scan,
    trace,
    verify_registry,
)
from ramark_spark.registry import Registry
from ramark_spark.registry.encryption import decrypted
from ramark_spark.registry.stores.delta import DeltaStore
from tests.copies.support import FEW_COLUMNS
from tests.simulated import simulated_table


def loans(seed=0):
    return simulated_table(4000, seed=seed).select(FEW_COLUMNS)


def unrelated(number):
    rows = simulated_table(1000, seed=100 + number).select(FEW_COLUMNS[:3])
    return rows.rename_columns([f"{letter}{number}" for letter in "abc"])


def renamed(table, letter="c"):
    return table.rename_columns([f"{letter}_{i}" for i in range(table.num_columns)])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Enough data sets for the registry to keep outlines too."""
    folder = tmp_path_factory.mktemp("forgetting")
    owners.add(["acme", "globex"], folder / "registry")
    mark(loans(), folder / "registry", "acme", folder / "lake" / "leak.parquet", name="loans")
    for number in range(3):
        mark(
            unrelated(number),
            folder / "registry",
            "globex",
            folder / f"{number}.parquet",
            name=f"other {number}",
        )
    return folder


@pytest.fixture
def world(original, tmp_path):
    return shutil.copytree(original, tmp_path / "world")


def readable(registry):
    """The ids of the data sets that some file describes to a holder of the secret, whatever the logs say."""
    secret, found = Registry.open(registry).secret, set()
    for file in registry.rglob("*.parquet"):
        for row in pq.read_table(file).to_pylist():
            if (cell := row.get("profile") or row.get("outline")) and decrypted(cell, secret):
                found.add(("outlines" if "outline" in row else "datasets", row.get("id") or row["dataset"]))
    return found


def test_no_file_gives_its_rows_back_and_the_rest_stays(world):
    registry = world / "registry"
    before, stored, digest = ledger(registry), readable(registry), verify_registry(registry).digest
    own = {(table, before["dataset"][0].as_py()) for table in ("datasets", "outlines")}
    assert own < stored
    start = Registry.open(registry).tables.store.read("datasets").to_pylist()
    cipher = next(row["profile"] for row in start if row["name"] == "loans")[16:48]

    status = forget_dataset("loans", registry)
    assert "3 other data sets can still be traced" in str(status)
    assert (status.whole, status.notes, readable(registry)) == (True, [], stored - own)
    assert not any(cipher in file.read_bytes() for file in registry.rglob("*") if file.is_file())
    assert verify_registry(registry, digest=digest).whole
    assert ledger(registry) == before
    assert repair_registry(registry).changes == []
    assert forget_dataset("loans", registry).whole


def test_its_leak_is_not_cleared_by_a_later_version_however_it_is_named(world):
    registry, leak = world / "registry", read_table(world / "lake" / "leak.parquet")
    forget_dataset("loans", registry)
    found = scan(world / "lake", registry, findings=False).tables[0]
    assert (found.verdict, found.related) == ("inconclusive", True)

    later = mark(loans()[1:], registry, "globex", world / "later.parquet", name="loans")
    assert [match.owner for match in trace(later.table, registry).matches] == ["globex"]
    rotate_registry(registry, new_secret=(secret := "a second secret, as long as the first"))
    for suspect in (leak, renamed(leak)):
        result = trace(suspect, registry, secret=secret)
        assert (result.verdict, result.forgotten) == ("inconclusive", ["loans"])
    owners.export_key("globex", registry, world / "globex.key", secret=secret)
    assert detect(leak, world / "globex.key").verdict == "inconclusive"


def test_the_same_rows_can_be_marked_again_as_a_new_data_set(world):
    registry = world / "registry"
    first = ledger(registry)["dataset"][0].as_py()
    forget_dataset(first, registry)
    again = mark(loans(), registry, "acme", world / "again.parquet", name="loans")
    assert again.dataset_id != first
    assert [match.dataset_id for match in trace(again.table, registry).matches] == [again.dataset_id]
    assert trace(world / "lake" / "leak.parquet", registry).verdict == "inconclusive"


def test_a_mark_that_it_passed_on_is_still_not_laid_on_its_first_owner(world):
    registry = world / "registry"
    heir = mark(world / "lake" / "leak.parquet", registry, "globex", world / "heir.parquet", name="returned")
    forget_dataset("returned", registry)
    for suspect in (heir.table, renamed(read_table(heir.table))):
        result = trace(suspect, registry)
        assert (result.verdict, [each.owner for each in result.inherited]) == ("inconclusive", ["acme"])


def test_nor_is_it_when_the_heir_had_other_headings(world):
    registry, returned = world / "registry", renamed(read_table(world / "lake" / "leak.parquet"))
    heir = mark(returned, registry, "globex", world / "heir.parquet", name="returned")
    assert [each.owner for each in heir.inherited] == ["acme"]
    forget_dataset("returned", registry)
    result = trace(renamed(read_table(heir.table), "d"), registry)
    assert (result.verdict, [each.owner for each in result.inherited]) == ("inconclusive", ["acme"])


def test_a_later_key_does_not_clear_it(world):
    registry = world / "registry"
    mark(unrelated(0), registry, "acme", world / "other.parquet", name="other 0")
    forget_dataset("loans", registry)
    owners.export_key("acme", registry, world / "acme.key")
    source, leak = unrelated(0), read_table(world / "lake" / "leak.parquet")[:1000]
    assert detect(source, world / "acme.key").verdict == "no_match"
    for name in leak.column_names:
        source = source.append_column(name, leak[name])
    result = detect(source, world / "acme.key")
    assert (result.verdict, result.forgotten) == ("inconclusive", ["loans"])


def test_a_file_is_not_cleared_by_the_source_that_lies_beside_its_renamed_leak(world):
    forget_dataset("loans", world / "registry")
    pq.write_table(unrelated(0), world / "source.parquet")
    leak = read_table(world / "lake" / "leak.parquet").select(FEW_COLUMNS[3:])
    pq.write_table(renamed(leak), world / "renamed.parquet")
    assert trace(world / "source.parquet", world / "registry").verdict == "no_match"
    with zipfile.ZipFile(world / "both.zip", "w") as archive:
        for name in ("source.parquet", "renamed.parquet"):
            archive.write(world / name, name)
    assert trace(world / "both.zip", world / "registry").verdict == "inconclusive"


def test_a_name_that_several_have_is_refused_and_relatives_are_listed(world):
    registry = world / "registry"
    later = mark(loans(), registry, "globex", world / "later.parquet", name="loans", protect=["age"])
    extract = mark(loans()[:1500], registry, "globex", world / "extract.parquet", name="extract")
    stored = readable(registry)
    with pytest.raises(RegistryError, match=f"2 data sets are called 'loans'.*{later.dataset_id}.*every"):
        forget_dataset("loans", registry)
    assert readable(registry) == stored
    said = str(forget_dataset("loans", registry, every=True))
    assert "(2 data sets)" in said
    assert f"the same rows: extract ({extract.dataset_id})." in said


def test_marking_it_again_says_so_and_never_doubles_a_table(ramark, world):
    pq.write_table(loans(), world / "loans.parquet")
    words = ["mark", world / "loans.parquet", "--registry", world / "registry", "--owner", "globex"]
    mark(loans(), world / "registry", "globex", world / "delta")
    forget_dataset("loans", world / "registry", every=True)
    with pytest.raises(OutputExistsError, match="twice"):
        mark(loans(), world / "registry", "globex", world / "delta", mode="append")
    assert "the forgotten data set" in ramark(*words, "--out", world / "again.parquet").err


@pytest.mark.parametrize("step", ["convert", "erase_remnants"])
def test_an_erasure_that_is_stopped_is_no_damage_and_is_finished_by_the_next(world, monkeypatch, step):
    def stop(*_):
        raise KeyboardInterrupt

    registry = world / "registry"
    with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
        patch.setattr(DeltaStore, step, stop)
        forget_dataset("loans", registry)
    status = verify_registry(registry)
    assert status.whole
    assert "its rows are still stored" in str(status)
    assert (forget_dataset("loans", registry).notes, len(readable(registry))) == ([], 6)


def test_a_repair_brings_back_the_others_and_not_the_forgotten(world):
    registry = world / "registry"
    forget_dataset("loans", registry)
    stored = readable(registry)
    shutil.rmtree(registry / "datasets" / "_delta_log")
    assert not verify_registry(registry).whole
    with pytest.raises(RegistryError, match="damaged"):
        forget_dataset("other 0", registry)
    assert (repair_registry(registry).datasets, readable(registry)) == (4, stored)


def test_the_command_refuses_an_unknown_name(ramark, world):
    words = ["registry", "forget", "--registry", world / "registry"]
    assert "has no data set 'lones'" in ramark(*words, "lones").err
    assert ramark(*words, "loans", "--json").json["whole"]


def test_a_forgotten_model_releases_no_more(small_model, registry, tmp_path):
    release(small_model, registry, "acme", 100, tmp_path / "first")
    forget_dataset("loans", registry)
    with pytest.raises(RegistryError, match="was forgotten"):
        release(small_model, registry, "globex", 100, tmp_path / "second")
    assert repair_registry(registry, models=small_model).changes == []
