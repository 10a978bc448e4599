"""What was stored with the layers of last digits and of lots still traces."""

import shutil
from pathlib import Path

import pytest

from ramark_spark import detect, read_table, release, trace
from tests.golden.make import SECRET

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def registry(tmp_path):
    return shutil.copytree(STORED / "registry", tmp_path / "registry")


@pytest.mark.parametrize(
    ("name", "columns", "owner", "layer"),
    [
        ("released", None, "ann", "digits"),
        ("nudged", None, "bo", "digits"),
        ("withheld", ["score", "load"], "cy", "lots"),
        ("withheld", ["account_id"], "cy", "lots"),
    ],
)
def test_stored_rows_name_their_owner(registry, name, columns, owner, layer):
    rows = read_table(STORED / f"{name}.parquet")
    (match,) = trace(rows.select(columns or rows.column_names), registry, secret=SECRET).matches
    assert (match.owner, match.layers[-1]) == (owner, layer)


def test_a_stored_key_reads_the_lots():
    ids = read_table(STORED / "withheld.parquet").select(["account_id"])
    assert detect(ids, STORED / "cy.key").verdict == "match"


def test_the_stored_model_still_writes_its_digits(registry, tmp_path):
    release(STORED / "loans.model", registry, "bo", 20, tmp_path / "rows.csv", secret=SECRET)
    assert [match.owner for match in trace(tmp_path / "rows.csv", registry, secret=SECRET).matches] == ["bo"]
