"""No output lands on the registry, by whatever name it is reached."""

from pathlib import Path

import pytest

from ramark_spark import mark, owners, release, scan, trace
from ramark_spark.errors import RamarkError
from tests.golden.registry2.make import V1
from tests.registry.contract import MARKED
from tests.registry.test_repair import files

WRITERS = {
    "mark": lambda registry, out: mark(MARKED / "source.parquet", registry, "ann", out, mode="overwrite"),
    "release": lambda registry, out: release(V1 / "loans.model", registry, "ann", 64, out, mode="overwrite"),
    "key": lambda registry, out: owners.export_key("ann", registry, f"{out}/part.parquet", overwrite=True),
}
ROUTES = [
    ("registry", "link/ledger"),
    ("link", "registry/ledger"),
    ("registry", "shortcut"),
    ("registry", "elsewhere/../link/./journal/_delta_log"),
    ("file://{here}/link", "file://{here}/registry/%6Cedger"),
    ("registry", "disk/datasets"),
    ("registry", "link/findings"),
]


@pytest.fixture
def linked(marked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("link").symlink_to("registry")
    Path("shortcut").symlink_to("registry/owners")
    Path("disk").mkdir()
    (marked / "datasets").symlink_to((marked / "datasets").rename(tmp_path / "disk" / "datasets"))
    return tmp_path


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(("location", "out"), ROUTES)
def test_an_output_inside_the_registry_is_refused(linked, writer, location, out):
    before = files(linked)
    with pytest.raises(RamarkError, match="inside the registry"):
        WRITERS[writer](location.format(here=linked), out.format(here=linked))
    assert files(linked) == before


@pytest.mark.parametrize("out", [".", "link", "disk"])
def test_an_output_that_holds_the_registry_is_refused(linked, out):
    with pytest.raises(RamarkError, match="holds the registry"):
        WRITERS["mark"]("registry", out)


def test_neither_findings_nor_a_report_go_into_the_registry(linked):
    result, before = trace(MARKED / "ann.parquet", "registry"), files(linked)
    entry = "link/ledger/_delta_log/00000000000000000000.json"
    with pytest.raises(RamarkError, match="inside the registry"):
        result.to_html(entry, registry="registry", overwrite=True)
    with pytest.raises(RamarkError, match="inside the registry"):
        scan("disk", "registry", findings="link/outlines")
    assert files(linked) == before


def test_a_key_does_not_replace_the_secret(linked, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(linked))
    with pytest.raises(RamarkError, match="where a secret is kept"):
        owners.export_key("ann", "registry", "ramark/secret", overwrite=True)


def test_an_output_beside_the_tables_is_written(linked):
    assert Path(owners.export_key("ann", "registry", "link/ledger.key")).is_file()
