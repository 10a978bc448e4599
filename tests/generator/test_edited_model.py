"""An edited model with a valid checksum is refused before a kernel could read outside its arrays."""

from pathlib import Path

import numpy as np
import pytest

from ramark_spark import RamarkError, ledger, owners, release
from ramark_spark.errors import ModelError
from ramark_spark.generator.model import FORMAT_VERSION, Model
from ramark_spark.profile import container

GOLDEN = Path(__file__).parents[1] / "golden"
DISTILLED, PLAIN = (GOLDEN / name / "stored" / "loans.model" for name in ("distilled", "model_v3"))


def edited(model, pattern, edit):
    """Apply `edit` to each field and array whose name matches. An `edit` of None removes them."""
    fields, arrays, _ = container.unpack(model.read_bytes(), "model", FORMAT_VERSION, "the model")
    found = [(part, name) for part in (fields, arrays) for name in part if Path(name).match(pattern)]
    assert found
    for part, name in found:
        value = part.pop(name)
        if edit:
            part[name] = edit(value)
    return container.pack("model", FORMAT_VERSION, fields, arrays)


@pytest.mark.parametrize("model", [DISTILLED, PLAIN], ids=["distilled", "plain"])
@pytest.mark.parametrize(
    ("pattern", "edit"),
    [
        ("trunk.3.waves", lambda waves: waves[:0]),
        ("trunk.3.waves", lambda waves: waves[:, :2]),
        ("trunk.3.weights.0", lambda weights: weights.astype(np.int32)),
        ("trunk.3.weights.1", lambda weights: weights[:, :-4]),
        ("trunk.3.scale.1", lambda scale: scale[:4]),
        ("trunk.3.scale.0", lambda scale: scale * np.nan),
        ("trunk.3.bias.*", lambda bias: bias[:4]),
        ("trunk.3.gain", lambda gain: gain[:-1]),
        ("trunk.3.offset", None),
        ("trunk.3.weights.*", None),
        ("trunk.3.*", None),
        ("sigmas", lambda sigmas: sigmas[:1]),
        ("calibration", lambda quantiles: np.tile(quantiles, (50, 1))),
        ("positions", lambda positions: [*positions[:-1], 10**6]),
        ("positions", lambda positions: positions[:-1]),
        ("bounds.*", lambda bounds: bounds[:0]),
    ],
)
def test_parts_that_do_not_fit_are_refused(model, pattern, edit):
    with pytest.raises(ModelError, match=r"loans\.model is damaged"):
        Model.from_bytes(edited(model, pattern, edit), what="loans.model")


def test_a_distilled_model_needs_its_students():
    with pytest.raises(ModelError, match="damaged"):
        Model.from_bytes(edited(DISTILLED, "trunk.*", None))


def test_a_column_of_no_segments_is_refused():
    with pytest.raises(RamarkError, match="columns is damaged"):
        Model.from_bytes(edited(DISTILLED, "encoding.*rows", lambda rows: rows[:0]))


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("first", lambda first: first * 1000),
        ("first", lambda first: first[:9]),
        ("least", lambda own: own[:0]),
    ],
)
def test_damaged_last_digits_are_refused_before_they_reach_the_registry(tmp_path, name, edit):
    model = GOLDEN / "in_rows" / "stored" / "loans.model"
    (tmp_path / "model").write_bytes(edited(model, f"*.ladder.*.{name}", edit))
    owners.add(["ann"], registry := tmp_path / "registry")
    with pytest.raises(RamarkError, match=r"last digits .* are damaged"):
        release(tmp_path / "model", registry, "ann", 100, tmp_path / "out", device="cpu")
    assert not len(ledger(registry))
    assert not (tmp_path / "out").exists()
