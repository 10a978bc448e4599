"""Every notebook runs as a script, in this process, so that they share its Spark session."""

import ast
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest
import yaml

from ramark_spark import RamarkError, read_table

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


@pytest.fixture(scope="module")
def folder(small_model, tmp_path_factory):
    """The quick start keeps a model that it finds there."""
    folder = tmp_path_factory.mktemp("notebooks")
    shutil.copy(small_model, folder / "example.model")
    return folder


@pytest.fixture(scope="module")
def run(folder):
    def run(notebook, **widgets):
        arguments = [f"{name}={value}" for name, value in {"folder": folder, **widgets}.items()]
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(NOTEBOOKS)
            patch.setattr(sys, "argv", [notebook, *arguments])
            return runpy.run_path(str(NOTEBOOKS / f"{notebook}.py"))

    run("01_quick_start", rows=4000)
    return run


def named(result):
    return [match.owner for match in result.matches]


def test_the_quick_start_traces_its_leak_and_can_run_again(run):
    assert named(run("01_quick_start", rows=4000)["result"]) == ["example-globex"]


@pytest.fixture(scope="module")
def fitted(run, tmp_path_factory):
    """A folder in which the quick start found no model, and its result."""
    folder = tmp_path_factory.mktemp("fitted")
    return folder, run("01_quick_start", folder=folder, rows=4000, steps=400)["result"]


@pytest.mark.full
def test_the_quick_start_fits_its_own_model(fitted):
    assert named(fitted[1]) == ["example-globex"]


def test_a_misspelt_widget_is_refused(run):
    with pytest.raises(RamarkError, match="fail_on_match"):
        run("04_scan_the_lake", fail_on_mach="yes")


@pytest.mark.ray
def test_release_on_ray(run, folder):
    result = run("02_release_on_ray", rows=3000, actors=1, out=folder / "on-ray")["result"]
    assert (result.engine, result.traceable, len(read_table(folder / "on-ray"))) == ("ray", True, 3000)


@pytest.mark.spark
def test_a_delta_table_is_traced_and_then_found_by_the_scan(run):
    traced = run("03_trace_a_delta_table")
    assert named(traced["result"]) == ["example-acme"]
    assert "example-acme.parquet" in Path(traced["report"]).read_text()

    (table,) = run("04_scan_the_lake")["result"].tables
    assert (named(table), table.matches[0].first_version) == (["example-acme"], 0)
    with pytest.raises(RuntimeError, match="Marked tables: 1"):
        run("04_scan_the_lake", fail_on_match="yes")


@pytest.mark.spark
def test_the_nightly_scan_fails_on_a_table_that_it_cannot_read(run, tmp_path):
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(RuntimeError, match="could not be read: 1"):
        run("04_scan_the_lake", root=tmp_path)
    assert len(run("04_scan_the_lake", root=tmp_path, fail_on_error="no")["result"].errors) == 1
    with pytest.raises(RamarkError, match="Set fail_on_inconclusive"):
        run("04_scan_the_lake", root=tmp_path, fail_on_inconclusive="maybe")


@pytest.mark.full
def test_the_retraining_attack_is_traced_and_plotted(run, fitted):
    folder, _ = fitted
    assert named(run("05_retraining_attack", folder=folder, steps=800)["result"]) == ["example-acme"]
    assert (folder / "retraining.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.spark
def test_a_table_is_marked_on_spark_and_a_retry_writes_nothing(run, tmp_path):
    first = run("06_mark_a_table", folder=tmp_path)
    assert (first["result"].engine, named(first["found"])) == ("spark", ["example-acme"])
    assert run("06_mark_a_table", folder=tmp_path)["result"].version == first["result"].version == 0
    assert run("06_mark_a_table", folder=tmp_path, mode="merge")["result"].rows == first["result"].rows


def test_a_trained_model_is_traced(run, tmp_path):
    assert named(run("07_trace_a_model", folder=tmp_path)["result"]) == ["example-acme"]


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("[0-9]*.py")), ids=lambda path: path.stem)
def test_a_notebook_is_in_source_format_and_is_run_here(path):
    header, _, body = path.read_text().partition("\n")
    assert header == "# Databricks notebook source"
    for cell in body.split("# COMMAND ----------"):
        lines = cell.strip().splitlines()
        assert len({line.startswith("# MAGIC") for line in lines}) == 1
        ast.parse(cell)
    assert f'run("{path.stem}"' in Path(__file__).read_text()


def test_the_bundle_sets_only_widgets_and_variables_that_exist():
    text = (NOTEBOOKS / "databricks.yml").read_text()
    bundle = yaml.safe_load(text)
    assert set(re.findall(r"\$\{var\.(\w+)\}", text)) == set(bundle["variables"])
    for job in bundle["resources"]["jobs"].values():
        (task,) = job["tasks"]
        source = ast.parse((NOTEBOOKS / task["notebook_task"]["notebook_path"]).read_text())
        calls = (node for node in ast.walk(source) if isinstance(node, ast.Call))
        (workspace,) = (call for call in calls if ast.unparse(call.func) == "Workspace")
        own = {entry["name"] for entry in job["parameters"]} ^ {"schema", "folder", "secret_scope"}
        assert own <= {word.arg for word in workspace.keywords}
