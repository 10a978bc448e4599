"""Categories, booleans and constants."""

from collections import Counter
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark.columns import Slot
from tests.columns.support import round_trip, stored_bytes

WORDS = ["red", "", None, "=1+1", "緑"] * 20


@pytest.mark.parametrize(
    "source",
    [
        pa.array(WORDS),
        pa.array(WORDS, pa.large_string()),
        pa.array(WORDS, pa.string_view()),
        pa.array(WORDS, pa.binary()),
        pa.array([b"\xff\x00", b"ab", None] * 20, pa.binary(2)),
        pa.array([True, False, None] * 20),
        pa.array([0, 1] * 20, pa.int8()),
        pa.array(np.array([0.5, 1.5] * 20, np.float16)),
        pa.array(WORDS).dictionary_encode(),
        pa.array([3, 1, None] * 20).dictionary_encode(),
        pa.compute.run_end_encode(pa.array(WORDS)),
        pa.array([b"a" * 16, b"b" * 16] * 20, pa.uuid()),
        pa.array(["only", None] * 20),
    ],
    ids=lambda source: str(source.type),
)
def test_categories_come_back_exactly(source):
    encoding, output = round_trip(source)
    assert output.to_pylist() == source.to_pylist()
    assert encoding.categorical == [Slot("x", len(set(source.to_pylist())), True)]


def test_an_ordered_dictionary_keeps_its_order_in_every_call():
    levels = ["low", "medium", "high"]
    source = pa.DictionaryArray.from_arrays(pa.array([2, 0, 1, None] * 10, pa.int8()), levels, ordered=True)
    encoding, output = round_trip(source)
    one_row = encoding.decode(np.empty((1, 0)), np.array([[2]]), first_row=0, seed=0, stream=0)
    assert output == source
    assert one_row.column(0).chunk(0).dictionary.to_pylist() == levels


def test_chunks_may_have_different_dictionaries():
    chunks = [pa.array(words * 9).dictionary_encode() for words in (["b", "a"], ["c", "a"])]
    assert round_trip(pa.chunked_array(chunks))[1].to_pylist() == ["b", "a"] * 9 + ["c", "a"] * 9


@pytest.mark.parametrize(
    "source",
    [
        pa.nulls(30),
        *(pa.nulls(30, kind) for kind in (pa.string(), pa.float64(), pa.timestamp("ns", "UTC"))),
        pa.nulls(30, pa.dictionary(pa.int8(), pa.string())),
        *(pa.array([value] * 30) for value in ("only", 2**63 - 1, True, Decimal("1.10"), float("nan"))),
    ],
    ids=lambda source: str(source.type),
)
def test_constant_and_all_null_columns_take_no_slot(source):
    encoding, output = round_trip(source)
    assert (encoding.roles, encoding.numeric, encoding.categorical) == ({"x": "constant"}, [], [])
    assert str(output.to_pylist()) == str(source.to_pylist())


def test_a_long_tail_is_drawn_by_frequency_and_rare_values_are_never_kept():
    head = [f"head {i}" for i in range(254)] * 50
    tail = [f"often {i}" for i in range(10_000)] * 6 + [f"seldom {i}" for i in range(10_000)] * 4
    encoding, output = round_trip([*head, None, *tail, *(f"secret {i // 2}" for i in range(1000))])
    output = output.to_pylist()
    assert encoding.categorical == [Slot("x", 256, True)]
    assert output[: len(head) + 1] == [*head, None]
    drawn = Counter(value.split()[0] for value in output[len(head) + 1 :])
    assert drawn.keys() == {"often", "seldom"}
    assert drawn["often"] / drawn.total() == pytest.approx(0.6, abs=0.01)
    assert b"secret" not in b"".join(stored_bytes(encoding))
    assert "500 too rare" in encoding.notices[0]


def test_a_one_off_value_in_a_short_list_gives_way_to_a_common_one():
    encoding, output = round_trip(["a", "b"] * 50 + ["secret"])
    assert set(output.to_pylist()) == {"a", "b"}
    assert b"secret" not in b"".join(stored_bytes(encoding))


def test_numbers_forced_to_be_a_category_are_never_interpolated(rng):
    codes = rng.choice(rng.integers(10_000, 99_999, 900), 2000)
    encoding, output = round_trip(codes, role="category")
    assert (encoding.numeric, encoding.categorical) == ([], [Slot("x", 256, True)])
    assert np.isin(output, codes).all()
