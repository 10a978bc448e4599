"""A table with few spare digits makes the most of them."""

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.profile.origin import OfModel
from ramark_spark.profile.profile import Column, Profile
from ramark_spark.schemes.spread.layers.digits import fitting
from ramark_spark.schemes.spread.layers.digits.code import BITS, Digits, Located
from ramark_spark.schemes.spread.layers.digits.embedding import DigitWriter
from ramark_spark.schemes.spread.layers.digits.layer import DigitsLayer
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.views import in_memory

ROWS, KEY = 32_768, np.random.default_rng(5).bytes(BITS // 8)


def table_of(steps, rows=ROWS, seed=0):
    """One amount for each number of `steps`, and then five counts with no digits to spare."""
    random = np.random.default_rng(seed)
    sizes = {f"amount{j}": each for j, each in enumerate(steps)} | {f"count{j}": 40 for j in range(5)}
    return pa.table({name: random.integers(0, size, rows) * 1.0 for name, size in sizes.items()})


def fitted(table):
    """Return a profile with the digits that a model would get, had it drawn these rows under no rule."""
    values, trial = [column.to_numpy() for column in table.columns], table[:4096]
    columns = [Column.of(name, own) for name, own in zip(table.column_names, values, strict=True)]
    profile = Profile.build(columns, values, list(range(len(values))))

    def rewritten(numbers):
        return [column.to_numpy() for column in with_numbers(trial, numbers).columns]

    return DigitsLayer().fitted(profile, OfModel(len(table), [], values, trial, rewritten))


def with_numbers(table, numbers):
    kept = {name: np.where(np.isnan(new), table[name], new) for name, new in numbers.items()}
    return pa.table({name: kept.get(name, table[name]) for name in table.column_names})


def digits_of(profile):
    return Digits.from_arrays(profile.layers["digits"])


def released(profile, table):
    digits = digits_of(profile)
    return with_numbers(table, DigitWriter(digits, profile.columns, digits.code(KEY)).rewrite(table))


def bits_a_row(profile, table, kept):
    """Return how many bits a row of these columns holds: its votes' agreement with the code."""
    digits, cells = digits_of(profile), [column.cells for column in profile.columns]
    located = Located.of({j: table[j].to_numpy() for j in kept}, cells, len(table))
    placed = (digits.placed(column, located) for column in digits.among(located))
    return sum((each.votes * digits.code(KEY)[each.bits]).sum() for each in placed) / len(table)


def test_any_one_other_column_reads_some_of_a_numbers_levels():
    profile = fitted(table_of([100_000]))
    leak = released(profile, table_of([100_000], 2000, seed=1))
    whole = bits_a_row(profile, leak, range(6))
    assert whole > 7 and bits_a_row(profile, leak, [0]) == 0
    for partner in range(1, 6):
        assert bits_a_row(profile, leak, [0, partner]) == pytest.approx(whole / 5, rel=0.15)


@pytest.mark.parametrize("steps", [100_000, 1500])
def test_small_partners_do_not_crowd_rows_onto_few_values(steps):
    before = table_of([steps], 200_000, seed=1)
    counts = (
        np.unique(t[0], return_counts=True)[1] for t in (before, released(fitted(table_of([steps])), before))
    )
    by_chance, meetings = (each @ (each - 1) for each in counts)
    assert meetings < 1.6 * by_chance


def test_columns_with_digits_do_not_lean_on_each_other():
    profile = fitted(table_of([2000] * 3))
    leak = released(profile, table_of([2000] * 3, 2000, seed=1))
    alone = [bits_a_row(profile, leak, [j, *range(3, 8)]) for j in range(3)]
    assert sum(alone) == pytest.approx(bits_a_row(profile, leak, range(8))) and min(alone) > 2


def test_a_table_with_ample_bits_keeps_one_context_and_its_cells():
    profile, before = fitted(table_of([100_000] * 3)), table_of([100_000] * 3, 2000, seed=1)
    assert {column.turns for column in digits_of(profile).columns} == {1}
    cells = profile.columns[0].cells
    assert np.array_equal(*(cells.locate(t[0].to_numpy()) for t in (before, released(profile, before))))


def test_blocks_span_two_cells_where_ten_rows_need_it(monkeypatch):
    def source(rows, seed):
        table = table_of([1000, 1000], rows, seed)
        return with_numbers(table, {"amount0": np.where(np.arange(rows) % 10, np.nan, 500)})

    profile, before = fitted(source(ROWS, 0)), source(20_000, 1)
    leak = released(profile, before)
    monkeypatch.setattr(fitting, "_NEEDED_BITS", 0)
    narrow = fitted(source(ROWS, 0))
    assert bits_a_row(profile, leak, range(7)) > 1.2 * bits_a_row(narrow, released(narrow, before), range(7))
    old, new = before[0].to_numpy(), leak[0].to_numpy()
    cells = profile.columns[0].cells
    assert np.abs(cells.locate(old).astype(int) - cells.locate(new)).max() == 1
    assert np.abs(old - new).max() <= 0.05 * old.std()
    assert np.array_equal(old == 500, new == 500)


def test_a_glimpse_that_agrees_no_more_than_luck_might_does_not_stand_in_for_the_table():
    profile = fitted(table_of([1000, 1000]))
    needle = released(profile, table_of([1000, 1000], 3000, seed=1))
    table = pa.concat_tables([needle, table_of([1000, 1000], 90_000, seed=2)]).combine_chunks()
    found = match_all(in_memory(table), [profile], lambda each: each)[0][0][1]
    evidence = DigitsLayer().evidence(found, [None])
    assert 3 <= evidence.agreement < 6
    signs = evidence.signs[0]
    assert signs @ digits_of(profile).code(KEY)[:BITS] / np.linalg.norm(signs) > 15
