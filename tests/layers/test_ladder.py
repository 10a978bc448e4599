"""A column's spare digits: moves within blocks keep its shares and formats, and places can be read back."""

import numpy as np
import pytest

from ramark_spark.profile.profile import Column
from ramark_spark.schemes.spread.layers.digits.code import gray_signs
from ramark_spark.schemes.spread.layers.digits.ladder import Ladder

ROWS, DAY = 60_000, 86_400


def clock(random):
    minutes = (random.beta(4, 4, ROWS) * 1440).astype(int)
    return minutes // 60 * 100 + minutes % 60


def sometimes(random, share, these, others):
    return np.where(random.random(ROWS) < share, these, others)


def weekdays(random):
    return (random.integers(0, 9000, ROWS) * 7 + random.integers(0, 5, ROWS)) * DAY


def amounts(random):
    return random.lognormal(8, 1, ROWS).round(2)


COLUMNS = {
    "full precision": (lambda r: r.normal(size=ROWS), lambda v: v > 0),
    "float32": (
        lambda r: r.normal(5, 1, ROWS).round(4).astype(np.float32),
        lambda v: np.abs(v - v.round(4)) < 1e-6,
    ),
    "cents": (amounts, lambda v: v == v.round(2)),
    "steps of five": (lambda r: (r.normal(0, 9000, ROWS) // 5) * 5, lambda v: v % 5 == 0),
    "halves": (lambda r: r.normal(0, 9000, ROWS) // 1 + 0.5, lambda v: v % 1 == 0.5),
    "often whole": (lambda r: sometimes(r, 0.3, amounts(r).round(), amounts(r)), lambda v: v % 1 == 0),
    "often hundreds": (lambda r: sometimes(r, 0.2, amounts(r).round(-2), amounts(r)), lambda v: v % 100 == 0),
    "ends in 99": (
        lambda r: sometimes(r, 0.5, (amounts(r) // 1 + 0.99).round(2), amounts(r)),
        lambda v: np.rint(v * 100) % 100 == 99,
    ),
    "small masses": (
        lambda r: sometimes(r, 0.01, r.choice([1234.56, 2500.01, 4321.0], ROWS), amounts(r)),
        lambda v: v == 2500.01,
    ),
    "clock times": (clock, lambda v: v % 100 < 60),
    "weekdays": (weekdays, lambda v: v // DAY % 7 < 5),
    "a void": (
        lambda r: sometimes(r, 0.501, r.uniform(0, 100, ROWS), r.uniform(101, 200, ROWS)),
        lambda v: (v < 100) | (v > 101),
    ),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_moves_keep_cells_shares_and_formats_and_say_where_they_went(kind):
    (make, has_trait), random = COLUMNS[kind], np.random.default_rng(0)
    reference, values = (make(random).astype(np.float64) for _ in range(2))
    cells, width = Column.of("x", reference).cells, 0.025 * reference.std()
    ladder = Ladder.fit(reference, cells, width)
    share, count = has_trait(values).sum(), len(values)
    others = has_trait(values[~ladder.has(values, cells.locate(values))]).sum()
    values = values[ladder.has(values, cells.locate(values))]
    piece, block, _, _ = ladder.locate(values, cells.locate(values))
    aims = random.random(len(values))
    moved = ladder.moved(values, piece, block + aims)
    stays, moved = np.isnan(moved), np.where(np.isnan(moved), values, moved)
    assert stays.mean() < 0.01

    assert np.mean(moved != values) > 0.5
    assert np.abs(moved - values).max() <= 3 * width
    assert np.array_equal(cells.locate(moved), cells.locate(values))
    assert others + has_trait(moved).sum() == pytest.approx(
        share, abs=5 * (share * (1 - share / count)) ** 0.5
    )
    _, again, low, high = ladder.locate(moved, cells.locate(moved))
    is_read_back = (again == block) & (low - 1e-6 <= aims) & (aims <= high + 1e-6)
    assert is_read_back.mean() > (0.7 if kind == "often whole" else 0.97)  # short runs lack some remainders


@pytest.mark.parametrize(
    "values", [np.arange(5000.0) % 200, np.zeros(50), np.full(50, np.nan), np.arange(3.0)]
)
def test_a_coarse_column_has_no_spare_digits(values):
    assert Ladder.fit(values, Column.of("x", values).cells, 10.0) is None


def test_the_signs_are_the_means_of_the_gray_code():
    places = np.arange(1024)
    bits = 2.0 * ((places ^ places >> 1) >> np.arange(9, -1, -1)[:, None] & 1) - 1
    for low, high in np.sort(np.random.default_rng(0).choice(1025, (100, 2), replace=False)):
        signs = gray_signs(np.array([low / 1024]), np.array([high / 1024]), 10)
        np.testing.assert_allclose(signs[:, 0], bits[:, low:high].mean(axis=1), atol=1e-9)
