"""The ends of ranges: what a cut keeps, and what a generator that clips gives away."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.calibration import false_names_by_layer
from ramark_spark.generator.model import BLOCK_ROWS
from ramark_spark.profile.origin import OfModel
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.schemes.spread.layers.ends import code
from ramark_spark.schemes.spread.layers.ends.evidence import EndsEvidence
from ramark_spark.schemes.spread.layers.ends.layer import EndsLayer, ends_of
from ramark_spark.tables.numbers import number_reader
from tests.layers.conftest import ROWS
from tests.layers.generators import clipping_generator


def numbers(table, name):
    return number_reader(table[name])(table[name])


def ends_in(columns, people=8000):
    """Fit the layer to a reference that has no rules."""
    table = pa.table(columns)
    values = [numbers(table, name) for name in columns]
    profile = Profile.build([Column.of(*each) for each in zip(columns, values, strict=True)], values, [])

    def rewritten(asked):
        new = (asked.get(name, own[:4096]) for name, own in zip(columns, values, strict=True))
        return [np.where(np.isnan(each), own[:4096], each) for each, own in zip(new, values, strict=True)]

    profile = EndsLayer().fitted(profile, OfModel(8000, [], values, table[:4096], rewritten, people))
    return {(profile.names[end.place], end.side): end for end in ends_of(profile)}


@pytest.fixture(scope="module")
def odd_columns():
    random = np.random.default_rng(0)
    normal = random.normal(size=(7, 40_000))
    return {
        "percent": (50 + 22 * normal[0]).clip(0, 100).round(3),
        "coded": np.where(random.random(40_000) < 0.002, 9999, (300 + 40 * normal[1]).round(2)),
        "inner sentinel": np.where(random.random(40_000) < 0.001, 999, (700 + 100 * normal[2]).round(2)),
        "fortunes": np.exp(2.5 * normal[3]).round(),
        "latitude": (40 + normal[4]).round(5),
        "single": (7 + normal[5]).astype(np.float32),
        "fives": 5 * (4000 + 600 * normal[6]).astype(np.int64),
    }


def test_bounds_sentinels_heavy_tails_and_places_stay(odd_columns):
    ends = ends_in(odd_columns)
    assert ends
    kept = {("percent", -1), ("percent", 1), ("coded", 1), ("fortunes", 1)}
    assert not kept & set(ends)
    assert ("inner sentinel", 1) not in ends or ends["inner sentinel", 1].floor >= 999
    assert "latitude" not in {name for name, _ in ends}


def test_cuts_lie_on_their_columns_grid_and_outlive_single_precision(odd_columns):
    ends = ends_in({name: odd_columns[name] for name in ("single", "fives")})
    assert len(ends) == 4
    for (name, _), end in ends.items():
        for index in (0, 1, 2**end.bits // 3, 2**end.bits - 1):
            cut = end.chosen(end.signs(index))
            assert end.index(float(np.float32(cut))) == index
            assert name != "fives" or cut % 5 == 0


def all_cuts(end):
    return end.side * end.cut(np.arange(2**end.bits))


def test_large_prices_keep_their_cents():
    amounts = np.random.default_rng(0).normal(50_000, 5000, (2, 40_000))
    ends = ends_in({"price": amounts[0].round() + 0.99, "quarters": (4 * amounts[1]).round() / 4})
    assert len(ends) == 4
    for (name, _), end in ends.items():
        cents = np.rint(all_cuts(end) * 100) % 100
        assert set(cents) <= ({99} if name == "price" else {0, 25, 50, 75})


def test_no_cut_falls_on_a_night_or_a_weekend_that_the_column_lacks():
    random = np.random.default_rng(0)
    days = np.busday_offset("2021-01-01", random.integers(800, size=40_000))
    opened = days + random.integers(9 * 3600, 17 * 3600, 40_000).astype("timedelta64[s]")
    due = np.busday_offset("2021-01-01", random.normal(0, 700, 40_000).astype(int))
    ends = ends_in({"opened": opened, "due": due})
    assert {("opened", -1), ("opened", 1)} <= set(ends)
    for (name, _), end in ends.items():
        days, seconds = np.divmod(all_cuts(end).astype(int), 86_400)
        assert np.is_busday(days.astype("datetime64[D]")).all()
        assert name == "due" or (seconds.min() >= 9 * 3600 and seconds.max() < 17 * 3600)


def test_a_table_of_few_people_is_not_cut(odd_columns):
    assert not ends_in(odd_columns, people=400)


@pytest.mark.parametrize("rows", [1000, 2100])
def test_a_cut_keeps_each_mean_and_touches_few_rows(model, mark, rows):
    cut, whole = (model.sample(0, rows, seed=b"", mark=replace(mark, ends=each)) for each in (True, False))
    names, changed = {model.profile.names[end.place] for end in ends_of(model.profile)}, np.zeros(rows, bool)
    assert cut.drop(names).equals(whole.drop(names))
    for name in names:
        after, before = numbers(cut, name), numbers(whole, name)
        assert abs(np.nanmean(after) - np.nanmean(before)) < 0.002 * np.nanstd(before)
        assert cut[name].is_null().equals(whole[name].is_null())
        changed |= np.abs(after - before) > 0
    assert 0.01 < changed.mean() < 0.07


def test_a_cut_row_does_not_depend_on_its_shard(model, mark):
    assert code.BALANCED_ROWS == BLOCK_ROWS
    whole = model.sample(0, 2 * BLOCK_ROWS, seed=b"", mark=mark)
    assert model.sample(BLOCK_ROWS, 300, seed=b"", mark=mark).equals(whole[BLOCK_ROWS : BLOCK_ROWS + 300])


def test_a_generator_that_keeps_only_the_range_gives_the_owner_away(rehearsal, leak):
    decision = rehearsal.trace(clipping_generator(leak), 1e-6)
    assert list(decision.named) == [0]
    assert decision.measures[0]["layers"] == ("ends",)
    assert decision.lasting[0] < 4
    unclipped = rehearsal.trace(clipping_generator(leak, clips=False), 1e-6)
    assert not unclipped.named and unclipped.doubt


def test_a_few_ends_add_to_the_other_layers(model, rehearsal, leak):
    """One end has too few bits to name anyone, and so have the correlations of a few rows."""
    end = max(ends_of(model.profile), key=lambda each: each.bits)
    name = model.profile.names[end.place]
    rows = rehearsal.release(0, ROWS, b"seed", digits=False, ends=False)[:300]

    def score_with(cut):
        values = np.minimum(end.side * numbers(rows, name), cut)
        values[np.argsort(-np.nan_to_num(values, nan=-np.inf))[:4]] = cut
        column = pa.array(end.side * values, from_pandas=True)
        return rehearsal.trace(rows.set_column(rows.column_names.index(name), name, column), 1e-6).scores[0]

    own = np.nanmax(end.side * numbers(leak, name))
    opposite = end.chosen(-end.signs(end.index(own)))
    assert score_with(own) ** 2 > score_with(opposite) ** 2 + end.bits / 4


def test_the_bound_holds_where_the_ends_decide(model, leak):
    counts = false_names_by_layer(clipping_generator(leak), model.profile, secrets=2000, rates=[0.1, 0.01])
    assert 0 < counts["0.1"]["ends"] <= 200
    assert max(counts["0.01"].values()) <= 20


def test_a_summary_of_a_copy_is_no_evidence(model, leak):
    ends, values = ends_of(model.profile), [numbers(leak, name) for name in model.profile.names[:12]]
    assert EndsEvidence.of(ends, dict(enumerate(values))).is_shown
    summary = {j: np.nanquantile(own, np.linspace(0, 1, 21)) for j, own in enumerate(values)}
    assert not EndsEvidence.of(ends, summary).is_shown
