"""Which numbers nudging moves, and how far."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ramark_spark import RamarkError, audit, mark, read_table, trace
from tests.simulated import simulated_table
from tests.tiers import full

ROWS = 2000
MEASURES = ["income", "score", "tenure", "spend"]


def beside_measures(**columns):
    return pa.table({**simulated_table(ROWS).select(MEASURES).to_pydict(), **columns})


def changed(table, result):
    copy = read_table(result.table)
    return {name for name in table.column_names if not copy[name].equals(table[name])}


def codes(random, rows=ROWS):
    def drawn(pool, skew=0):
        weights = np.arange(1.0, len(pool) + 1) ** -skew
        return random.choice(pool, rows, p=weights / weights.sum())

    moments = random.normal(1.6e9, 4e7, rows)
    minutes = random.normal(800, 200, rows).clip(0, 1439).astype(int)
    days = np.datetime64("2010-01-01") + random.normal(0, 900, rows).astype(int)
    dates = np.char.replace(days.astype(str), "-", "").astype(int)
    chapters = (random.choice(np.arange(10, 999), 60, replace=False)[:, None] + np.arange(10) / 10).ravel()
    return {
        "foreign key": random.integers(1, 900, rows),
        "foreign key with nulls": np.where(random.random(rows) < 0.1, np.nan, random.integers(1, 400, rows)),
        "key by popularity": drawn(np.arange(1, 3000), 0.8),
        "key by age": random.geometric(0.004, rows),
        "key in tens": 10 * random.integers(1, 500, rows),
        "postcode": drawn(random.integers(1000, 99_999, 400)),
        "postcode by population": drawn(random.integers(1000, 99_999, 900), 1),
        "postcode of one town": random.normal(60_640, 90, rows).astype(int),
        "flight number": drawn(random.exponential(1500, 500).astype(int)),
        "diagnosis": drawn(random.uniform(1, 999, 300).round(1), 0.7),
        "diagnosis in chapters": drawn(chapters),
        "diagnosis in 32 bits": drawn(random.uniform(1, 999, 300).round(2)).astype(np.float32),
        "epoch seconds": moments.astype(int),
        "epoch seconds with a fraction": moments.round(3),
        "epoch milliseconds or zero": np.where(random.random(rows) < 0.2, 0, moments * 1000),
        "births in epoch seconds": ((moments - 1.58e9) * 10).astype(int),
        "class numbers": (moments.astype(int) % 999_000 + 1000) / 1000,
        "spreadsheet days": moments / 86_400 + 25_569,
        "yyyymmdd": np.where(random.random(rows) < 0.1, 99_999_999, dates),
        "yymmdd": dates % 10**6,
        "hhmm": minutes // 60 * 100 + minutes % 60,
        "hh.mm": (minutes // 60 + minutes % 60 / 100).round(2),
        "year": random.normal(1950, 40, rows).round(),
        "telephone": drawn(random.integers(2_000_000, 9_999_999, 700)),
    }


def quantities(random, rows=ROWS):
    return {
        "invoice": random.lognormal(4, 1.3, rows).round(2),
        "cents": random.lognormal(8, 1, rows).astype(int),
        "headcount with nulls": np.where(random.random(rows) < 0.1, np.nan, random.gamma(4, 200, rows) // 1),
        "profit": random.normal(0, 5000, rows).astype(int),
        "price in hundreds": random.lognormal(12, 0.6, rows).round(-2),
        "angle": random.uniform(-3, 3, rows).astype(np.float32),
        "proportion": random.beta(2, 5, rows).round(3),
    }


@pytest.mark.parametrize("seed", [0, full(1)])
def test_values_tell_quantities_from_codes_under_meaningless_headings(seed, registry, tmp_path):
    random = np.random.default_rng(seed)
    wanted = quantities(random)
    kinds = codes(random) | wanted
    headings = {f"v{j}": kind for j, kind in enumerate(kinds)}
    table = pa.table({name: pa.array(kinds[kind], from_pandas=True) for name, kind in headings.items()})
    result = mark(table, registry, "acme", tmp_path / "copy.parquet", method="nudge", learn_rules=False)
    assert {headings[name] for name in changed(table, result)} == set(wanted)


def test_a_heading_rules_a_column_out_or_settles_a_doubt(registry, tmp_path):
    random = np.random.default_rng(0)
    keys = [
        "store_id",
        "Postleitzahl",
        "cod_tienda",
        "flightNo",
        "门店编号",
        "код товара",
        "product",
        "sales_area",
    ]
    amounts = ["unit_cost", "Betrag", "订单金额", "floor_area"]
    table = beside_measures(
        **{name: random.gamma(4, 200, ROWS).astype(int) for name in keys},
        **{name: random.integers(100, 900, ROWS) for name in (*amounts, "cost_centre")},
    )
    result = mark(table, registry, "acme", tmp_path / "copy.parquet", method="nudge")
    assert changed(table, result) == {*MEASURES, *amounts}


@pytest.mark.parametrize(("seed", "tolerance"), [full(0, 0.01), (1, 0.05), (2, 0.05), full(3, 0.3), (4, 1.0)])
def test_no_number_changes_by_more_than_a_share_of_itself(seed, tolerance, registry, tmp_path, request):
    if seed == 2:
        request.getfixturevalue("small_samples")
    random, rows = np.random.default_rng(seed), 4000

    def amounts(decimals):
        signs = random.choice([1, 0, -1], rows, p=[0.75, 0.1, 0.15])
        return (signs * random.lognormal(random.uniform(3, 5), random.uniform(1, 2.5), rows)).round(decimals)

    columns = {
        "total": amounts(2),
        "cents": (100 * amounts(2)).astype(np.int64),
        "fee": pa.array([Decimal(f"{value:.2f}") for value in amounts(2)], pa.decimal128(18, 2)),
        "tax": pa.array(amounts(3).astype(np.float32), mask=random.random(rows) < 0.1),
        "drift": random.normal(size=rows),
    }
    table = pa.table({"row_id": np.arange(rows), **columns})
    result = mark(table, registry, "acme", tmp_path / "copy.parquet", method="nudge", tolerance=tolerance)
    copy = read_table(result.table).sort_by("row_id")
    for name in columns:
        before, after = (np.nan_to_num(t[name].cast(pa.float64()).to_numpy()) for t in (table, copy))
        assert (after != before).any() and (np.abs(after - before) <= tolerance * np.abs(before)).all()
        assert np.array_equal(np.sign(before), np.sign(after))
        assert np.array_equal(np.sort(before), np.sort(after))


def test_a_coarse_column_of_an_equation_is_not_said_to_move(registry, tmp_path):
    random = np.random.default_rng(0)
    planned, delay = random.integers(0, 900, ROWS), random.lognormal(2.6, 1.5, ROWS).astype(int)
    table = beside_measures(plan_ref=planned, delay=delay, end_ref=planned + delay)
    result = mark(table, registry, "acme", tmp_path / "copy.parquet", method="nudge")
    assert changed(table, result) == set(result.tolerances) == set(MEASURES)


def test_a_column_that_the_user_adds_moves_and_makes_another_data_set(registry, tmp_path):
    table = beside_measures(lots=np.random.default_rng(0).integers(100, 900, ROWS))
    plain = mark(table, registry, "acme", tmp_path / "plain.parquet", method="nudge")
    added = mark(table, registry, "globex", tmp_path / "added.parquet", method="nudge", move="lots")
    assert (changed(table, plain), changed(table, added)) == ({*MEASURES}, {*MEASURES, "lots"})
    assert plain.dataset_id != added.dataset_id
    for result in (plain, added):
        assert [match.owner for match in trace(result.table, registry).matches] == [result.owner]
    assert trace(table, registry).verdict == "no_match"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"move": "salary"}, "move .* 'salary', and the table has no such column"),
        ({"move": 3}, "move takes names of columns, not 3"),
        ({"move": [None]}, "move takes names of columns, not None"),
        ({"move": "score", "protect": "score"}, "Both move and protect name 'score'"),
        ({"move": "score", "method": "withhold"}, 'for method="nudge"'),
        ({"move": "town"}, "'town'.* not a column of numbers"),
        ({"move": "floor"}, "'floor'.* too far apart"),
        ({"move": "phone"}, "'phone'.* looks personal"),
        ({"move": "gross"}, "'gross'.* ties it to other columns"),
    ],
)
def test_a_column_that_cannot_be_added_is_refused(options, cause, registry, tmp_path):
    random = np.random.default_rng(0)
    net, tax = random.integers(100, 90_000, (2, ROWS))
    table = beside_measures(
        town=random.choice(["Ely", "Rye"], ROWS), floor=random.integers(1, 6, ROWS), net=net, tax=tax,
        gross=net + tax, phone=random.integers(447_700_000_000, 447_799_999_999, ROWS),
    )  # fmt: skip
    with pytest.raises(RamarkError, match=cause):
        mark(table, registry, "acme", tmp_path / "copy", **{"method": "nudge"} | options)
    assert not (tmp_path / "copy").exists()


def test_an_audit_takes_the_added_columns_only_for_a_table():
    with pytest.raises(RamarkError, match=r"'region'.* not a column of numbers"):
        audit(simulated_table(500), method="nudge", move="region")
    with pytest.raises(RamarkError, match="for auditing a table"):
        audit("loans.model", simulated_table(500), move="income")


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        (["income"], "does. The table is too narrow to mark.$"),
        (["income", "region"], r'does. You can use method="withhold".$'),
        (["income", "lots"], r"does. You can give move any of 'lots' that is a quantity, or use"),
    ],
)
def test_a_refusal_advises_only_what_could_help(columns, advice, registry, tmp_path):
    lots = pa.array(np.random.default_rng(0).integers(100, 900, ROWS))
    table = simulated_table(ROWS).append_column("lots", lots).select(columns)
    with pytest.raises(RamarkError, match=advice):
        mark(table, registry, "acme", tmp_path / "copy", method="nudge")


def test_the_command_says_what_it_left_and_adds_a_column(ramark, registry, tmp_path):
    random = np.random.default_rng(0)
    table = beside_measures(lots=random.integers(100, 900, ROWS), zip=random.integers(1000, 9000, ROWS))
    pq.write_table(table, tmp_path / "source.parquet")
    command = ["mark", tmp_path / "source.parquet", "--registry", registry, "--owner", "acme"]
    command += ["--method", "nudge", "--protect", "spend", "--out"]
    text = ramark(*command, tmp_path / "plain").out
    assert "None changed by more than 5% of itself. Only whole columns keep their totals." in text
    assert "Numbers left as they are: lots, zip. If one is a quantity, --move COLUMN" in text
    result = ramark(*command, tmp_path / "added", "--move", "lots", "--json").json
    assert (result["unmoved_columns"], result["relative_tolerance"]) == (["zip"], 0.05)


@pytest.mark.parametrize(
    ("rows", "options", "step"),
    [
        (60, {}, "Try a larger share."),
        (60, {"share": 0.5}, "It needs more rows or more usable columns."),
        (200, {"method": "nudge"}, "Try a larger tolerance."),
        (1000, {"method": "nudge", "move": ["score", "spend"]}, "which can use more of its columns."),
        (1000, {"method": "nudge", "move": ["score", "spend"], "protect": "region"}, "a larger tolerance."),
    ],
)
def test_the_advice_on_a_faint_mark_goes_in_no_circle(rows, options, step, registry, tmp_path):
    table = simulated_table(rows).select(["score", "spend", "region"]).to_pandas()
    table.loc[110:, ["score", "spend"]] = np.nan  # so that more rows make the mark no stronger
    advice = mark(table, registry, "acme", tmp_path / "copy.parquet", **options).advice
    assert "too small or too narrow" in advice and advice.endswith(step) and "nudge" not in advice
