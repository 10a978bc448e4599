from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.auditing import edits
from ramark_spark.auditing.columns import floats
from ramark_spark.errors import RamarkError

ROWS = 2000


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    return pa.table(
        {
            "wide": random.normal(5, 100, ROWS),
            "holes": pa.array(random.normal(size=ROWS), mask=random.random(ROWS) < 0.2),
            "count": pa.array(random.integers(0, 256, ROWS), pa.uint8()),
            "money": [Decimal(int(cents)) / 100 for cents in random.integers(0, 9999, ROWS)],
            "empty": pa.nulls(ROWS, pa.float64()),
            "label": random.choice(["a", "b"], ROWS),
        }
    )


SEEDED = [
    (edits.uniform_noise, [0.3]),
    (edits.gaussian_noise, [0.3]),
    (edits.change_units, []),
    (edits.delete_rows, [0.5]),
    (edits.insert_rows, [0.5]),
    (edits.delete_columns, [0.5]),
    (edits.filter_rows, [0.5]),
    (edits.gaussian_copula, []),
]


@pytest.mark.parametrize(("edit", "arguments"), SEEDED)
def test_an_edit_depends_on_its_seed_alone(table, edit, arguments):
    first = edit(table, *arguments, seed=1)
    assert first.equals(edit(table, *arguments, seed=1))
    assert not all(first.equals(edit(table, *arguments, seed=seed)) for seed in range(2, 6))


def test_noise_is_in_deviations_and_spares_nulls_text_and_kept_columns(table):
    noisy = edits.uniform_noise(table, 0.3, keep=["money"])
    moves = (floats(noisy["wide"]) - floats(table["wide"])) / floats(table["wide"]).std()
    assert 0.29 < moves.max() <= 0.3
    assert -0.3 <= moves.min() < -0.29
    assert noisy["holes"].is_null().equals(table["holes"].is_null())
    assert noisy.select(["money", "empty", "label"]).equals(table.select(["money", "empty", "label"]))
    assert pa.types.is_integer(noisy["count"].type)
    assert floats(noisy["count"]).min() < 0  # and has not wrapped around


def test_inserted_rows_lie_within_a_deviation_of_the_mean(table):
    grown, old = edits.insert_rows(table, 1.0), floats(table["wide"])
    new = np.setdiff1d(floats(grown["wide"]), old)
    assert len(grown) == 2 * len(new) == 2 * ROWS
    assert 0.99 < np.abs(new - old.mean()).max() / old.std() <= 1


def test_rounding_clipping_and_units(table):
    values = floats(table["wide"])
    assert np.array_equal(floats(edits.round_values(table, -1)["wide"]), values.round(-1))
    clipped = floats(edits.clip_tails(table, 0.05)["wide"])
    assert np.mean(clipped != values) == pytest.approx(0.1, abs=0.002)
    converted = floats(edits.change_units(table)["count"])
    assert np.corrcoef(converted, floats(table["count"]))[0, 1] == pytest.approx(1)


def test_deletions_and_filters_leave_what_was_asked(table):
    assert len(edits.delete_rows(table, 0.9)) == ROWS // 10
    assert edits.delete_columns(table, 1.0, keep=["label"]).column_names == ["label"]
    kept = floats(edits.filter_rows(table, column="wide")["wide"])
    assert len(kept) == ROWS // 2
    assert kept.min() > np.median(floats(table["wide"]))


@pytest.mark.parametrize(("available", "expected"), [(9000, 5000), (4000, 5000), (400, 500)])
def test_dilution_reaches_its_share_however_many_other_rows_there_are(available, expected):
    mixed = edits.dilute(pa.table({"x": np.ones(1000)}), pa.table({"x": np.zeros(available)}), 0.2)
    assert len(mixed) == expected
    assert floats(mixed["x"]).mean() == pytest.approx(0.2)


def test_a_gaussian_copula_keeps_values_and_correlation_but_not_a_curve(table):
    wide = floats(table["wide"])
    source = table.append_column("line", pa.array(-wide)).append_column("curve", pa.array((wide - 5) ** 2))
    copy = edits.gaussian_copula(source)
    assert copy.schema == source.schema
    assert all(set(copy[name].to_pylist()) <= set(source[name].to_pylist()) for name in source.column_names)
    assert copy["holes"].null_count == pytest.approx(table["holes"].null_count, rel=0.2)
    wide, line, curve = (floats(copy[name]) for name in ("wide", "line", "curve"))
    assert np.corrcoef(wide, line)[0, 1] < -0.99
    assert abs(np.corrcoef((wide - 5) ** 2, curve)[0, 1]) < 0.1


def test_a_cut_pool_draws_on_every_owner():
    pooled = edits.pool([pa.table({"owner": [owner] * 900}) for owner in range(3)], rows=900)
    assert np.bincount(pooled["owner"]) == pytest.approx([300] * 3, abs=40)


def test_nonsense_is_refused(table):
    with pytest.raises(RamarkError, match="share must be"):
        edits.delete_rows(table, 90)
    with pytest.raises(RamarkError, match="rho must be"):
        edits.uniform_noise(table, float("nan"))
    with pytest.raises(RamarkError, match="number column"):
        edits.filter_rows(table, column="label")
