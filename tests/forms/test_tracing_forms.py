"""Each kind of prepared form names its owner, on a table that is nearly all categories."""

import numpy as np
import pytest

from ramark_spark import fit, owners, read_table, release, sample, trace
from tests.forms import prepared
from tests.forms.conftest import customers
from tests.forms.prepared import FORMS
from tests.tiers import full_except

pytestmark = pytest.mark.slow

KINDS = [
    "codes, standardised",
    "one-hot, first dropped, boolean",
    "matrix of codes",
    "joined on the right",
    "melted",
    "transposed",
    "JSON",
    "Spark's vectors",
]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    model = fit(customers(4000), folder / "customers.model", steps=300, name="customers")
    owners.add([f"owner-{number}" for number in range(1000)], folder / "registry")
    release(model, folder / "registry", "owner-7", 8000, folder / "leak")
    return folder / "registry", read_table(folder / "leak").to_pandas(), sample(model, 8000).to_pandas()


@pytest.mark.parametrize("kind", full_except(KINDS, *KINDS[::2]))
def test_a_prepared_leak_names_its_owner_and_unmarked_rows_nobody(kind, world):
    registry, leak, unmarked = world
    assert [match.owner for match in trace(FORMS[kind](leak), registry).matches] == ["owner-7"]
    control = trace(FORMS[kind](unmarked), registry)
    assert control.matches == []
    assert len(control.findings) == 1


def test_a_leak_beside_unmarked_rows_is_named(world):
    registry, leak, unmarked = world
    for table in (prepared.merged(unmarked, leak), prepared.beside(unmarked, prepared.mixed_up(leak))):
        assert [match.owner for match in trace(table, registry).matches] == ["owner-7"]


def test_what_cannot_be_undone_is_not_cleared(world):
    registry, leak, unmarked = world
    marked_cells, loose_cells = (
        prepared.melted(table, ids=()).sample(frac=1, random_state=0).reset_index(drop=True)
        for table in (leak, unmarked)
    )
    # No row can be put together again, but the second layer needs none.
    assert [match.owner for match in trace(marked_cells, registry).matches] == ["owner-7"]
    matrix = prepared.one_hot(leak).to_numpy(float)
    projected = prepared.packed(
        (matrix @ np.random.default_rng(0).normal(size=(matrix.shape[1], 12))).tolist()
    )
    assert [trace(table, registry).verdict for table in (loose_cells, projected)] == ["inconclusive"] * 2
