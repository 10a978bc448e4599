from concurrent.futures import ThreadPoolExecutor

import pytest

from ramark_spark import owners
from ramark_spark.errors import RamarkError
from ramark_spark.registry import Registry
from ramark_spark.registry.secret import load_secret


@pytest.fixture
def secret_file(tmp_path, monkeypatch):
    monkeypatch.delenv("RAMARK_SECRET")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    return tmp_path / "config" / "ramark" / "secret"


def test_first_use_makes_a_private_file_that_the_variable_can_replace(secret_file, folder, monkeypatch):
    owners.add(["acme"], folder)
    assert secret_file.stat().st_mode & 0o777 == 0o600
    monkeypatch.setenv("RAMARK_SECRET", secret_file.read_text().strip())
    secret_file.unlink()
    assert Registry.open(folder).owner_names() == ["acme"]


def test_an_existing_registry_never_gets_a_new_secret(secret_file, folder):
    owners.add(["acme"], folder, secret="given in the call, long enough")
    with pytest.raises(RamarkError, match="No secret was found"):
        owners.add(["globex"], folder)
    assert not secret_file.parent.exists()


def test_racing_first_uses_agree(secret_file):
    with ThreadPoolExecutor(8) as pool:
        found = set(pool.map(lambda _: load_secret(create=True), range(8)))
    assert found == {load_secret()}
    assert list(secret_file.parent.iterdir()) == [secret_file]


def test_an_empty_secret_is_refused_wherever_it_comes_from(secret_file, monkeypatch):
    with pytest.raises(RamarkError, match="empty"):
        load_secret(b"")
    secret_file.parent.mkdir(parents=True)
    secret_file.write_text("\n")
    with pytest.raises(RamarkError, match=r"secret file .* is empty"):
        load_secret(create=True)
    monkeypatch.setenv("RAMARK_SECRET", "")
    with pytest.raises(RamarkError, match="RAMARK_SECRET is empty"):
        load_secret(create=True)
