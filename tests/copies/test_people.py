"""A copy's profile holds nothing that a fit would call personal."""

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import mark, trace
from ramark_spark.columns import Encoding
from ramark_spark.copies import columns
from ramark_spark.copies.survey import Survey, flattened
from ramark_spark.profile.profile import Profile
from ramark_spark.registry.registry import Registry
from tests.columns.test_personal import distinct, invented
from tests.copies.support import FEW_COLUMNS
from tests.simulated import simulated_table

ROWS = 3000


@pytest.fixture
def rng():
    return np.random.default_rng(4)


def beside_numbers(**extras):
    return pa.table(simulated_table(ROWS).select(FEW_COLUMNS).to_pydict() | extras)


def degrees(rng):
    return {"latitude": rng.normal(48, 1, ROWS).round(5), "longitude": rng.normal(9, 1, ROWS).round(5)}


def marked(table, registry, **options):
    return set(mark(table, registry, "acme", registry.parent / "copy.parquet", **options).marked_columns)


def test_coordinates_with_nobody_beside_them_carry_the_mark(registry, rng):
    assert marked(beside_numbers(**degrees(rng)), registry) >= {"latitude", "longitude"}


@pytest.mark.parametrize("protect", [[], ["who"]])
def test_coordinates_beside_a_name_stay_out_even_if_the_name_is_protected(registry, rng, protect):
    table = beside_numbers(who=rng.choice(distinct(lambda f: f.name()), ROWS), **degrees(rng))
    assert marked(table, registry, protect=protect) <= set(FEW_COLUMNS)


def test_names_addresses_and_each_customers_own_label_stay_out(registry, rng):
    who = rng.integers(60, size=ROWS)
    extras = {
        "a": np.take(distinct(lambda f: f.name(), "zh_CN"), who),
        "b": np.take(distinct(lambda f: f.street_address(), "ru_RU"), who),
        "c": np.take(distinct(invented), who),
        "цвет": rng.choice(["красный", "синий", "белый"], ROWS),
    }
    table = beside_numbers(**extras)
    assert marked(table, registry) - set(FEW_COLUMNS) == {"цвет"}
    survey = Survey(ROWS, 0, flattened(table), np.empty(0), np.empty(0), ROWS)
    assert columns.personal_columns(survey) == Encoding.fit(table).stand_ins == ["a", "b", "c"]


def test_a_label_with_a_contact_is_not_stored_and_the_copy_is_traced(registry, rng):
    labels = ["post", "shop", "none", "write to ann@firm.org", "id 078-05-1120", "ring 020 7946 0958"]
    assert "channel" in marked(beside_numbers(channel=rng.choice(labels, ROWS)), registry, share=0.2)
    opened = Registry.open(registry)
    profile = Profile.from_bytes(opened.profile_bytes(opened.datasets()[0].id))
    assert set(profile.columns[profile.names.index("channel")].labels) == set(labels[:3])
    assert [match.owner for match in trace(registry.parent / "copy.parquet", registry).matches] == ["acme"]


def test_a_table_with_too_few_people_for_a_model_can_still_be_marked(registry, rng):
    who = rng.integers(8, size=ROWS)
    table = beside_numbers(patient_id=1000 + who, height=rng.normal(170, 9, 8)[who])
    assert marked(table, registry) >= {"income", "age"}
