"""Each kind of rule is learned, stored, and met by construction. No network is needed to show that."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import data
from ramark_spark import RamarkError, TableError
from ramark_spark.columns import Encoding
from ramark_spark.rules import RuledEncoding
from tests.rules import tables
from tests.rules.tables import KINDS, ROWS, arrow, broken_rows, ruled, texts, worst_rows


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_is_learned_and_met_even_by_a_network_that_knows_nothing(kind):
    frame, rules, holds = kind(np.random.default_rng(0))
    encoding = ruled(frame)
    assert texts(encoding) >= rules
    assert not any(
        broken_rows(rule, arrow(frame)).any() for rule in rules if kind is not tables.dates_as_text
    )

    stored, arrays = encoding.rules_state()
    loaded = RuledEncoding.from_state(encoding.columns, json.loads(json.dumps(stored)), arrays)
    rows = worst_rows(loaded, frame)
    assert rows == worst_rows(encoding, frame)
    assert rows.schema == encoding.schema
    assert np.mean(holds(rows.to_pandas())) == 1
    assert np.mean(holds(worst_rows(ruled(frame, learn=False), frame).to_pandas())) < 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_what_fit_prints_can_be_declared(kind):
    frame, rules, holds = kind(np.random.default_rng(1))
    assert np.all(holds(worst_rows(ruled(frame, *sorted(rules), learn=False), frame).to_pandas()))


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        (tables.deliveries, "ordered"),
        (tables.decimals, "gross"),
        (tables.order_lines, "amount"),
        (tables.hierarchy, "aisle"),
    ],
)
def test_a_few_exceptions_are_borne_and_many_are_not(kind, column):
    frame, rules, _ = kind(np.random.default_rng(2))
    rules = {rule for rule in rules if column in rule}
    for spoilt, learned in ((8, True), (200, False)):
        dirty = frame.copy()
        dirty.loc[: spoilt - 1, column] = frame[column].to_numpy()[-spoilt:]
        found = {entry.rule.text: entry.exceptions for entry in ruled(dirty).rules}
        assert rules & found.keys() == (rules if learned else set())
        assert not learned or all(0 < found[rule] <= spoilt for rule in rules)


def test_gaps_keep_their_size_and_a_far_sentinel_stays():
    frame, _, _ = tables.nights(np.random.default_rng(0))
    frame = frame.drop(columns="nights")
    frame.loc[:7, "check_out"] = pd.Timestamp("2199-12-31")
    rows = worst_rows(ruled(frame), frame, ROWS).to_pandas()
    is_open = rows.check_out == pd.Timestamp("2199-12-31")
    assert is_open.sum() == 8
    assert set((rows.check_out - rows.check_in)[~is_open].dt.days) == set(range(1, 30))


@pytest.mark.slow
def test_relations_are_found_among_two_hundred_columns_with_nulls():
    random = np.random.default_rng(0)
    values = random.normal(size=(ROWS, 200)) + random.normal(size=(ROWS, 1))
    frame = pd.DataFrame(values.round(2)).add_prefix("x")
    frame["x7"] = frame[[f"x{j}" for j in range(20, 200, 20)]].sum(axis=1).round(2)
    frame["x150"] = (frame.x3 * frame.x199).round(4)
    frame["x90"] = frame.x90.mask(random.random(ROWS) < 0.5)
    assert texts(ruled(frame)) == {
        "x7 = " + " + ".join(f"x{j}" for j in range(20, 200, 20)),
        "x150 = x3 * x199",
    }


def independent_column(random, rows):
    scale, share = 10.0 ** random.integers(-1, 4), random.choice([0.002, 0.02, 0.2, 0.5, 0.98])
    makers = [
        lambda: (random.normal(random.choice([0, 3, 50]), 1, rows) * scale).round(2),
        lambda: random.lognormal(0, 2, rows) * scale,
        lambda: random.poisson(random.choice([0.05, 2, 40]), rows),
        lambda: random.random(rows) < share,
        lambda: (random.random(rows) < share) * 1,
        lambda: np.where(random.random(rows) < share, random.random(rows).round(2), 0),
        lambda: np.char.add("k", (random.zipf(1.5, rows) % random.choice([3, 30, 300])).astype(str)),
        lambda: (
            tables.START
            + pd.to_timedelta(random.integers(0, 30 * scale, rows) + random.choice([0, 400]), "D")
        ),
    ]
    column = pd.Series(makers[random.integers(len(makers))]())
    return (
        column.mask(random.random(rows) < share) if random.random() < 0.3 and column.dtype != bool else column
    )


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from([60, 300, 2000]), st.integers(2, 24))
def test_no_rule_is_claimed_on_independent_columns(seed, rows, columns):
    random = np.random.default_rng(seed)
    assert (
        texts(ruled(pd.DataFrame({f"c{j}": independent_column(random, rows) for j in range(columns)})))
        == set()
    )


@pytest.mark.slow
def test_many_rare_flags_make_no_group():
    flags = np.random.default_rng(0).random((ROWS, 120)) < 0.01
    assert texts(ruled(pd.DataFrame(flags).add_prefix("f"))) == set()


@pytest.fixture(scope="module")
def visits():
    """Sixty people, who keep their e-mail address, town and measurements from visit to visit."""
    random = np.random.default_rng(0)
    people = pd.DataFrame(random.normal(100, 20, (60, 3)).round(1), columns=["height", "weight", "waist"])
    people["email"] = [f"person{n}@example.org" for n in range(60)]
    people["town"] = [f"t{n}" for n in np.r_[np.arange(58) % 8, 8, 9]]
    people["county"] = [f"c{int(town[1:]) % 3}" for town in people.town]
    return people.loc[people.index.repeat(30)].assign(pulse=random.normal(70, 9, 1800).round(1))


def test_no_rule_carries_a_person_into_the_model(visits):
    assert not any(
        word in rule for rule in texts(ruled(visits)) for word in ("email", "height", "weight", "waist")
    )
    (entry,) = ruled(visits, "town -> county", learn=False).rules
    assert entry.lookup.columns[0].to_pylist() == [
        f"t{n}" for n in range(8)
    ]  # t8 and t9 have one person each


@pytest.mark.parametrize(
    ("rule", "message"),
    [("email -> town", "made-up values"), ("height -> weight", "list of people"), ("nope > 1", "no column")],
)
def test_a_rule_that_would_is_refused(visits, rule, message):
    with pytest.raises(RamarkError, match=message):
        ruled(visits, rule)


def test_a_declared_rule_that_the_table_breaks_counts_the_rows():
    frame, _, _ = tables.part_payments(np.random.default_rng(0))
    frame.loc[:2, "paid"] = 1e6
    with pytest.raises(TableError, match="'paid <= billed' in 3 rows of the 2,000"):
        ruled(frame, "paid <= billed")


@pytest.mark.slow
@pytest.mark.data
@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("adult", {"education -> education_num"}),
        ("nyc_taxis", {"pickup <= dropoff", "pickup_zone -> pickup_borough", "fare <= total"}),
        (
            "nycflights13",
            {
                "dep_time = clock(sched_dep_time, dep_delay, 2400)",
                "arr_time = clock(sched_arr_time, arr_delay, 2400)",
                "sched_dep_time = 100 * hour + minute",
                "time_hour -> month, day, hour",
                "origin, dest -> distance",
            },
        ),
    ],
)
def test_the_real_tables_rules_are_learned(real_data, name, rules):
    table = data.load(name, real_data).train[:60_000]
    assert texts(RuledEncoding.fit(table, Encoding.fit(table))) >= rules
