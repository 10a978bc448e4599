"""The compiled look-ups give NumPy's results."""

import numpy as np
import pytest

from ramark_spark.columns.ordered import interpolated, last_at_or_below


@pytest.mark.parametrize("count", [1, 2, 3, 8, 113])
def test_they_agree_at_ties_between_edges_and_beyond_the_ends(count):
    random = np.random.default_rng(count)
    edges, targets = np.sort(random.normal(size=count).round(1)), random.normal(size=count)
    values = np.r_[edges, random.normal(0, 2, 500)]
    wanted = (np.searchsorted(edges, values, "right") - 1).clip(0)
    np.testing.assert_array_equal(last_at_or_below(edges, values), wanted)
    np.testing.assert_allclose(interpolated(values, edges, targets), np.interp(values, edges, targets), 1e-12)
