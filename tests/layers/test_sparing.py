"""A guide that spares one column pushes neither it nor its ties to the others."""

from dataclasses import replace

import numpy as np
import pytest

from ramark_spark.schemes import scheme_named
from tests.layers.conftest import SECRET


def test_no_carrier_of_a_spared_column_is_pushed(model, mark):
    basis, place = model.profile.basis, model.profile.place_of("risk")
    usual, spared = (basis.likelihood_terms(basis.signs(mark.material, each))[0] for each in (None, place))
    is_its_own = (basis.carriers.factors[:, [0, 2]] == place).any(axis=1)
    assert np.abs(usual[is_its_own]).mean() > 0.01
    np.testing.assert_allclose(spared, usual * ~is_its_own, atol=1e-5)


@pytest.mark.parametrize("scheme", ["spread", "sinusoid"])
def test_the_guide_all_but_leaves_a_spared_column_alone(model, scheme):
    mark = scheme_named(scheme).mark(model.profile, SECRET, model.dataset_id, "0")
    position = model.latent_columns[model.profile.place_of("risk")].position
    start = model.decoder.diffusion.block(b"", 0)

    def pushes(spared):
        moved = start.copy()
        model.guide(replace(mark, spared=spared))(moved, 0.05, 0.3)
        return (moved - start).std(axis=0)

    usual, spared = pushes(None), pushes("risk")
    assert spared[position] < 0.3 * usual[position]
    assert spared.sum() > 0.7 * usual.sum()
