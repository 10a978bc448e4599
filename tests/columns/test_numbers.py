"""Numbers and times keep their type, grid and distribution, and rare values are not copied."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from scipy.stats import ks_2samp

from ramark_spark.columns import Slot
from tests.columns.support import at_ranks, even_ranks, round_trip, stored_bytes

N = 4000
DAY = 86_400


def test_nulls_nan_and_infinities_come_back_in_their_rows(rng):
    values = rng.normal(size=N)
    values[:40], values[40:60], values[60:70] = np.nan, np.inf, -np.inf
    source = pa.array(values, mask=np.arange(N) >= N - 500)
    encoding, output = round_trip(source)
    assert encoding.categorical == [Slot("x", 5, False)]
    assert output.is_null() == source.is_null()
    np.testing.assert_array_equal(output[:70], values[:70])
    assert np.isfinite(output[70 : N - 500]).all()
    low, high, _ = encoding.encode(pa.table({"x": source}))
    assert (low[-1, 0], high[-1, 0], low[0, 0], high[0, 0]) == (0, 1, 0, 1)


def test_few_values_become_a_categorical_slot(rng):
    source = pa.array(rng.choice([0.5, 2.0, np.nan, np.inf], N), mask=rng.random(N) < 0.1)
    encoding, output = round_trip(source)
    assert (encoding.numeric, encoding.categorical) == ([], [Slot("x", 5, True)])
    assert str(output.to_pylist()) == str(source.to_pylist())


def test_rare_huge_values_stay_rare_and_huge_and_are_not_copied(rng):
    values = np.zeros(N)
    values[:6] = rng.uniform(1e9, 5e9, 6)
    output = round_trip(values)[1].to_numpy()
    assert (output[6:] == 0).all()
    assert (output[:6] > 1e8).all()
    assert not np.isin(output[:6], values).any()


def test_point_masses_are_exact_and_values_seen_twice_are_not(rng):
    values = np.r_[
        np.full(900, np.pi), np.repeat(rng.normal(size=300), 5), np.repeat(rng.normal(size=800), 2)
    ]
    encoding, output = round_trip(values)
    np.testing.assert_array_equal(output[:2400], values[:2400])
    assert not np.isin(output[2400:], values).any()
    assert np.mean(at_ranks(encoding, even_ranks(N)).to_numpy() == np.pi) == 900 / N


def test_uniform_ranks_give_the_marginal_and_nothing_piles_up_at_the_ends(rng):
    values = rng.lognormal(0, 1.5, N)
    output = at_ranks(round_trip(values)[0], even_ranks(20 * N)).to_numpy()
    assert (np.diff(output) > 0).all()
    assert values.min() < output[0] < output[-1] < values.max()
    assert ks_2samp(values, output, method="asymp").statistic < 0.002
    assert output.mean() == pytest.approx(values.mean(), rel=0.02)


def test_the_gap_between_two_modes_stays_empty(rng):
    values = np.r_[rng.random(501), 1e6 + rng.random(502)]
    output = at_ranks(round_trip(values)[0], even_ranks(50_000)).to_numpy()
    assert not ((output > 2) & (output < 1e6 - 1)).any()


@pytest.mark.parametrize("kind", [np.int32, np.float32, np.float64])
@pytest.mark.parametrize("step", [1, 100, 250])
def test_whole_numbers_keep_their_step_despite_a_cap_that_is_off_it(rng, kind, step):
    values = (rng.gamma(2, 3000, N).astype(int) * step).astype(kind)
    values[:200] = 500_001
    output = round_trip(values)[1].to_numpy()
    assert (output[:200] == 500_001).all()
    assert np.gcd.reduce(output[200:].astype(int)) == step
    assert (output % 1 == 0).all()


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_money_keeps_two_decimals(rng, kind):
    values = rng.lognormal(6, 1, N).round(2).astype(kind)
    output = round_trip(values)[1].to_numpy()
    np.testing.assert_array_equal(output.astype(float).round(2).astype(kind), output)
    assert np.mean(np.rint(output * 100) % 10 != 0) == pytest.approx(0.9, abs=0.03)


def test_sums_of_money_count_as_money(rng):
    output = round_trip(rng.gamma(2, 900, N).round(2) + rng.gamma(2, 50, N).round(2))[1].to_numpy()
    assert np.mean(output.round(2) == output) > 0.97


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_full_precision_floats_are_not_rounded(rng, kind, scale):
    values = (rng.normal(size=N) * scale).astype(kind)
    output = round_trip(values)[1].to_numpy()
    digits = [np.mean([len(np.format_float_scientific(v)) for v in column]) for column in (values, output)]
    assert digits[1] == pytest.approx(digits[0], abs=0.1)
    assert np.isin(output, values).mean() < 0.005


@pytest.mark.parametrize(
    ("kind", "base"), [(pa.int64(), 2**62 + 1), (pa.int64(), -(2**63)), (pa.uint64(), 2**64 - 2000)]
)
def test_integers_beyond_float_precision_stay_exact_with_nulls(rng, kind, base):
    values = [
        None if k % 7 == 0 else base + 3 * k for k in rng.permutation(np.repeat(range(600), 4)).tolist()
    ]
    encoding, output = round_trip(pa.array(values, kind))
    assert encoding.numeric == ["x"]
    assert output.to_pylist() == values


@pytest.mark.parametrize(
    ("kind", "base"),
    [
        (pa.decimal64(12, 2), -(10**6)),
        (pa.decimal128(18, 4), 10**17),
        (pa.decimal128(38, 10), 10**37 + 1),
        (pa.decimal256(60, 5), -(10**59)),
    ],
)
def test_decimals_keep_every_digit(rng, kind, base):
    offsets = [7] * 50 + (rng.gamma(2, 1e5, 950).astype(int) * 5 + 7).tolist()
    values = [Decimal(f"{base + offset}e-{kind.scale}") for offset in offsets]
    output = round_trip(pa.array([*values, None], kind))[1].to_pylist()
    assert (output[:50], output[-1]) == (values[:50], None)
    moved = [int((new - old).scaleb(kind.scale)) for new, old in zip(output, values, strict=False)]
    assert np.gcd.reduce(moved) == 5
    assert np.median(np.abs(moved)) < 5000


@pytest.mark.parametrize(
    ("kind", "start", "step", "steps"),
    [
        (pa.date32(), -9000, 1, 30_000),
        (pa.date64(), 0, DAY * 1000, 30_000),
        (pa.time32("s"), 0, 60, 1440),
        (pa.time64("ns"), 0, 1000, DAY * 10**6),
        (pa.duration("ms"), -(10**6), 250, 10**6),
        (pa.timestamp("s"), 1_700_000_040, 60, 10**6),
        (pa.timestamp("us", "Asia/Kolkata"), 17 * 10**14, 10**6, 10**8),
        (pa.timestamp("ns", "UTC"), 17 * 10**17, 1, 10**16),
    ],
)
def test_times_keep_type_range_and_resolution(rng, kind, start, step, steps):
    ticks = (start + step * rng.integers(0, steps, N)).astype(f"i{kind.byte_width}")
    encoding, output = round_trip(pa.array(ticks).view(kind))
    output = output.view(pa.from_numpy_dtype(ticks.dtype)).to_numpy()
    assert encoding.roles == {"x": "numeric"}
    assert np.gcd.reduce(output - start) == step
    assert ticks.min() <= output.min() < output.max() <= ticks.max()
    assert np.abs(output - ticks).max() < 0.01 * step * steps


def test_office_hours_and_working_days_are_kept(rng):
    days = np.busday_offset("2015-01-05", rng.integers(0, 2500, 2000))
    times = days.astype("M8[s]") + rng.integers(9 * 3600, 17 * 3600, len(days))
    output = at_ranks(round_trip(times)[0], even_ranks(20_000))
    assert set(pc.hour(output).to_pylist()) == set(range(9, 17))
    assert pc.max(pc.day_of_week(output)).as_py() == 4
    assert (np.diff(output.to_numpy()).astype(int) >= 0).all()
    assert np.is_busday(round_trip(days)[1].to_numpy(zero_copy_only=False)).all()


def test_a_sample_with_very_many_lumps_is_stored_in_bounded_space(rng):
    encoding, _ = round_trip(np.repeat(rng.normal(size=60_000), 3))
    assert len(stored_bytes(encoding)[1]) < 1_000_000


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [
        (lambda k: f"{k / 100:.2f}", r"^\d+\.\d\d$"),
        (str, r"^\d+$"),
        (lambda k: f"{k % 12 + 1}/{k % 27 + 1}/{1950 + k % 73}", r"^[1-9]\d?/[1-9]\d?/(19|20)\d\d$"),
        (lambda k: f"{k % 28 + 1}.3.2024 {k % 23}:{k % 59:02}", r"^[1-9]\d?\.3\.2024 \d\d?:\d\d$"),
        (lambda k: str(np.datetime64(k // 100, "D")), r"^\d{4}-\d\d-\d\d$"),
        (lambda k: f"{np.datetime64(k * 1000, 's')}Z", r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$"),
    ],
)
def test_text_that_spells_measurements_is_modelled_and_stays_text(rng, spell, pattern):
    encoding, output = round_trip([None, *map(spell, rng.gamma(2, 1e5, N).astype(int).tolist())])
    assert (encoding.roles, output.null_count) == ({"x": "numeric"}, 1)
    assert pc.all(pc.match_substring_regex(output, pattern)).as_py()


@pytest.mark.parametrize("role", [None, "numeric"])
def test_money_in_mixed_currencies_is_written_as_plain_numbers(rng, role):
    amounts = rng.gamma(2, 1500, N).round(2)
    encoding, output = round_trip([f"{'$€'[k % 2]}{a:,.2f}" for k, a in enumerate(amounts)], role=role)
    assert np.median(np.abs(output.cast(pa.float64()).to_numpy() - amounts)) < 5
    assert "plain numbers" in encoding.notices[0]
