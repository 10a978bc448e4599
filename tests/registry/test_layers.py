"""The ledger says which layers each copy has, whatever the registry has been through."""

import shutil

import pytest

from ramark_spark import ledger, repair_registry, rotate_registry, verify_registry
from ramark_spark.registry import Registry
from tests.registry.contract import record, stored_rows

LAYERS = ["pairs", "columns", "digits"]


def give(registry, owner="acme", dataset="d1"):
    registry.begin_release(record("whole", owner, dataset, layers=LAYERS))
    registry.finish_release("whole", version=0, score=20.5, threshold=7.1, traceable=True, lasting_score=9.25)
    registry.begin_release(record("begun", owner, dataset, scheme="sinusoid", layers=()))


def listed(folder, **options):
    return [(entry["layers"], entry["lasting_score"]) for entry in ledger(folder, **options).to_pylist()]


@pytest.mark.parametrize("earlier", ["old", "marked", "rotated"])
def test_an_earlier_format_takes_layers_and_lists_its_own_without(earlier, request):
    folder = request.getfixturevalue(earlier)
    before, registry = listed(folder), Registry.open(folder)
    assert set(before) == {(None, None)}
    give(registry, "ann", registry.datasets()[0].id)
    assert listed(folder) == [*before, (LAYERS, 9.25), ([], None)]
    assert verify_registry(folder).whole


def test_layers_outlive_a_backup_a_rotation_and_the_loss_of_the_ledger(old, tmp_path):
    registry = Registry.open(old)
    give(registry, "ann", registry.datasets()[0].id)
    expected, backup = listed(old), shutil.copytree(old, tmp_path / "backup")
    assert expected[-2:] == [(LAYERS, 9.25), ([], None)]
    secret = "the next secret, which is long enough"
    rotate_registry(backup, new_secret=secret)
    shutil.rmtree(backup / "ledger")
    repair_registry(backup, secret=secret)
    assert listed(backup, secret=secret) == expected


def test_layers_are_sealed(registry, folder):
    give(registry)
    rows = stored_rows(folder / "ledger")
    seals = [seal.replace(b',"digits"', b"") for seal in rows["seal"].to_pylist()]
    registry.tables.store.replace("ledger", rows.set_column(rows.num_columns - 1, "seal", [seals]))
    assert "2 rows whose seal does not hold" in verify_registry(folder).damage[0]


def test_finishing_again_records_nothing(registry, folder):
    give(registry)
    state = registry.state()
    give(registry)
    assert registry.state() == state
