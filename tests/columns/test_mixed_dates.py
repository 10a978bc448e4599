"""Dates stay dates however many spellings a column has, and a guess at their order is said."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark.columns import Encoding
from tests.columns.support import round_trip

ROWS = 1200
RANDOM = np.random.default_rng(4)
MOMENTS = pd.Timestamp("2016-01-01") + pd.to_timedelta(RANDOM.integers(0, 2000 * 86_400, ROWS), unit="s")
EARLY = pd.DatetimeIndex([moment.replace(day=moment.day % 12 + 1) for moment in MOMENTS])


def spelled(moments, formats):
    return [moment.strftime(formats[row % len(formats)]) for row, moment in enumerate(moments)]


def parsed(cells, format):
    return pd.to_datetime(pd.Series(cells), format=format, errors="coerce")


@pytest.mark.parametrize(
    "formats",
    [
        ["%Y-%m-%d", "%d/%m/%Y"],
        ["%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"],
        ["%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%B %d, %Y"],
        ["%Y%m%d", "%Y%m%d", "%Y-%m-%d"],
        ["%H:%M", "%I:%M %p"],
    ],
)
def test_each_spelling_keeps_its_share_and_each_row_its_time(formats):
    cells = spelled(MOMENTS, formats)
    encoding, column = round_trip(cells, "seen")
    assert encoding.roles == {"seen": "numeric"}
    assert not any("ambiguous" in notice for notice in encoding.notices)
    before, after = (
        pd.concat([parsed(texts, format) for format in dict.fromkeys(formats)], axis=1)
        for texts in (cells, column.to_pylist())
    )
    assert after.notna().any(axis=1).all()
    assert np.abs(after.notna().mean() - before.notna().mean()).max() < 0.08
    gaps = (after.bfill(axis=1)[0] - before.bfill(axis=1)[0]).abs()
    assert gaps.median() < (before[0].max() - before[0].min()) / 100


def test_a_spelling_that_cannot_be_written_gives_way_with_a_notice():
    encoding, column = round_trip(spelled(MOMENTS, ["%d/%m/%Y", "%Y-%m-%dT%H:%M:%S.250+01:00"]), "seen")
    assert parsed(column.to_pylist(), "%d/%m/%Y").notna().all()
    assert any("cannot be written again" in notice for notice in encoding.notices)


@pytest.mark.parametrize(
    "cells",
    [
        spelled(EARLY, ["%m/%d/%Y"]),
        spelled(EARLY, ["%m/%d/%Y", "%Y-%m-%d"]),
        spelled(MOMENTS, ["%m/%d/%Y", "%d/%m/%Y"]),
    ],
)
def test_an_open_order_of_day_and_month_is_said_and_can_be_given(cells):
    table = pa.table({"seen": cells})
    assert any("'seen' has ambiguous dates" in notice for notice in Encoding.fit(table).notices)
    for order, day in (("dmy", 5), ("mdy", 3)):
        encoding = Encoding.fit(table, date_order=order)
        assert not any("ambiguous" in notice for notice in encoding.notices)
        assert encoding.coders["seen"].read(pa.array(["05/03/2018"], pa.large_string()))[0].as_py().day == day


def test_birth_dates_in_two_spellings_get_dates_that_nobody_has():
    cells = spelled(MOMENTS[:200].normalize(), ["%Y-%m-%d", "%d/%m/%Y"])
    encoding, column = round_trip(cells, "dob")
    days = parsed(column.to_pylist(), "%Y-%m-%d").fillna(parsed(column.to_pylist(), "%d/%m/%Y"))
    assert encoding.roles == {"dob": "personal"}
    assert days.notna().all() and not days.isin(MOMENTS[:200].normalize()).any()
