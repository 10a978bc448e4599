"""The README's quick start with every default that we ship, and what its model and release are good for."""

from contextlib import chdir

import pyarrow.parquet as pq
import pytest

from ramark_spark import ledger, read_table, sample, trace
from ramark_spark.auditing import edits
from ramark_spark.generator.model import Model
from tests.docs.examples import ROOT, run_examples
from tests.layers.generators import shuffled_columns
from tests.simulated import simulated_table

pytestmark = pytest.mark.slow

ROWS = 2048
"""Just enough for a classifier to have its say in the strength."""
EDITS = {
    "rows deleted": lambda table: edits.delete_rows(table, 0.7),
    "noise": lambda table: edits.uniform_noise(table, 0.1),
    "columns deleted": lambda table: edits.delete_columns(table, 0.3),
    "independent columns": shuffled_columns,
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("quick-start")):
        pq.write_table(simulated_table(ROWS), "private.parquet")
        run_examples(ROOT / "README.md", {})
    return folder


def named(table, folder):
    return [match.owner for match in trace(table, folder / "registry").matches]


def test_the_release_has_the_strength_that_was_fitted(folder):
    profile = Model.load(folder / "loans.model").profile
    assert profile.fitted_strength not in (None, profile.basis.usual_strength)
    assert ledger(folder / "registry", owner="acme")["strength"].to_pylist() == [profile.fitted_strength]


def test_the_report_and_the_marked_copy_name_their_owners(folder):
    assert "acme" in (folder / "finding.html").read_text()
    assert named(folder / "for_globex.parquet", folder) == ["globex"]


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_release_names_its_owner(folder, edit):
    assert named(EDITS[edit](read_table(folder / "for_acme.csv")), folder) == ["acme"]


def test_unmarked_and_private_rows_name_nobody(folder):
    assert named(sample(folder / "loans.model", 10_000), folder) == []
    assert named(folder / "private.parquet", folder) == []
