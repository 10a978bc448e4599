"""After a rotation the old secret knows nothing of new releases, and the new one traces all."""

import multiprocessing
import shutil
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

from ramark_spark import owners, release, trace
from ramark_spark.errors import RamarkError, RegistryError, SecretError
from ramark_spark.jobs.admin import upkeep
from ramark_spark.jobs.admin.upkeep import repair_registry, rotate_registry, verify_registry
from ramark_spark.registry import Registry
from ramark_spark.registry.journal import WriteOff
from tests.golden.make import SECRET
from tests.golden.registry2.make import HERE, NEW_SECRET, V1
from tests.registry.contract import record, stored_rows
from tests.registry.faults import TABLES, batches_where, erase


@pytest.mark.slow
def test_a_made_secret_is_found_on_this_machine_and_serves_alone_elsewhere(old, tmp_path, monkeypatch):
    status = rotate_registry(old)
    file = Path(status.secret_file)
    assert file.stat().st_mode & 0o777 == 0o600
    assert file.read_text().strip() not in f"{status} {status!r}"
    release(V1 / "loans.model", old, "cy", 1024, tmp_path / "cy.parquet", strength=1.5)

    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "another machine"))
    assert trace(tmp_path / "cy.parquet", old).verdict == "inconclusive"
    for owner, table in {"ann": V1 / "ann", "cy": tmp_path / "cy.parquet"}.items():
        assert [match.owner for match in trace(table, old, secret=file.read_text()).matches] == [owner]


def test_the_old_secret_traces_old_releases_and_changes_nothing(rotated):
    result = trace(V1 / "ann", rotated, secret=SECRET)
    assert (result.verdict, "rotated" in result.registry_damage[0]) == ("match", True)
    for refused in (
        lambda: owners.add("fay", rotated, secret=SECRET),
        lambda: owners.list(rotated, secret=SECRET),
        lambda: release(V1 / "loans.model", rotated, "cy", 10, rotated.with_name("out"), secret=SECRET),
        lambda: repair_registry(rotated, secret=SECRET, accept_loss=True),
        lambda: rotate_registry(rotated, secret=SECRET),
    ):
        with pytest.raises(SecretError, match="rotated"):
            refused()


def test_no_secret_is_stored_in_the_clear_or_used_twice(rotated):
    rotate_registry(rotated, new_secret="the third secret, long enough")
    stored = "".join(str(stored_rows(rotated / table).to_pydict()) for table in TABLES if table != "datasets")
    assert not any(form in stored for each in (SECRET, NEW_SECRET) for form in (each, each.encode().hex()))
    status = verify_registry(rotated, secret="the third secret, long enough")
    assert (status.whole, status.secrets, status.releases) == (True, 3, 3)
    with pytest.raises(SecretError, match="had that secret"):
        rotate_registry(rotated, secret="the third secret, long enough", new_secret=SECRET)


@pytest.mark.parametrize("new_secret", [None, NEW_SECRET], ids=["on this machine", "elsewhere"])
def test_a_release_under_way_ends_under_its_own_secret_and_none_begins(old, new_secret):
    job = Registry.open(old)
    dataset = job.datasets()[0].id
    job.begin_release(record("r1", "cy", dataset))
    rotate_registry(old, new_secret=new_secret)
    with pytest.raises(SecretError, match="rotated"):
        job.begin_release(record("r2", "cy", dataset))
    job.finish_release("r1", version=0, score=9.0, threshold=5.0, traceable=True)

    later = Registry.open(old, secret=new_secret)
    assert later.secret != job.secret
    assert {group.secret for group in later.datasets()[0].groups} == {job.secret}
    assert (later.ledger()["status"].to_pylist(), later.damage()) == (["released"] * 3, [])


def test_old_secrets_that_were_lost_with_the_journal_are_given_back(rotated):
    shutil.rmtree(rotated / "journal")
    assert trace(V1 / "ann", rotated).verdict == "inconclusive"
    with pytest.raises(RegistryError, match="cannot be made whole"):
        repair_registry(rotated)
    assert repair_registry(rotated, old_secrets=SECRET).secrets == 2
    for owner, table in {"ann": V1 / "ann", "dee": HERE / "dee.parquet"}.items():
        assert [match.owner for match in trace(table, rotated).matches] == [owner]


