"""The second layer's functions, on any column."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ramark_spark.profile.cells import Cells, padded
from ramark_spark.profile.marginals import DEVIATIONS, POINT_MASS, Marginals


def cells_of(counts):
    return Cells(np.arange(len(counts) - 1) + 0.5, np.array(counts) / sum(counts))


COUNTS = st.lists(st.integers(1, 40) | st.integers(1, 3000), min_size=1, max_size=255)


@given(COUNTS, st.booleans(), st.sampled_from([60, 4000, 500_000]), st.binary(min_size=32, max_size=32))
def test_the_functions_are_orthonormal_and_the_tilt_is_a_distribution(counts, is_number, rows, material):
    cells = cells_of(counts)
    marginals = Marginals.fit([cells], [0] * is_number, [0] * (not is_number), rows)
    if marginals is None:
        return
    mass, functions = padded(cells.mass), marginals.functions
    np.testing.assert_allclose(functions @ mass, 0, atol=1e-5)
    np.testing.assert_allclose(functions * mass @ functions.T, np.eye(len(functions)), atol=1e-4)
    tilt = np.exp(marginals.log_tilt(material, 1)[0])
    assert mass @ tilt == pytest.approx(1, abs=0.02)
    if is_number:
        np.testing.assert_allclose(tilt[mass >= POINT_MASS], 1, atol=1e-6)


def test_a_rare_label_moves_by_about_the_table_s_own_sampling_error():
    cells, rows = cells_of([9900, 100]), 200_000
    tilt = np.exp(Marginals.fit([cells], [], [0], rows).log_tilt(b"\x01", 1)[0])
    assert abs(tilt[1] - 1) * 0.01 == pytest.approx(DEVIATIONS * (0.01 * 0.99 / rows) ** 0.5, rel=1e-3)


def test_columns_with_no_room_give_no_layer():
    assert Marginals.fit([cells_of([5, 5, 5]), cells_of([999, 1])], [0], [1], 1000) is None
