"""A prepared form is undone on Spark's workers as it is locally."""

import numpy as np
import pyarrow.parquet as pq
import pytest

from ramark_spark.engines.spark.suspect import open_spark_suspect
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.matched import match_all
from tests.forms.conftest import customers, profile_of
from tests.forms.prepared import FORMS
from tests.forms.test_forms import matches, pair_counts
from tests.tiers import full

pytestmark = pytest.mark.spark


@pytest.fixture(scope="module")
def profile():
    return profile_of(customers(8000))


@pytest.mark.parametrize(
    "form", ["one-hot", full("JSON"), "melted", full("struct"), full("map"), "Spark's vectors"]
)
def test_spark_adds_up_what_the_local_engine_does(form, profile, classic, tmp_path):
    table = open_table(FORMS[form](customers(1500, seed=1))).read()
    pq.write_table(table, tmp_path / "leak.parquet")
    suspect = open_spark_suspect(classic.read.parquet(str(tmp_path / "leak.parquet")))
    ((_, found),), _ = match_all(suspect, [profile], lambda profile: profile)
    (local,) = matches(table, profile)
    assert len(found.pairings) == len(profile.columns)
    np.testing.assert_array_equal(pair_counts(found), pair_counts(local))
