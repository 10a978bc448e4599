import pytest

from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named

SECRET, ROWS = Secret(b"layers"), 6000


@pytest.fixture(scope="package")
def model(small_model):
    return Model.load(small_model)


@pytest.fixture(scope="package")
def rehearsal(model):
    return Rehearsal(model, SECRET, scheme_named("spread"), 5000)


@pytest.fixture(scope="package")
def mark(model):
    return scheme_named("spread").mark(model.profile, SECRET, model.dataset_id, "0")


@pytest.fixture(scope="package")
def leak(rehearsal):
    """Owner 0's release, at the default strength."""
    return rehearsal.release(0, ROWS, b"seed")
