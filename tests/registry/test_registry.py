from datetime import UTC, date, datetime, timedelta

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import owners
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.admin.ledger import ledger
from ramark_spark.registry import Dataset, Registry, names
from tests.conftest import SECRET
from tests.registry.contract import PROFILE, check_whole_story, record, stored_rows


@pytest.mark.parametrize("name", ["plain", "a b#c?50%"])
def test_whole_story_in_a_folder(tmp_path, name):
    check_whole_story(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_hundred_thousand_owners_keep_their_order(folder):
    many = [f"owner-{number}" for number in range(100_000)]
    assert owners.add(many, folder) == 100_000
    assert owners.add("last", folder) == 1
    assert Registry.open(folder).owner_names() == [*many, "last"]


def test_names_come_from_a_file_too(folder, tmp_path):
    (tmp_path / "names.txt").write_text("acme\r\n\r\nZoë\r\n", encoding="utf-16")
    assert owners.add(["first"], folder, from_file=tmp_path / "names.txt") == 3
    assert owners.list(folder)["name"].to_pylist() == ["first", "acme", "Zoë"]


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([], "No owners"),
        (["a", " "], "empty"),
        (["a", "b", "a "], "twice"),
        (["Zo\u00eb", "Zoe\u0308"], "twice"),
        (["a\nb"], "U\\+000A"),
        (["a\u202eb"], "U\\+202E"),
        (["a\udc80"], "U\\+DC80"),
        (["x" * 257], "limit is 256"),
        ([7], "must be text"),
        (7, "list of names"),
    ],
)
def test_bad_names_make_neither_a_registry_nor_a_secret(folder, tmp_path, monkeypatch, bad, message):
    monkeypatch.delenv("RAMARK_SECRET")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    with pytest.raises(RamarkError, match=message):
        owners.add(bad, folder)
    assert list(tmp_path.iterdir()) == []


def test_a_refused_batch_adds_nobody(registry, monkeypatch):
    before = registry.state()
    with pytest.raises(RamarkError, match="'acme' is already registered"):
        registry.add_owners(["new", "acme"])
    monkeypatch.setattr(names, "MAX_OWNERS", 4)
    with pytest.raises(RamarkError, match="at most 4 owners"):
        registry.add_owners(["four", "five"])
    assert registry.state() == before
    assert registry.owner_names() == ["acme", "globex", "initech"]


def test_every_spelling_resolves_to_the_registered_one(registry):
    registry.add_owners([" Zoe\u0308 "])
    assert registry.resolve_owner("Zoe\u0308") == registry.resolve_owner("Zo\u00eb") == "Zo\u00eb"
    with pytest.raises(RamarkError, match=r"Unknown owner 'ACME'.*Did you mean 'acme'"):
        registry.resolve_owner("ACME")


def test_a_retired_owner_is_traced_but_gets_no_release(registry, folder):
    before = registry.state()
    owners.retire("acme", folder)
    retired = registry.state()
    owners.retire("acme", folder)
    assert before != retired == registry.state()
    assert registry.owner_names() == ["acme", "globex", "initech"]
    assert owners.list(folder)["retired_at"].is_valid().to_pylist() == [True, False, False]
    assert registry.resolve_owner("acme", allow_retired=True) == "acme"
    with pytest.raises(RamarkError, match="retired"):
        registry.begin_release(record("r2"))
    with pytest.raises(RamarkError, match="already registered"):
        registry.add_owners(["acme"])
    with pytest.raises(RamarkError, match="Unknown owner"):
        owners.retire("nobody", folder)


def test_repeating_a_step_records_nothing(registry):
    before = registry.state()
    registry.enrol("d1", "houses", lambda: pytest.fail("the profile was built again"))
    registry.begin_release(record("r1"))
    registry.finish_release("r1", version=0, score=17.5, threshold=7.1, traceable=True)
    assert registry.state() == before


def test_the_ledger_is_filtered(registry, folder):
    registry.enrol("d2", "people", lambda: PROFILE[::-1])
    assert registry.datasets()[1] == Dataset("d2", "people", ())
    registry.begin_release(record("r2", "globex", "d2", "sinusoid"))

    def ids(**filters):
        return ledger(folder, **filters)["id"].to_pylist()

    assert ledger(folder)["status"].to_pylist() == ["released", "started"]
    assert (
        ids(owner="globex") == ids(dataset="people") == ids(dataset="d2") == ids(scheme="sinusoid") == ["r2"]
    )
    assert ids(owner="initech") == ids(since=datetime.now(UTC) + timedelta(hours=1)) == []
    assert ids(since="2020-01-31") == ids(since=date(2020, 1, 31)) == ["r1", "r2"]
    assert registry.profile_bytes("d2") == PROFILE[::-1]
    for bad in [{"owner": "nobody"}, {"dataset": "none"}, {"scheme": "other"}, {"since": "lately"}]:
        with pytest.raises(RamarkError, match=next(iter(bad.values()))):
            ids(**bad)


def test_a_release_needs_its_data_set_and_its_start(registry):
    with pytest.raises(RamarkError, match="no data set 'd9'"):
        registry.begin_release(record("r2", dataset="d9"))
    with pytest.raises(RamarkError, match="no release 'r2'"):
        registry.finish_release("r2", version=0, score=1.0, threshold=1.0, traceable=False)


def test_the_ledger_keeps_no_credentials(registry):
    registry.begin_release(record("r2", target="s3://key:hunter2@bucket/out"))
    assert "hunter2" not in registry.ledger()["target"][1].as_py()


def test_opening_makes_nothing(folder):
    with pytest.raises(RamarkError, match="no registry at"):
        owners.list(folder)
    assert not folder.exists()


@pytest.mark.parametrize("occupant", ["registry", "registry/notes.txt", "registry/journal/monday.txt"])
def test_a_place_in_use_is_not_taken_over(tmp_path, folder, occupant):
    (tmp_path / occupant).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / occupant).write_text("mine")
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(RamarkError, match="not a registry"):
        owners.add(["acme"], folder)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_newer_format_is_refused(registry, folder):
    write_deltalake(folder / "journal", pa.table({"format": [4]}), mode="overwrite", schema_mode="overwrite")
    with pytest.raises(RamarkError, match=r"format 4.*Upgrade"):
        Registry.open(folder)


def test_the_secret_is_in_no_file_and_no_repr(registry, folder):
    assert SECRET not in repr(registry) + repr(registry.secret)
    for table in folder.iterdir():
        assert SECRET not in str(stored_rows(table).to_pydict())


def test_many_appends_leave_few_files(folder):
    registry = Registry.open(folder, create=True)
    for number in range(34):
        registry.add_owners([str(number)])
    assert len(DeltaTable(folder / "owners").file_uris()) < 8
    assert registry.owner_names() == [str(number) for number in range(34)]


def test_a_no_break_space_makes_no_second_owner(tmp_path):
    owners.add(["Acme\xa0Ltd"], tmp_path / "registry")
    assert owners.list(tmp_path / "registry")["name"].to_pylist() == ["Acme Ltd"]
    with pytest.raises(RamarkError, match="already"):
        owners.add(["Acme Ltd"], tmp_path / "registry")