def test_the_old_secret_cannot_excuse_the_loss_of_a_later_release(rotated):
    digest = verify_registry(rotated).digest
    erase(rotated, "ledger", batches_where(rotated / "ledger", "owner", "dee"))
    with_old = Registry.open(rotated, secret=SECRET).tables
    draft = with_old.read().draft()
    draft.write_off(WriteOff(entries=[digest]))
    with_old.commit(draft)
    assert "rolled back" in verify_registry(rotated, digest=digest).damage[0]


def test_a_loss_that_was_repaired_stays_so_after_a_rotation(old):
    shutil.rmtree(old / "ledger")
    notes = repair_registry(old).notes
    status = rotate_registry(old, new_secret=NEW_SECRET)
    assert (status.whole, status.notes, len(notes)) == (True, notes, 1)


def rotate_with_others(folder, new_secret, barrier):
    barrier.wait()
    try:
        status = rotate_registry(folder, new_secret=new_secret)
    except SecretError as error:
        return None, str(error)
    return new_secret or Path(status.secret_file).read_text(), None


def check_one_rotation_won(folder, outcomes):
    (winner,) = (secret for secret, _ in outcomes if secret)
    assert all("was rotated" in refusal for _, refusal in outcomes if refusal)
    status = verify_registry(folder, secret=winner)
    assert (status.damage, status.secrets) == ([], 2)


@pytest.mark.parametrize("given", ["1234", "1111"], ids=["different secrets", "the same secret"])
def test_of_threads_that_rotate_at_once_one_wins(old, given):
    barrier = threading.Barrier(len(given))
    with ThreadPoolExecutor(len(given)) as pool:
        outcomes = list(pool.map(lambda digit: rotate_with_others(old, digit * 64, barrier), given))
    check_one_rotation_won(old, outcomes)


@pytest.mark.slow
def test_of_processes_that_rotate_at_once_one_wins(old):
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        barrier = manager.Barrier(2, timeout=120)
        outcomes = list(pool.map(rotate_with_others, [old] * 2, ["1" * 64, "2" * 64], [barrier] * 2))
    check_one_rotation_won(old, outcomes)


def test_a_rotation_that_is_overtaken_leaves_no_secret_file(old, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    make, made = upkeep.make_successor, []

    def overtaken():
        monkeypatch.setattr(upkeep, "make_successor", make)
        made.append(Path(rotate_registry(old).secret_file))
        return make()

    monkeypatch.setattr(upkeep, "make_successor", overtaken)
    with pytest.raises(SecretError, match="changed nothing"):
        rotate_registry(old)
    assert list(made[0].parent.iterdir()) == made
    assert verify_registry(old, secret=made[0].read_text()).whole


def test_owners_that_are_added_during_a_rotation_are_there_or_were_refused(old):
    barrier, before = threading.Barrier(4), owners.list(old)["name"].to_pylist()

    def add(name):
        barrier.wait()
        try:
            return [name] * owners.add(name, old)
        except RamarkError:
            return []

    with ThreadPoolExecutor(4) as pool:
        rotation = pool.submit(rotate_with_others, old, NEW_SECRET, barrier)
        added = [name for names in pool.map(add, ["fay", "gus", "hal"]) for name in names]
    check_one_rotation_won(old, [rotation.result()])
    assert sorted(owners.list(old, secret=NEW_SECRET)["name"].to_pylist()) == sorted(before + added)


def test_no_secret_is_made_on_a_disk_that_ends_with_the_cluster(old, monkeypatch):
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    with pytest.raises(SecretError, match="secret scope"):
        rotate_registry(old)


def test_an_owner_without_a_release_gets_no_key(old, tmp_path):
    with pytest.raises(RegistryError, match="'cy' has no release"):
        owners.export_key("cy", old, tmp_path / "cy.key")
    assert not (tmp_path / "cy.key").exists()
