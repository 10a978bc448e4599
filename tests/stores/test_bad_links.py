"""Slow links, lost requests and answers, and stores that refuse to delete."""

import json
import uuid
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from deltalake.exceptions import DeltaError

from ramark_spark.errors import OutputExistsError, TableError
from ramark_spark.registry.stores.delta import DeltaStore
from ramark_spark.tables import storage
from ramark_spark.tables.source import read_table
from ramark_spark.tables.stores import patience
from ramark_spark.tables.stores.settings import Clients
from ramark_spark.tables.write.target import Target, write_table
from tests.stores.servers import ACCOUNT_KEY, SECRET, flaky
from tests.tiers import full

pytestmark = pytest.mark.slow

TABLE = pa.table({"batch": [1, 2]})
BATCH_DELETE = r"POST .*(\?delete|comp=batch)"
COMMIT = r"PUT .*_delta_log/\d+\.json"


@pytest.fixture(scope="module")
def site(store):
    with flaky(*store) as site:
        yield site


@pytest.fixture
def folder(site, monkeypatch):
    monkeypatch.setattr(patience, "_PAUSES", (0, 0, 0))
    return f"{site.root}/links/{uuid.uuid4().hex}"


@pytest.fixture
def short_silence(monkeypatch):
    """Make the limit one second in place of thirty, for clients of this test alone."""
    monkeypatch.setattr(patience, "SILENCE_SECONDS", 1)
    storage._remote_store.cache_clear()
    yield
    storage._remote_store.cache_clear()


def noise(mebibytes):
    return np.random.default_rng(0).bytes(int(mebibytes * 2**20))


def read(uri, options):
    return storage.read_bytes(uri, options, what="model", limit=1 << 30)


def written(uri, mode, options):
    target = Target(uri, mode, options)
    target.check(TABLE.schema, "job")
    return target.commit("job", [target.write_shard("job", 0, TABLE)], TABLE.schema)


@pytest.mark.parametrize("store", ["s3", full("azure")], indirect=True)
@pytest.mark.parametrize("mebibytes", [1, full(25)])
def test_a_model_crosses_a_link_of_5_megabits_both_ways(site, folder, mebibytes, request):
    if mebibytes == 1:
        request.getfixturevalue("short_silence")
    with site.link(megabits=5):
        storage.write_bytes(f"{folder}/model", model := noise(mebibytes), site.options)
        assert read(f"{folder}/model", site.options) == model


@pytest.mark.full
@pytest.mark.parametrize("store", ["s3"], indirect=True)
def test_a_registry_takes_25_mebibytes_at_5_megabits(site, folder):
    rows, store = pa.table({"batch": [1], "profile": [noise(25)]}), DeltaStore(folder, site.options)
    with site.link(megabits=5):
        store.append("datasets", rows)
        assert store.read("datasets") == rows


@pytest.mark.parametrize("fault", ["lose request", "lose answer", "stall"])
@pytest.mark.parametrize("overwrite", [False, full(True)])
def test_an_upload_that_is_cut_off_is_made_again(site, folder, fault, overwrite, short_silence):
    with site.link(["PUT", fault, 1]):
        storage.write_bytes(f"{folder}/model", b"weights", site.options, overwrite=overwrite)
    assert read(f"{folder}/model", site.options) == b"weights"


def test_an_upload_does_not_take_another_file_of_its_size_for_its_own(site, folder):
    with pytest.raises(OutputExistsError), storage.atomic_output(folder, site.options) as stream:
        stream.write(b"ours")
        storage.write_bytes(folder, b"hers", site.options)
    assert read(folder, site.options) == b"hers"


def test_a_download_that_is_cut_off_goes_on(site, folder, monkeypatch):
    monkeypatch.setattr("ramark_spark.tables.stores.objects._READ_BYTES", 200_000)
    storage.write_bytes(f"{folder}/model", model := noise(0.5), site.options)
    with site.link(["GET .*/model$", "halve answer", 2]):
        assert read(f"{folder}/model", site.options) == model


@pytest.mark.parametrize("writer", ["file", "delta-rs"])
def test_a_timeout_of_the_users_holds_and_is_named(site, folder, writer):
    options = site.options | {"timeout": "0.7s", "max_retries": "0"}
    with (
        site.link(["PUT", "stall", -1]),
        pytest.raises(ValueError, match=r"timed out or broke.*storage option timeout") as caught,
    ):
        storage.write_bytes(folder, b"x", options) if writer == "file" else DeltaStore(
            folder, options
        ).create("owners", TABLE)
    assert SECRET not in str(caught.value)
    assert ACCOUNT_KEY not in str(caught.value)


@pytest.mark.parametrize("fault", ["lose request", "lose answer"])
@pytest.mark.parametrize("mode", ["append", "merge", "registry"])
def test_a_commit_that_is_cut_off_lands_once(site, folder, mode, fault):
    with site.link([COMMIT, fault, 1]):
        if mode == "registry":
            DeltaStore(folder, site.options).create("t", TABLE)
        else:
            assert written(f"{folder}/t", mode, site.options) == (0, True)
    assert read_table(f"{folder}/t", storage_options=site.options) == TABLE


