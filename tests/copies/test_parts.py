"""Hashes, the survey, the likelihood and the cost, each against a plain reference."""

import weakref
from dataclasses import astuple
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.copies.columns import located, locator_of
from ramark_spark.copies.cost import Cost
from ramark_spark.copies.groups import HIGHEST, LOWEST, Groups
from ramark_spark.copies.hashing import row_hashes, value_hashes
from ramark_spark.copies.likelihood import Likelihood
from ramark_spark.copies.method import Preview
from ramark_spark.copies.remembered import remembered
from ramark_spark.copies.survey import Survey
from ramark_spark.copies.withhold import Withholding
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.profile.basis import MAIN_ORDERS
from ramark_spark.profile.carriers import features
from ramark_spark.schemes import scheme_labelled
from ramark_spark.schemes.spread.layers import with_layers
from ramark_spark.tables.source import open_table
from tests.copies.support import awkward_table, shuffled
from tests.simulated import simulated_table


def survey_of(table):
    return Survey.of(LocalOriginal(open_table(table)), b"salt")


def test_hashes_are_fixed():
    row = {
        "a": 1, "b": 2.5, "c": "é", "d": None, "e": [1, None], "f": {"x": b"\0"}, "g": Decimal("1.50"),
        "h": date(2024, 2, 29), "i": datetime(2024, 2, 29, 12), "j": True,
    }  # fmt: skip
    assert row_hashes(pa.Table.from_pylist([row]), b"salt").tolist() == [4708982582661805041]


def test_a_hash_follows_the_values_and_not_their_storage():
    table = awkward_table(300)[:300]
    hashes = row_hashes(table, b"")
    assert len(set(hashes)) == 300
    cut = pa.concat_tables([table[:7], table[7:130], table[130:]]).select(table.column_names[::-1])
    assert (row_hashes(cut, b"") == hashes).all()
    assert (row_hashes(table[123:], b"") == hashes[123:]).all()
    stored = {
        "country": pa.dictionary(pa.int8(), pa.string()), "region": pa.large_string(), "age": pa.uint8(),
        "tags": pa.large_list(pa.large_string()), "local": pa.timestamp("ns"), "day": pa.date64(),
    }  # fmt: skip
    other = table.cast(pa.schema((f.name, stored.get(f.name, f.type)) for f in table.schema))
    assert (row_hashes(other, b"") == hashes).all()
    for name in table.column_names:
        cells = list(map(repr, table[name].to_pylist()))
        assert len(set(zip(cells, row_hashes(table.select([name]), b""), strict=True))) == len(set(cells))
        assert len(set(row_hashes(table.select([name]), b""))) == len(set(cells)), name


def test_the_sample_is_bounded_and_ignores_order(small_samples):
    table = simulated_table(20_000)
    one, other = survey_of(table), survey_of(pa.Table.from_batches(shuffled(table).to_batches(700)))
    assert 2700 < len(one.sample) < 3300
    assert (one.rows, one.digest, one.sample) == (20_000, other.digest, other.sample)


def test_a_row_that_fills_much_of_a_table_has_its_share_of_the_sample(small_samples):
    table = simulated_table(14_000)
    for row in range(3):
        sample = survey_of(pa.concat_tables([table, table.take([row] * 6000)])).sample
        share = np.mean(sample["score"].to_numpy() == table["score"][row].as_py())
        assert share == pytest.approx(0.3, abs=0.02)


def test_the_likelihood_is_that_of_the_basis():
    survey = survey_of(simulated_table(1000))
    profile = Withholding(survey).profile(with_layers)
    material = np.random.default_rng(0).bytes(profile.basis.key_bytes)
    likelihood = Likelihood.of(profile, material)
    cells = located(locator_of(profile, survey), survey.sample)
    on_carriers, on_main = profile.basis.likelihood_terms(profile.basis.signs(material))
    slow = on_carriers @ profile.basis.carriers.values(cells, profile.cosines)
    slow += on_main @ features(cells, profile.cosines[:, :, :MAIN_ORDERS])
    assert np.abs(likelihood(cells) / likelihood.unit - slow).max() < 0.05

    lower, upper = np.roll(cells, 1, axis=1), np.roll(cells, 2, axis=1)
    rises = likelihood.rises(cells, lower, upper)
    for j in range(len(cells)):
        low, high = (np.where(np.arange(len(cells))[:, None] == j, other, cells) for other in (lower, upper))
        assert (rises[j] == likelihood(high) - likelihood(low)).all()


def test_the_cost_is_what_pandas_finds():
    source = simulated_table(2000)
    copy = source.filter(source["risk"].to_numpy() < 1.5)
    before, after = (table.to_pandas().drop(columns="region").astype(float) for table in (source, copy))
    shifts = ((after.mean() - before.mean()) / before.std(ddof=0)).abs()
    changes = (after.corr() - before.corr()).abs().stack()
    cost = Cost.of(source, copy)
    assert (cost.mean_column, set(cost.correlation_columns)) == (shifts.idxmax(), set(changes.idxmax()))
    assert (cost.mean_change, cost.correlation_change) == pytest.approx((shifts.max(), changes.max()))


def test_a_preview_gives_from_the_withheld_rows_what_the_copy_itself_gives():
    survey = survey_of(awkward_table(1000).select(["income", "age", "fee", "odd", "region"]))
    way, scheme = Withholding(survey), scheme_labelled("withhold")
    profile = way.profile(with_layers)
    for seed in range(2):
        embedding = scheme.embedding(profile, np.random.default_rng(seed).bytes(scheme.key_bytes(profile)), 1)
        fast = Preview.of(survey, way.marker(profile, embedding, 0.1))
        slow = Preview(fast.copy, fast.checked)
        assert len(fast.copy) == fast.goes_out.sum() < len(survey.sample)
        assert fast.strength(survey, profile, embedding) == slow.strength(survey, profile, embedding)
        for own, plain in zip(astuple(fast.cost(survey)), astuple(slow.cost(survey)), strict=True):
            assert own == pytest.approx(plain)


def test_a_groups_limit_is_the_key_at_that_share_of_its_rows():
    table, keys = (
        awkward_table(1000).select(["age", "country"]),
        np.random.default_rng(0).integers(99, size=1039),
    )
    groups = Groups.of(table)
    for column, limits in zip(groups.columns, groups.limits(groups.of_rows(table), keys, 0.25), strict=True):
        own = [np.sort(keys[value_hashes(table[column.name]) == value]) for value in column.common]
        assert own and limits.tolist() == [*(each[len(each) // 4] for each in own), LOWEST, HIGHEST]


def test_a_result_is_remembered_for_one_object_and_request_and_goes_with_the_object():
    doubled = remembered(lambda table, name: 2 * table[name].to_numpy())
    table = pa.table({"a": [1], "b": [2]})
    assert doubled(table, "a") is doubled(table, "a")
    assert [doubled(pa.table({"a": [n]}), "a")[0] for n in range(3)] == [
        0,
        2,
        4,
    ]  # which may share an address
    result = weakref.ref(doubled(table, "b"))
    assert result().tolist() == [4]
    del table
    assert result() is None
