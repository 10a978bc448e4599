"""Identifiers and free text are recognised and replaced; measurements are not mistaken for them."""

import re
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from tests.columns.support import fitted, rebuilt, round_trip, stored_bytes

N = 3000


def nine_digits(rng, count=N):
    return 10**8 + rng.choice(9 * 10**8, count, replace=False)


IDENTIFIERS = {
    "nine digits": ("x", nine_digits),
    "nine digits in 300 rows": ("x", lambda rng: nine_digits(rng, 300)),
    "nine digits as int32": ("x", lambda rng: nine_digits(rng).astype(np.int32)),
    "nine digits as floats": ("x", lambda rng: nine_digits(rng).astype(float)),
    "nine digits as decimals": (
        "x",
        lambda rng: pa.array(map(Decimal, nine_digits(rng).tolist()), pa.decimal128(38)),
    ),
    "nine digits as text": ("x", lambda rng: nine_digits(rng).astype(str)),
    "named number": ("Account No", lambda rng: rng.gamma(2, 1e5, N).astype(int)),
    "row counter": ("Unnamed: 0", lambda rng: np.arange(N)),
    "counter with holes": ("x", lambda rng: rng.choice(3 * N, N, replace=False)),
    "signed hashes": ("row_key", lambda rng: rng.integers(-(2**63), 2**63, N)),
    "unsigned hashes": ("x", lambda rng: rng.integers(0, 2**64, N, np.uint64)),
    "tokens": ("x", lambda rng: ["".join(rng.choice(list("qwertyuiop"), 9)) for _ in range(300)]),
    "bytes": ("x", lambda rng: [rng.bytes(12) for _ in range(N)]),
    "uuid type": ("x", lambda rng: pa.array([rng.bytes(16) for _ in range(N)], pa.uuid())),
    "dictionary": ("x", lambda rng: pa.array([f"K{k}" for k in range(N)]).dictionary_encode()),
}


@pytest.mark.parametrize("case", IDENTIFIERS)
def test_identifiers_are_fresh_and_unique_across_the_shards_of_a_release(rng, case):
    name, make = IDENTIFIERS[case]
    table = pa.table({name: make(rng)})
    encoding = fitted(table)
    assert (encoding.roles, encoding.numeric, encoding.categorical) == ({name: "identifier"}, [], [])
    assert f"{name!r} looks like an identifier" in encoding.notices[0]
    starts = (0, table.num_rows, 50_000_000)
    release = pa.concat_tables(rebuilt(encoding, table, first_row=start, seed=start) for start in starts)
    assert release.schema == table.schema
    fresh = set(release.column(0).to_pylist())
    assert len(fresh) == release.num_rows
    assert fresh.isdisjoint(table.column(0).to_pylist())
    assert sum(map(len, stored_bytes(encoding))) < 2000


MEASUREMENTS = {
    "populations": ("x", lambda rng: np.unique(rng.lognormal(14, 2, N).astype(int))),
    "populations of 200 countries": ("x", lambda rng: np.unique(rng.lognormal(16, 2, 200).astype(int))),
    "cents": ("x", lambda rng: np.unique(rng.lognormal(17, 0.5, N).astype(int))),
    "even cents": ("x", lambda rng: rng.integers(100, 10**8, N)),
    "named cents": ("price_cents", nine_digits),
    "epoch seconds": ("x", lambda rng: 1_600_000_000 + rng.choice(10**8, N, replace=False)),
    "epoch milliseconds": ("x", lambda rng: 16 * 10**11 + rng.choice(10**11, N, replace=False)),
    "a reading each second": ("x", lambda rng: 1_700_000_000 + np.arange(N)),
    "dates as numbers": (
        "date_key",
        lambda rng: [int(str(np.datetime64(k, "D")).replace("-", "")) for k in range(N)],
    ),
    "years": ("year", lambda rng: np.arange(1700, 2000)),
    "large integers": ("x", lambda rng: 2**60 + rng.integers(0, 10**12, N)),
    "a name that ends in id": ("paid", lambda rng: rng.integers(0, 10**4, N)),
    "a name that ends in mobile": ("sales_mobile", lambda rng: rng.integers(0, 10**4, N)),
    "a few stores": ("store_id", lambda rng: rng.integers(0, 40, N)),
}


@pytest.mark.parametrize("case", MEASUREMENTS)
def test_measurements_are_not_taken_for_identifiers(rng, case):
    name, make = MEASUREMENTS[case]
    encoding = fitted(pa.table({name: make(rng)}))
    assert (encoding.roles, encoding.notices) == ({name: "numeric"}, [])


@pytest.mark.parametrize(
    ("spell", "pattern"),
    [
        (lambda k: f"CUST-{k % 10**5:07}", r"CUST-\d{7}"),
        (lambda k: f"{k % 700:03}-{k % 97:02}-{k % 9973:04}", r"\d{3}-\d\d-\d{4}"),
        (lambda k: f"a{k}@firm.org", r"user-\w{16}@example\.com"),
        (lambda k: str(uuid.uuid5(uuid.NAMESPACE_OID, str(k))), r"\w{8}-\w{4}-4\w{3}-8\w{3}-\w{12}"),
        (lambda k: uuid.uuid5(uuid.NAMESPACE_OID, str(k)).hex.upper(), r"[0-9A-F]{32}"),
        (lambda k: f"10.{k % 251}.{k % 241}.{k % 239}", r"2001:db8:(:\w{4}){4}"),
    ],
)
def test_fresh_strings_keep_their_form_and_their_nulls(rng, spell, pattern):
    source = [None, *map(spell, nine_digits(rng, 500).tolist())]
    encoding, output = round_trip(source)
    first, *rest = output.to_pylist()
    assert (first, encoding.categorical[0].holds_values) == (None, False)
    assert all(re.fullmatch(pattern, value) for value in rest)
    assert set(rest).isdisjoint(source)


def test_300000_notes_are_neither_copied_nor_stored():
    notes = [f"Patient {k} reported a persistent cough and was sent home" for k in range(300_000)]
    encoding, output = round_trip(notes)
    assert encoding.roles == {"x": "text"}
    assert len(output.unique()) == len(notes)
    assert not pa.compute.any(pa.compute.match_substring(output, "cough")).as_py()
    assert len(output[0].as_py()) == pytest.approx(len(notes[-1]), abs=10)
    assert b"cough" not in b"".join(stored_bytes(encoding))


def test_the_only_note_in_an_empty_column_is_not_copied():
    encoding, output = round_trip(["a private remark", *[None] * 99])
    assert (encoding.roles, output.null_count) == ({"x": "text"}, 99)
    assert "remark" not in output[0].as_py()


def test_a_sampled_counter_continues_beyond_the_rows_that_the_sample_missed(rng):
    _, output = round_trip(rng.choice(10**7, N, replace=False), total_rows=10**7)
    assert output[0].as_py() >= 10**7
    assert (np.diff(output) == 1).all()


def test_a_narrow_type_says_when_its_identifiers_will_repeat():
    encoding, output = round_trip(np.arange(200, dtype=np.uint8))
    assert set(output.to_pylist()) <= set(range(200, 256))
    assert f"room for {len(output.unique())} made-up identifiers" in encoding.notices[0]


def test_a_narrow_dictionary_is_widened_for_fresh_values():
    table = pa.table({"x": pa.array([f"K{k}" for k in range(100)], pa.dictionary(pa.int8(), pa.string()))})
    assert len(rebuilt(fitted(table), pa.concat_tables([table] * 9)).column(0).unique()) == 900