def test_a_write_that_is_made_again_still_loses_its_race(site, folder, monkeypatch):
    store, seen, wait_after = DeltaStore(folder, site.options), [], patience.Retries.wait_after

    def with_a_rival(retries, error):
        if is_repeated := wait_after(retries, error):
            store.append("t", TABLE)
        return is_repeated

    store.create("t", TABLE)
    monkeypatch.setattr(patience.Retries, "wait_after", with_a_rival)
    with site.link([COMMIT, "lose request", 1]):
        store.append_checked("t", TABLE, lambda rows: seen.append(len(rows)))
    assert (seen, len(store.read("t"))) == ([2, 4], 6)


def test_a_broken_link_is_not_taken_for_a_broken_log(site, folder):
    store = DeltaStore(folder, site.options | {"max_retries": "0"})
    store.create("t", TABLE)
    with site.link(["GET .*parquet", "lose request", -1]), pytest.raises(ValueError, match="or broke"):
        store.replace("t", TABLE)
    assert [e.path for e in storage.listing(f"{folder}/t", site.options) if e.is_folder] == ["_delta_log"]


@pytest.mark.parametrize(("name", "mode"), [("t", "create"), ("t", "merge"), ("t.parquet", "create")])
def test_a_store_that_deletes_nothing_gives_a_notice(site, folder, name, mode, caplog):
    with site.link([f"{BATCH_DELETE}|^DELETE", "refuse", -1]):
        assert written(f"{folder}/{name}", mode, site.options).added
    assert read_table(f"{folder}/{name}", storage_options=site.options) == TABLE
    assert "Working files may be left" in caplog.text
    assert ("No table needs them" in caplog.text) == (name == "t.parquet")
    assert "sig" not in caplog.text.lower()


def test_a_store_that_refuses_batches_is_tidied_key_by_key(site, folder, caplog):
    with site.link([BATCH_DELETE, "refuse", -1]):
        write_table(TABLE, f"{folder}/a b#é.parquet", storage_options=site.options)
    assert [entry.path for entry in storage.listing(folder, site.options)] == ["a b#é.parquet"]
    assert not caplog.text


def test_a_registry_write_stands_when_delta_rs_cannot_tidy_after_it(site, folder, caplog):
    store = DeltaStore(folder, site.options)
    store.create("t", TABLE)
    settings = {"delta.checkpointInterval": "1", "delta.logRetentionDuration": "interval 0 seconds"}
    DeltaTable(f"{folder}/t", storage_options=site.options).alter.set_table_properties(settings)
    with site.link([f"{BATCH_DELETE}|PUT .*checkpoint", "refuse", -1]):
        store.append("t", TABLE)
        store.append_checked("t", TABLE, lambda rows: None)
        assert len(store.read("t")) == 3 * len(TABLE)
        try:  # Some versions of delta-rs raise after such a commit, and others say nothing.
            write_deltalake(f"{folder}/t", TABLE, mode="append", storage_options=site.options)
            notices = 0
        except (DeltaError, OSError):
            notices = 2
    assert caplog.text.count("is written, despite an error") == notices


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("1.5s", 1.5), ("1m 5s", 65), ("500ms", 0.5), ("2h37min", 9420), (".5 minutes", 30), ("1d", 86400)],
)
def test_durations(text, seconds):
    assert patience.duration("timeout", text) == timedelta(seconds=seconds)


@pytest.mark.parametrize(
    "text", ["", "30", "-5s", "1,5s", "1e3s", "5s or so", "2M", "1.2.3s", "9" * 30 + "d"]
)
def test_what_is_no_duration_is_refused_before_any_request(text, s3):
    for name in ("timeout", "retry_timeout"):
        with pytest.raises(TableError, match=f"{name} is .* not a duration"):
            storage.exists("s3://lake/t", s3 | {name: text})
        with pytest.raises(TableError, match="not a duration"):
            storage.delta_options("s3://lake/t", {name: text})


def test_other_options_that_end_in_timeout_pass_as_they_are():
    given = {"AWS_EC2_METADATA_TIMEOUT": "100", "socket_timeout": "60"}
    options = storage.delta_options("s3://lake/t", given | {"AWS_CONNECT_TIMEOUT": "1.5s"})
    assert options.items() >= (given | {"AWS_CONNECT_TIMEOUT": "1500000us"}).items()


@pytest.mark.parametrize(("root", "prefix"), [("s3", "AWS"), ("abfss", "AZURE"), ("gs", "GOOGLE")])
def test_delta_rs_gets_a_longer_limit_unless_the_user_sets_one(root, prefix, monkeypatch):
    assert storage.delta_options(f"{root}://lake/t", None)["timeout"] == "300000000us"
    assert "timeout" not in storage.delta_options(f"{root}://lake/t", {f"{prefix}_TIMEOUT": "1s"})
    monkeypatch.setenv(f"{prefix}_TIMEOUT", "1s")
    assert "timeout" not in storage.delta_options(f"{root}://lake/t", None)


def test_clients_of_googles_store_get_the_same_limits():
    """No request is made, as there is no such server here."""
    account = dict.fromkeys(["client_email", "private_key", "private_key_id"], "")
    key = json.dumps(account | {"gcs_base_url": "http://127.0.0.1:9", "disable_oauth": True})
    clients = Clients("gs://lake/", {"google_service_account_key": key})
    assert clients.reader.client_options["read_timeout"] == "30s"
    assert clients.allowing(patience.upload_seconds(25 << 20)).client_options["timeout"] == "240s"
