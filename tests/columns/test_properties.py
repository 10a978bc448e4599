"""What holds for any column."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ramark_spark.errors import RamarkError
from tests.columns.support import at_ranks, even_ranks, fitted, rebuilt, round_trip

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FINITE = {
    pa.int8(): st.integers(-128, 127),
    pa.int64(): st.integers(-(2**63), 2**63 - 1),
    pa.uint64(): st.integers(0, 2**64 - 1),
    pa.float32(): st.floats(width=32, allow_nan=False, allow_infinity=False),
    pa.float64(): st.floats(allow_nan=False, allow_infinity=False)
    | st.integers(-999, 999).map(lambda k: k / 100),
    pa.decimal128(38, 6): st.integers(1 - 10**38, 10**38 - 1).map(lambda k: Decimal(f"{k}e-6")),
    pa.date32(): st.dates(),
    pa.timestamp("us"): st.datetimes(),
}
OTHER = {pa.string(): st.text(max_size=8), pa.binary(): st.binary(max_size=8), pa.bool_(): st.booleans()}


def columns(values):
    """Each drawn value occurs one to four times, and some cells are null."""
    repeated = st.lists(
        st.tuples(values, st.integers(1, 4)), min_size=2, max_size=40, unique_by=lambda p: p[0]
    )
    return st.builds(
        lambda pairs, nulls: [value for value, n in pairs for _ in range(n)] + [None] * nulls,
        repeated,
        st.integers(0, 3),
    )


@pytest.mark.parametrize("kind", FINITE, ids=str)
@given(data=st.data())
def test_numbers_are_monotone_in_range_and_exact_where_repeated(kind, data):
    values = data.draw(columns(FINITE[kind]))
    encoding, output = round_trip(pa.array(values, kind), role="numeric")
    counts = Counter(values)
    for old, new in zip(values, output.to_pylist(), strict=True):
        assert new == old if old is None or counts[old] >= 3 else new is not None
    curve = at_ranks(encoding, np.r_[0, even_ranks(500), 1]).to_pylist()
    present = [value for value in values if value is not None]
    assert curve == sorted(curve)
    assert min(present) <= curve[0] <= curve[-1] <= max(present)


@pytest.mark.parametrize("kind", [*FINITE, *OTHER], ids=str)
@given(data=st.data())
def test_any_column_keeps_its_type_and_nulls_in_whatever_role_it_gets(kind, data):
    source = pa.array(data.draw(columns((FINITE | OTHER)[kind])), kind)
    encoding, output = round_trip(source)
    assert output.is_null() == source.is_null()
    assert all(2 <= slot.size <= 256 for slot in encoding.categorical)


ODD_COLUMNS = [
    lambda k: pa.array([f"+44 20 7946 {n:04}" if n % 7 else "" for n in k]),
    lambda k: pa.array([f"{n % 28 + 1}. März {1950 + n % 50}" for n in k]),
    lambda k: pa.array([f"{n % 24}:{n % 60:02}" if n % 9 else "n/a" for n in k]),
    lambda k: pa.array([f"\\E({n},{n % 10}) €" for n in k]),
    lambda k: pa.array([f"{n / 7:.4f}" for n in k]),
    lambda k: pa.array([f"\u0660\u0667\u0667\u0660{n:06}²" for n in k]),
    lambda k: pa.array(["é" * (n % 40) for n in k]).dictionary_encode(),
    lambda k: pa.array([str(n).encode() for n in k]),
    lambda k: pa.array(k * 7919 + 2_100_000_000, pa.int32()),
    lambda k: pa.array(k.astype(np.uint64) * 7919 + 2**63),
    lambda k: pa.array(k % 200, pa.uint8()),
    lambda k: pa.array(np.where(k % 5, 19_500_101.0 + k % 28 + k % 12 * 100, np.nan)),
    lambda k: pa.array(np.where(k % 5, k / 97, np.inf).astype(np.float32)),
    lambda k: pa.array([Decimal(int(n)) / 64 for n in k], pa.decimal128(30, 6)),
    lambda k: pa.array(k.astype("M8[M]").astype("M8[D]")).cast(pa.date64()),
    lambda k: pa.array(k.astype("M8[D]").astype("M8[ns]")).cast(pa.timestamp("ns", "America/Sao_Paulo")),
    lambda k: pa.array(k.astype("m8[s]")),
]


@pytest.mark.parametrize("seed", range(30))
def test_odd_columns_under_telling_names_are_released_or_refused_clearly(seed):
    rng = np.random.default_rng(seed)
    names = [
        "dob",
        "phone",
        "home_lat",
        "customer",
        "address",
        "start_time",
        "card",
        "patient_id",
        "age",
        "x",
    ]
    rows = rng.choice([1, 5, 300])
    numbers = rng.integers(1000, size=rng.choice([1, 4, 60, 300]))
    table, roles = {}, {}
    for name in map(str, rng.choice(names, 3, replace=False)):
        column = ODD_COLUMNS[rng.integers(len(ODD_COLUMNS))](numbers)
        picks = (
            rng.integers(len(numbers), size=rows) if rng.random() < 0.5 else np.arange(rows) % len(numbers)
        )
        table[name] = column.take(pa.array(picks, mask=rng.random(rows) < rng.choice([0, 0.3])))
        roles |= {name: str(rng.choice(["personal", "public"]))} if rng.random() < 0.3 else {}
    table = pa.table(table)
    try:
        encoding = fitted(table, roles=roles)
    except RamarkError as error:
        assert "--role" in str(error)
    else:
        output = rebuilt(encoding, table)
        assert (output.schema.types, len(output)) == (table.schema.types, rows)
