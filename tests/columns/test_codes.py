"""A column of codes gives out real codes only, and the lists that `fit` prints are true."""

from collections import Counter

import numpy as np
import pytest

from tests.columns.support import round_trip

NUMBERS = np.random.default_rng(8).choice(np.arange(100, 2000), 400, replace=False).tolist()


def drawn(codes, rows=4000):
    weights = 1 / np.arange(1, len(codes) + 1)
    return [codes[k] for k in np.random.default_rng(9).choice(len(codes), rows, p=weights / weights.sum())]


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("finding", [f"V{n}" if n % 20 == 0 else str(n) for n in NUMBERS]),
        ("finding", [f"E{n}" if n % 20 == 0 else f"{n / 10:g}" for n in NUMBERS]),
        ("finding", [f"{n // 2:03d}" for n in NUMBERS]),
        ("diag_2", [n / 10 for n in NUMBERS]),
        ("icd9", [str(n) for n in NUMBERS]),
        ("reason_code", NUMBERS),
    ],
)
def test_only_codes_that_three_people_have_go_out(name, codes):
    cells = drawn(codes)
    encoding, column = round_trip(cells, name)
    released, holders = set(column.to_pylist()), Counter(cells)
    assert min(holders[code] for code in released) >= 3
    assert len(released) > 100
    assert encoding.real_labels == ([name] if isinstance(codes[0], str) else [])


@pytest.mark.parametrize("name", ["days_to_diagnosis", "lines_of_code", "age_at_dx"])
def test_a_count_is_no_code(name):
    assert round_trip(drawn(NUMBERS), name)[0].roles == {name: "numeric"}


def test_words_among_made_up_numbers_are_listed_apart_from_real_labels():
    encoding, _ = round_trip(drawn(["refused", *(f"{n / 10:.1f}" for n in NUMBERS)]), "reading")
    assert encoding.real_labels == []
    assert encoding.notices[-1] == "Real words among made-up numbers or dates go out in: 'reading'."


@pytest.mark.parametrize("decimals", [1, 2, 9])
def test_a_diagonal_is_no_diagnosis(rng, decimals):
    assert round_trip(rng.normal(30, 5, 2000).round(decimals), "screen_diag")[0].roles == {
        "screen_diag": "numeric"
    }
