"""Numbers and times that a column writes in a form of its own keep that form, and words keep their share."""

import re
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark.tables.numbers import number_reader
from tests.columns.support import at_ranks, even_ranks, round_trip, stored_bytes

N = 800


def moments(rng):
    return pd.Timestamp("1985-01-01") + pd.to_timedelta(rng.integers(0, 12 * 10**8, N), unit="s")


@pytest.mark.parametrize(
    ("form", "takes_mark"),
    [
        *((form, True) for form in ("%Y%m%d", "%Y%m", "%Y%m%d%H%M%S", "%d %b %Y", "%B %d, %Y", "%H%M")),
        *((form, False) for form in ("%d%m%Y", "%m%d%Y", "%d%m%y", "%H:%M", "%H:%M:%S", "%I:%M %p")),
        *((form, False) for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%B %Y", "%YM%m")),
    ],
)
def test_dates_and_times_in_text_stay_valid_and_near_their_rows(rng, form, takes_mark):
    source = list(moments(rng).strftime(form))
    encoding, output = round_trip([*source, None])
    assert (encoding.numeric, encoding.unordered) == (["x"], [] if takes_mark else ["x"])
    assert output[-1].as_py() is None
    spread = at_ranks(encoding, even_ranks(3000)).to_pylist()
    assert all(datetime.strptime(cell, form).strftime(form) == cell for cell in spread)
    old, new = (pd.to_datetime(cells, format=form) for cells in (source, output.to_pylist()[:-1]))
    assert np.median(np.abs(new - old)) < (old.max() - old.min()) / 100


@pytest.mark.parametrize("kind", [pa.int64(), pa.int32(), pa.float64()], ids=str)
@pytest.mark.parametrize(
    ("name", "form"), [("x", "%Y%m%d"), ("x", "%d%m%Y"), ("x", "%Y%m"), ("time", "%H%M")]
)
def test_dates_packed_into_numbers_stay_valid_beside_their_sentinel(rng, kind, name, form):
    source = pa.array([*moments(rng).strftime(form).astype(int), *[99_999_999] * 40]).cast(kind)
    output = round_trip(source, name)[1].to_pylist()
    assert output[N:] == [99_999_999] * 40
    width = len(datetime(2000, 1, 1).strftime(form))
    packed = [f"{int(number):0{width}}" for number in output[:N]]
    assert all(datetime.strptime(cell, form).strftime(form) == cell for cell in packed)


def test_clock_times_keep_their_case_and_their_missing_zero(rng):
    source = [f"{m.hour % 12 or 12}:{m:%M%p}".lower() for m in moments(rng)]
    assert all(
        re.fullmatch(r"(1[012]|[1-9]):[0-5]\d[ap]m", cell) for cell in round_trip(source)[1].to_pylist()
    )


@pytest.mark.parametrize(
    "store",
    [
        pa.array,
        lambda days: pa.array(days.date),
        lambda days: pa.array(days.tz_localize("Europe/Paris")),
        lambda days: pa.array(days.strftime("%Y-%m-%d")),
        lambda days: pa.array(days.strftime("%Y%m%d").astype(int)),
    ],
)
@pytest.mark.parametrize("frequency", ["MS", "ME", "QS"])
def test_month_starts_month_ends_and_quarters_stay_so(rng, store, frequency):
    days = pd.date_range("1950-01-01", "2020-12-31", freq=frequency)
    encoding, _ = round_trip(store(days[rng.integers(len(days), size=400)]))
    assert encoding.unordered == []
    assert set(at_ranks(encoding, even_ranks(2000)).to_pylist()) <= set(store(days).to_pylist())


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [
        (lambda v: f"${abs(v):,.2f}", r"\$\d{1,3}(,\d{3})*\.\d\d"),
        (lambda v: f"{v / 100:.1f}%", r"-?\d+\.\d%"),
        (lambda v: f"{abs(v) / 100:.0f} %", r"\d+ %"),
        (lambda v: f"{v:,.2f} €".translate({44: ".", 46: ","}), r"-?\d{1,3}(\.\d{3})*,\d\d €"),
        (lambda v: f"£{v:.2f}" if v >= 0 else f"(£{-v:.2f})", r"£\d+\.\d\d|\(£\d+\.\d\d\)"),
        (lambda v: f"USD {abs(v):,.0f}", r"USD \d{1,3}(,\d{3})*"),
    ],
)
def test_money_and_percentages_keep_their_form_and_can_be_traced(rng, spell, pattern):
    source = pa.array([spell(value) for value in rng.normal(2000, 3000, N)])
    encoding, output = round_trip(source)
    assert (encoding.numeric, encoding.unordered) == (["x"], [])
    assert all(re.fullmatch(pattern, cell) for cell in output.to_pylist())
    assert np.corrcoef(number_reader(source)(source), number_reader(output)(output))[0, 1] > 0.99


@pytest.mark.parametrize(
    "spell", ["{:.2f}".format, "{:.0f}".format, "${:.2f}".format, lambda v: str(np.datetime64(int(v), "D"))]
)
def test_words_among_numbers_keep_their_rows_and_a_rare_one_is_withheld(rng, spell):
    words = ["<0.5"] * 80 + ["n/a"] * 30 + ["refused"] * 3 + [""] * 5 + [None] * 9
    encoding, output = round_trip([*words, "ask Dr Quill", *map(spell, rng.lognormal(7, 1, N))])
    output = output.to_pylist()
    assert output[: len(words)] == words
    assert all(re.fullmatch(r"[$\d.-]+", cell) for cell in output[len(words) :])
    assert (encoding.numeric, encoding.unordered, encoding.real_words) == (["x"], [], ["x"])
    assert b"Quill" not in b"".join(stored_bytes(encoding))


def test_a_column_that_is_half_words_takes_no_mark(rng):
    encoding, _ = round_trip(["refused"] * N + [f"{value:.2f}" for value in rng.lognormal(7, 1, N)])
    assert encoding.unordered == ["x"]


def test_sentinels_keep_their_share_and_nothing_falls_between_them_and_the_values(rng):
    values = np.r_[rng.normal(50, 10, N).round(1), [-999] * 100, [9999] * 100]
    output = at_ranks(round_trip(values)[0], even_ranks(10_000)).to_numpy()
    assert (output == -999).mean() == (output == 9999).mean() == 0.1
    assert ((output > 0) & (output < 100)).mean() == 0.8


@pytest.mark.parametrize("name", ["x", "wait_time_seconds", "year"])
def test_small_numbers_are_not_taken_for_clock_times(rng, name):
    encoding, _ = round_trip(rng.integers(2000, 2040, N), name)
    assert encoding.coders[name].read(pa.array([2024])).to_pylist() == [2024]
