"""Whole tables: schema, roles, limits, stored state and the real data sets."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from ramark_spark.columns import Encoding
from ramark_spark.errors import RamarkError
from tests.columns.support import fitted, rebuilt, slots_of, stored_bytes


@pytest.fixture
def table(rng):
    rows = 3000
    return pa.table(
        {
            "id": np.arange(rows),
            "price": pa.array(rng.gamma(2, 40, rows).round(2), mask=rng.random(rows) < 0.1),
            "town": [f"town {k}" for k in rng.zipf(1.2, rows) % 600],
            "when": rng.integers(0, 10**9, rows).astype("M8[s]"),
            "note": [f"note number {k}" + " and more" * (k % 9) for k in range(rows)],
        }
    )


def test_odd_names_order_and_nullability_survive_and_metadata_does_not(rng):
    names = ["a b", "a.b", "`x`", "цена", "", "A B", "'; --", "<script>", "line\nbreak", "schema"]
    schema = pa.schema([pa.field(name, pa.float64(), nullable=False) for name in names], {"pandas": "{}"})
    table = pa.table(list(rng.normal(size=(len(names), 300))), schema=schema)
    encoding = fitted(table)
    assert encoding.numeric == names
    assert rebuilt(encoding, table).schema.equals(schema.remove_metadata(), check_metadata=True)


def test_500_columns_of_300_rows_with_twenty_binary_ones(rng):
    columns = [*(rng.random((20, 300)) < 0.3), *rng.normal(size=(480, 300))]
    table = pa.table({f"c{i}": column for i, column in enumerate(columns)})
    encoding = fitted(table)
    output = rebuilt(encoding, table)
    assert (len(encoding.numeric), len(encoding.categorical)) == (480, 20)
    assert output.select(range(20)) == table.select(range(20))
    assert np.corrcoef(output["c499"], table["c499"])[0, 1] > 0.99


def test_a_row_does_not_depend_on_the_call_that_decodes_it(table):
    encoding = fitted(table)
    ranks, codes = slots_of(encoding, table)
    whole = encoding.decode(ranks, codes, first_row=0, seed=5, stream=2**100)
    for start, stop in [(0, 1), (0, 700), (1024, 2048), (9, 9)]:
        part = encoding.decode(ranks[start:stop], codes[start:stop], first_row=start, seed=5, stream=2**100)
        assert part == whole[start:stop]
    assert encoding.decode(ranks, codes, first_row=0, seed=6, stream=2**100)["town"] != whole["town"]


def test_nan_from_the_model_is_an_error_and_not_a_row(table):
    encoding = fitted(table)
    ranks, codes = slots_of(encoding, table)
    ranks[7, 0] = np.nan
    with pytest.raises(RamarkError, match="NaN"):
        encoding.decode(ranks, codes, first_row=0, seed=0, stream=0)


def test_the_state_depends_on_the_rows_and_not_on_their_chunks(table):
    encoding = Encoding.fit(table)
    chunked = pa.concat_tables([table[:77], table[77:]])
    assert stored_bytes(encoding) == stored_bytes(Encoding.fit(chunked)) == stored_bytes(fitted(table))
    assert rebuilt(encoding, table) == rebuilt(fitted(table), table)


def test_newer_and_damaged_states_are_refused(table):
    meta, arrays = Encoding.fit(table).to_state()
    with pytest.raises(RamarkError, match="Upgrade"):
        Encoding.from_state({**meta, "version": meta["version"] + 1}, arrays)
    for damaged in ({}, {**arrays, "schema": arrays["schema"][:20]}):
        with pytest.raises(RamarkError, match="damaged"):
            Encoding.from_state(meta, damaged)


def test_roles_can_be_forced(table):
    roles = {"id": "numeric", "price": "category", "town": "text", "when": "drop", "note": "identifier"}
    encoding = fitted(table, roles=roles)
    assert (encoding.roles, encoding.numeric) == (roles, ["id"])
    assert rebuilt(encoding, table).schema == table.drop_columns("when").schema


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"prize": "drop"}, "no such column. Did you mean 'price'"),
        ({"price": "constant"}, "Choose from numeric, category, identifier, text, drop"),
        ({"town": "numeric"}, "no finite numbers. Try --role town=category"),
        ({"note": "category"}, "no value occurs twice"),
        ({"price": "identifier"}, "neither text nor whole numbers"),
        ({"when": "text"}, "its type is timestamp"),
        (dict.fromkeys(["id", "price", "town", "when", "note"], "drop"), "no columns"),
    ],
)
def test_bad_roles_are_explained(table, roles, message):
    with pytest.raises(RamarkError, match=message):
        Encoding.fit(table, roles=roles)


def test_nested_columns_get_one_error_whose_remedy_works():
    table = pa.table({"x": [1, 1], "tags": [[1], []], "home town": [{"a": 1}, None]})
    with pytest.raises(RamarkError, match=r"nested.*--role tags=drop --role 'home town=drop'"):
        Encoding.fit(table)
    assert Encoding.fit(table, roles={"tags": "drop", "home town": "drop"}).schema.names == ["x"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pa.table({str(i): [1] for i in range(2001)}), "2,001 columns; the limit is 2,000"),
        (lambda: pa.table({"x": ["a", "b" * (2**24 + 1)]}), "limit is 16,777,216.*--role x=drop"),
        (lambda: pa.table({"x": pa.array([], pa.int64())}), "no rows"),
        (lambda: pa.table([[1], [2]], names=["x", "x"]), "More than one column is named 'x'"),
    ],
)
def test_tables_beyond_the_limits_are_refused(make, message):
    with pytest.raises(RamarkError, match=message):
        Encoding.fit(make())


@pytest.mark.data
@pytest.mark.parametrize(
    "name",
    ["abalone", "adult", "california_housing", "higgs_small", "house_16h", "nyc_taxis", "nycflights13"],
)
def test_real_tables_keep_schema_and_nulls_and_have_no_identifiers_or_people(real_data, name):
    table = pq.read_table(real_data / f"{name}.parquet")
    encoding = fitted(table)
    output = rebuilt(encoding, table)
    assert output.schema == table.schema
    assert set(encoding.roles.values()) <= {"numeric", "category", "constant"}
    assert (encoding.individuals, encoding.fixed_per_entity, encoding.unordered) == (None, [], [])
    assert [column.null_count for column in output] == [column.null_count for column in table]


def test_a_classifier_cannot_tell_rebuilt_prices_from_real_ones(rng):
    rows = 24_000
    prices = rng.lognormal(4, 1, rows)
    prices = np.choose(rng.integers(0, 3, rows), [prices.round(2), prices.round() + 0.99, prices.round(-1)])
    table = pa.table({"price": prices.round(2)})
    output = rebuilt(fitted(table), table)["price"].to_numpy()
    is_rebuilt = np.arange(rows) % 2 == 1
    seen = np.where(is_rebuilt, output, table["price"])
    features = np.c_[seen, np.rint(seen * 100) % 100, seen % 10]
    classifier = HistGradientBoostingClassifier(max_iter=30, random_state=0)
    classifier.fit(features[: rows // 2], is_rebuilt[: rows // 2])
    scores = classifier.predict_proba(features[rows // 2 :])[:, 1]
    assert roc_auc_score(is_rebuilt[rows // 2 :], scores) < 0.52
