"""People who recur are found, counted and blurred, and keys repeat as they did."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist

from ramark_spark.columns import Encoding
from ramark_spark.errors import TableError
from tests.columns.support import at_ranks, even_ranks, fitted, rebuilt, round_trip, stored_bytes

N = 3000
FIXED = [f"m{j}" for j in range(6)]


def visits(rng, people, decimals=3, key="patient_id"):
    own = (rng.normal(size=(people, 6)) @ rng.normal(size=(6, 6))).round(decimals)
    who = rng.permutation(N) % people
    table = pd.DataFrame(own[who], columns=FIXED).assign(reading=(own[who, 0] + rng.normal(0, 3, N)).round(1))
    return own, table.assign(**{key: [f"P{k:04}" for k in who]}) if key else table


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()


@pytest.mark.parametrize(
    ("people", "decimals", "key"),
    [
        (40, 3, "patient_id"),
        (400, 3, "patient_id"),
        (40, 3, None),
        (400, 1, None),
        (1500, 2, None),
        (40, 3, "x"),
    ],
)
def test_what_training_sees_is_no_nearer_to_the_people_than_to_strangers(rng, people, decimals, key):
    own, frame = visits(rng, people, decimals, key)
    encoding = fitted(arrow(frame))
    assert (encoding.individuals, encoding.fixed_per_entity[:6]) == (people, FIXED)
    output = rebuilt(encoding, arrow(frame)).to_pandas()
    assert not key or set(output[key]).isdisjoint(frame[key])
    strangers = rng.multivariate_normal(own.mean(axis=0), np.cov(own.T), N)
    nearest = [
        cdist(rows, own, "seuclidean", V=own.var(axis=0)).min(axis=1) for rows in (output[FIXED], strangers)
    ]
    assert np.quantile(nearest[0], 0.05) > 0.8 * np.quantile(nearest[1], 0.05)
    assert np.abs(output[FIXED].corr() - frame[FIXED].corr()).max(axis=None) < 0.2
    # A link to a column that varies survives only between crowds, so it weakens, and most with few people.
    assert output.m0.corr(output.reading) > (0.25 if people == 40 else 0.75) * frame.m0.corr(frame.reading)


def test_a_few_regulars_are_found_among_people_seen_once(rng):
    people = rng.normal(size=(2400, 6)).round(3)
    rows = people[np.r_[np.arange(2400), np.arange(600) % 10]]
    encoding = fitted(arrow(pd.DataFrame(rows, columns=FIXED).assign(reading=rng.normal(size=N))))
    assert (encoding.individuals, encoding.fixed_per_entity) == (2400, FIXED)


def test_measurements_that_waver_a_little_are_blurred_too(rng):
    _, frame = visits(rng, 100)
    frame[FIXED] += rng.normal(0, 0.02, (N, 6))
    assert fitted(arrow(frame)).fixed_per_entity == FIXED


def test_coarse_traits_show_people_without_any_key(rng):
    people = pd.DataFrame(
        {
            "age": rng.integers(18, 90, 200),
            "height": rng.normal(170, 9, 200).round(),
            "weight": rng.normal(75, 12, 200).round(),
            "sex": rng.choice(["f", "m"], 200),
        }
    )
    frame = people.iloc[rng.integers(200, size=N)].assign(pulse=rng.integers(50, 110, N))
    encoding = fitted(arrow(frame))
    assert set(encoding.fixed_per_entity) == set(people)
    assert encoding.individuals == pytest.approx(200, abs=5)
    assert len(rebuilt(encoding, arrow(frame)).to_pandas().merge(people)) < 0.03 * N


def test_a_catalogue_a_towns_facts_and_sums_are_not_people(rng):
    item, town, count = rng.integers(60, size=N), rng.integers(90, size=N), rng.integers(1, 30, N)
    price = rng.lognormal(3, 1, 60).round(2)[item]
    table = pa.table(
        {
            "product": [f"item {k}" for k in item],
            **{name: rng.gamma(4, 9, 60).round(1)[item] for name in ("width", "height", "weight")},
            "town": [f"town {k}" for k in town],
            **{name: rng.gamma(4, 900, 90).round()[town] for name in ("population", "altitude", "rainfall")},
            "a": price,
            "b": count,
            "c": price * count,
            "d": (price * count * 0.2).round(2),
        }
    )
    encoding = fitted(table)
    assert (encoding.individuals, encoding.fixed_per_entity) == (None, [])


@pytest.mark.parametrize("seed", range(5))
def test_independent_columns_show_no_people(seed):
    rng = np.random.default_rng(seed)
    names = ["age", "height", "income", "sex", *"abcdefgh"]
    table = pa.table({name: rng.poisson(rng.choice([2, 30, 3000]), N) for name in names})
    assert fitted(table).individuals is None


@pytest.mark.parametrize("key", ["patient_id", None])
def test_too_few_people_are_refused_with_remedies_that_work(rng, key):
    table = arrow(visits(rng, 12, key=key)[1])
    with pytest.raises(TableError, match=r"only 12 people.*at least 20.*--role m0=drop"):
        Encoding.fit(table)
    for role in ("drop", "public"):
        assert Encoding.fit(table, roles=dict.fromkeys(FIXED, role)).fixed_per_entity == []


def test_rare_labels_and_exact_numbers_count_people_and_not_rows(rng):
    who = np.arange(N) % 100
    table = pa.table(
        {
            "customer_id": who,
            "diagnosis": np.where(who < 2, "kuru", rng.choice(["flu", "gout"], N)),
            "children": np.where(who == 2, 17, rng.integers(0, 4, N)),
            "spent": np.where(who == 3, rng.normal(1e7, 1e5, N), rng.normal(100, 10, N)).round(2),
            "dose": np.where(who == 4, 5.4321, rng.normal(5, 1, N)),
        }
    )
    encoding = fitted(table)
    output = rebuilt(encoding, table).to_pandas()
    assert (set(output.diagnosis), output.children.max()) == ({"flu", "gout"}, 3)
    assert output.spent.max() < 200
    assert 5.4321 not in set(output.dose)
    assert b"kuru" not in b"".join(stored_bytes(encoding))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", [np.int64, np.float32])
def test_an_outlier_does_not_show_even_behind_a_sentinel(rng, sign, kind):
    values = sign * np.r_[rng.normal(50_000, 9000, N), 4e6, 5e6, [9_999_999] * 50].round().astype(kind)
    output = np.abs(at_ranks(round_trip(values, "salary")[0], even_ranks(50_000)).to_numpy())
    assert output[output != 9_999_999].max() < 100_000


def test_a_lone_number_in_an_empty_column_is_not_copied():
    assert round_trip([1234.5, *[None] * 99])[1].null_count == 100


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("account_id", lambda rng: rng.integers(100_000, 100_500, N)),
        ("order_no", lambda rng: rng.integers(0, 100, N)),
        ("product_id", lambda rng: (rng.pareto(2, N) * 400).astype(int)),
        ("customerID", lambda rng: pa.array(rng.integers(1, 700, N), mask=rng.random(N) < 0.3)),
        ("x", lambda rng: rng.choice(10**8 + rng.choice(9 * 10**8, 600), N)),
        ("x", lambda rng: [f"C{k:07}" for k in rng.integers(0, 300, N)]),
    ],
)
def test_foreign_keys_are_new_and_repeat_as_often(rng, name, make):
    source = pa.array(make(rng))
    encoding, output = round_trip(source, name)
    assert encoding.roles == {name: "identifier"}
    old, new = (column.drop_null().to_pandas().value_counts() for column in (source, output))
    assert set(new.index).isdisjoint(old.index)
    assert new.mean() == pytest.approx(old.mean(), rel=0.15)
    assert new.std() == pytest.approx(old.std(), rel=0.4)


def test_an_order_keeps_one_customer_and_unrelated_keys_do_not_move_in_step(rng):
    order = rng.integers(1000, size=N)
    table = pa.table(
        {
            "order_id": order,
            "customer_id": rng.integers(200, size=1000)[order],
            "product_id": rng.integers(300, size=N),
        }
    )
    output = rebuilt(fitted(table), table).to_pandas()
    assert output.groupby("order_id").customer_id.nunique().max() == 1
    assert output.customer_id.nunique() == pytest.approx(200, rel=0.1)
    assert len(output.drop_duplicates(["customer_id", "product_id"])) > 0.8 * N


def test_group_sizes_are_those_of_the_source_and_not_of_its_sample(rng):
    source = np.repeat(np.arange(3000), 10)
    _, output = round_trip(rng.choice(source, 6000, replace=False), "user_id", total_rows=len(source))
    assert len(output) / len(output.unique()) == pytest.approx(10, rel=0.25)


def test_a_label_that_is_each_persons_own_is_replaced_and_leaves_nothing_to_blur():
    who = np.arange(N) % 50
    table = pa.table({"user_id": who, "x": [f"{'ab'[k % 2] * (k + 1)}" for k in who]})
    encoding = fitted(table)
    assert (encoding.stand_ins, encoding.fixed_per_entity) == (["user_id", "x"], [])
    assert len(rebuilt(encoding, table).group_by(["user_id", "x"]).aggregate([])) == 50
