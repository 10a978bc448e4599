"""Tracing through damage, verifying, repairing and upgrading, on the golden registries."""

import json
import shutil
from itertools import count

import pytest
from deltalake import DeltaTable

from ramark_spark import cli, ledger, owners, trace
from ramark_spark.errors import RegistryError
from ramark_spark.jobs.admin.upkeep import repair_registry, verify_registry
from ramark_spark.registry import Registry
from ramark_spark.registry.records import OWNERS, owner_rows
from ramark_spark.registry.stores.delta import DeltaStore
from ramark_spark.tables import storage
from tests.golden.registry2.make import HERE, V1
from tests.registry.contract import record, stored_rows
from tests.registry.faults import TABLES, batches_where, erase, rewrite

ANN, ZOE, DEE = V1 / "ann", V1 / "zoe.parquet", HERE / "dee.parquet"
DIGEST = (HERE / "digest.txt").read_text()


def named(table, registry):
    return [match.owner for match in trace(table, registry).matches]


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def listings(folder):
    return owners.list(folder).to_pylist(), ledger(folder).to_pylist()


def run(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        cli.main(["registry", *map(str, words)])
    return ending.value.code, capsys.readouterr().out


def test_format_1_is_traced_and_verified_without_a_write(old):
    before = files(old)
    status = verify_registry(old)
    assert (status.whole, status.format, status.digest, named(ANN, old)) == (True, 1, None, ["ann"])
    assert files(old) == before


def test_an_owner_erased_from_format_1_is_still_named_and_comes_back(old):
    erase(old, "owners", batches_where(old / "owners", "name", "ann"))
    result = trace(ANN, old)
    assert [match.owner for match in result.matches] == ["ann"]
    assert "'ann'" in result.registry_damage[0]
    assert repair_registry(old).whole
    assert {row["name"]: bool(row["retired_at"]) for row in listings(old)[0]} == {"Zoë": True, "ann": False}


def test_a_scheme_whose_releases_the_ledger_lost_is_tested_before_and_after_repair(old):
    rewrite(old / "ledger", stored_rows(old / "ledger").sort_by("scheme")[2:])
    assert Registry.open(old).datasets()[0].schemes == ("spread",)
    assert named(ZOE, old) == ["Zoë"]
    assert "every scheme" in repair_registry(old).notes[0]
    assert named(ZOE, old) == ["Zoë"]


def test_a_lost_ledger_comes_back_from_the_journal(rotated):
    before = listings(rotated)
    shutil.rmtree(rotated / "ledger")
    assert repair_registry(rotated, digest=DIGEST).notes == []
    assert listings(rotated) == before


def test_deleted_rows_come_back_from_the_files_that_held_them(rotated):
    before = listings(rotated)
    for table in TABLES:
        DeltaTable(rotated / table).delete("batch != 0")
    assert named(DEE, rotated) == ["dee"]
    assert repair_registry(rotated, digest=DIGEST).whole
    assert listings(rotated) == before


def test_a_lost_data_set_needs_its_model_or_consent(rotated, tmp_path):
    shutil.rmtree(rotated / "datasets")
    before = files(rotated)
    assert trace(DEE, rotated).verdict == "inconclusive"
    with pytest.raises(RegistryError, match=r"'loans' is gone \(--model"):
        repair_registry(rotated)
    assert files(rotated) == before
    assert repair_registry(rotated, accept_loss=True).datasets == 0
    assert repair_registry(rotated, models=V1 / "loans.model").datasets == 1
    assert named(DEE, rotated) == ["dee"]


def test_repair_does_not_bless_an_owner_erased_with_their_releases(rotated):
    owners.add(["fay", "gus"], rotated)
    erase(rotated, "owners", batches_where(rotated / "owners", "name", "dee"))
    erase(rotated, "ledger", batches_where(rotated / "ledger", "owner", "dee"))
    assert trace(DEE, rotated).verdict == "inconclusive"
    with pytest.raises(RegistryError, match="lost both owners and the releases"):
        repair_registry(rotated)


def test_a_file_out_of_reach_is_not_written_off(rotated, monkeypatch):
    def refused(*_):
        raise PermissionError("Permission denied")

    next((rotated / "owners").glob("*.parquet")).unlink()
    before = files(rotated)
    monkeypatch.setattr(storage, "open_file", refused)
    with pytest.raises(RegistryError, match="Permission denied"):
        repair_registry(rotated, accept_loss=True)
    assert files(rotated) == before


def test_an_unknown_scheme_is_damage_and_the_rest_still_traces(rotated):
    registry = Registry.open(rotated)
    registry.begin_release(record("r", "eve", registry.datasets()[0].id, "of the future"))
    result = trace(DEE, rotated)
    assert (result.verdict, "of the future" in result.registry_damage[0]) == ("match", True)
    assert not verify_registry(rotated).whole


def test_a_profile_that_cannot_be_parsed_is_damage(registry, folder):
    assert "'houses' cannot be used" in verify_registry(folder).damage[0]
    assert trace(ANN, folder).verdict == "inconclusive"


def test_a_rollback_is_caught_given_the_digest(rotated, tmp_path, monkeypatch):
    erase(rotated, "ledger", batches_where(rotated / "ledger", "owner", "dee"))
    earlier = verify_registry(rotated)
    assert earlier.whole, "a rollback leaves a valid older registry"
    owners.add("fay", rotated)  # and its history may go on from there
    assert verify_registry(rotated, digest=earlier.digest).whole
    monkeypatch.setenv("RAMARK_DIGEST", DIGEST)
    assert "rolled back" in verify_registry(rotated).damage[0]
    assert named(DEE, rotated) == ["dee"]
    for refused in (lambda: owners.add("gus", rotated), lambda: repair_registry(rotated)):
        with pytest.raises(RegistryError, match="rolled back"):
            refused()
    with pytest.raises(RegistryError, match="digest was given"):
        owners.add("gus", tmp_path / "emptied")
    assert repair_registry(rotated, accept_loss=True).whole


def test_the_digest_covers_writers_that_did_not_see_each_other(rotated):
    tables = Registry.open(rotated).tables
    stale = tables.read()
    for name in ("fay", "gus"):
        tables.append(stale, OWNERS, owner_rows([name]))
    digest = verify_registry(rotated).digest
    erase(rotated, "owners", batches_where(rotated / "owners", "name", "fay"))
    assert not verify_registry(rotated, digest=digest).whole


def test_the_commands(rotated, capsys):
    code, out = run(capsys, "verify", "--registry", rotated, "--digest", DIGEST)
    assert (code, f"Digest: {DIGEST}" in out) == (0, True)
    assert run(capsys, "verify", "--registry", rotated, "--digest", "yesterday's") == (2, "")
    min((rotated / "ledger").glob("*.parquet")).unlink()
    code, out = run(capsys, "verify", "--registry", rotated, "--json")
    assert (code, json.loads(out)["whole"], json.loads(out)["digest"]) == (2, False, None)
    assert run(capsys, "rotate", "--registry", rotated)[0] == 2
    assert run(capsys, "repair", "--registry", rotated)[0] == 0
    assert run(capsys, "verify", "--registry", rotated)[0] == 0


class Killed(BaseException):
    pass


def killed_at_each_step(action, whole, monkeypatch):
    """Copies of a registry on which `action` was stopped before its first write, its second, and so on."""
    for step in count():
        copy, steps = shutil.copytree(whole, whole.with_name(f"step {step}")), count()

        def stopping(write, step=step, steps=steps):
            def stopped(*arguments):
                if next(steps) == step:
                    raise Killed
                return write(*arguments)

            return stopped

        with monkeypatch.context() as patch:
            for name in ("create", "append", "replace", "convert", "erase_remnants"):
                patch.setattr(DeltaStore, name, stopping(getattr(DeltaStore, name)))
            try:
                action(copy)
            except Killed:
                pass
            else:
                assert step > 1
                return
        yield copy


@pytest.mark.slow
def test_an_upgrade_that_is_killed_loses_nothing(old, monkeypatch):
    listed, releases = listings(old)
    for copy in killed_at_each_step(lambda copy: owners.add("dee", copy), old, monkeypatch):
        assert verify_registry(copy).whole
        owners.add("eve", copy)
        status = verify_registry(copy)
        assert (status.whole, status.format, status.notes) == (True, 3, [])
        assert (listings(copy)[0][:3], listings(copy)[1]) == (listed, releases)


@pytest.mark.slow
def test_a_repair_that_is_killed_can_be_run_again(rotated, monkeypatch):
    releases = listings(rotated)[1]
    erase(rotated, "owners", batches_where(rotated / "owners", "name", "dee"))
    (rotated / "ledger" / "_delta_log" / f"{1:020d}.json").write_text("{")
    for copy in killed_at_each_step(repair_registry, rotated, monkeypatch):
        assert "dee" in Registry.open(copy).owner_names()
        assert repair_registry(copy, digest=DIGEST).whole
        assert listings(copy)[1] == releases
