import datetime as dt
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ramark_spark import RamarkError
from ramark_spark.rules import Rule
from ramark_spark.rules.evaluation import evaluate
from ramark_spark.rules.sheet import RuleSheet
from ramark_spark.rules.syntax import parse, quote_name, quote_value
from tests.rules.tables import broken_rows

MIDNIGHT = dt.datetime(2024, 1, 31, 23, 0, tzinfo=dt.UTC)  # in Paris
TABLE = pa.table(
    {
        "a": [1, 2, 3, None],
        "b": [0.1, 0.2, 0.3, 0.4],
        "single": pa.array([0.1, 0.2, 0.3, 0.4], pa.float32()),
        "unit price": [5, 6, 7, 8],
        "end": ["x", "it's", None, "y"],
        "or": [True, False, True, None],
        "day": [dt.date(2024, 1, d) for d in (1, 2, 30, 31)],
        "at": pa.array(
            [MIDNIGHT + dt.timedelta(hours=h) for h in (-1, 0, 1, 48)], pa.timestamp("us", "Europe/Paris")
        ),
        "opens": [dt.time(h, 30) for h in (7, 8, 9, 10)],
    }
)


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("a >= 2", [1, 2]),
        ("NOT a >= 2", [0]),
        ("a == 1 | a <> 1", [0, 1, 2]),
        ("a > 2 OR b > 0.35", [2, 3]),
        ("a = 1 or a = 2 and b > 5", [0]),
        ("1 < a <= 3", [1, 2]),
        ("a not between 2 and 3", [0]),
        ("A in [1, 3]", [0, 2]),
        ("a IS NULL", [3]),
        ("b + 0.2 = 0.3", [0]),
        ("single = 0.3", [2]),
        ("-a * 2 + 10 / 5 = -2", [1]),
        ("a / (a - 1) > 0", [1, 2]),
        ("unit price % 2 = 0 AND `unit price` > 6", [3]),
        ("end = 'it''s'", [1]),
        ('"end" != "x"', [1, 3]),
        ("end NOT IN ('x', 'y')", [1]),
        ("`or`", [0, 2]),
        ("`or` = false", [1]),
        ("day >= '2024-01-30'", [2, 3]),
        ("day < 2024-01-02", [0]),
        ("at < '2024-02-01'", [0]),
        ("month(at) = 2 AND hour(at) = 0", [1, 3]),
        ("at - day < 3 days", [2, 3]),
        ("weekday(day) = 0", [0]),
        ("opens > '08:30'", [2, 3]),
        ("round(b * 5) = least(a, 2)", [0, 2]),
        ("clock(2330, a * 15) = 0", [1]),
    ],
)
def test_a_condition_picks_the_rows_that_sql_would(condition, rows):
    sheet = RuleSheet(TABLE)
    assert np.flatnonzero(evaluate(Rule.parse(condition, sheet).tree, sheet) == 1).tolist() == rows


def test_a_null_breaks_no_rule_and_the_rarer_value_breaks_a_dependence():
    assert broken_rows("a < 3", TABLE).tolist() == [False, False, True, False]
    assert broken_rows("IF a > 1 THEN end IS NOT NULL", TABLE).tolist() == [False, False, True, False]
    towns = pa.table({"town": ["p", "p", "p", "p", None], "region": ["n", "s", "n", None, "s"]})
    assert broken_rows("town -> region", towns).tolist() == [False, True, False, False, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is text"),
        ("a >", "at its end"),
        ("(a > 1", r"'\)' is missing"),
        ("a > 1 b", "'b' was not expected"),
        ("dya > 1", "did you mean day"),
        ("end = north", "single quotes"),
        ("end = 'x", "not closed"),
        ("a = NULL", "IS NULL"),
        ("a + 1", "neither true nor false"),
        ("end > 3", "holds text"),
        ("a = 'x'", "not a number"),
        ("day > 5", "cannot be compared"),
        ("day > '31/01/2024'", "not a date"),
        ("day + 3 > at", "needs a unit"),
        ("a AND b", "must be a comparison"),
        ("1 = 1", "must name a column"),
        ("a -> a", "both sides"),
        ("a > 1e999", "too large"),
        ("(" * 500 + "a > 1" + ")" * 500, "nests"),
        ("a" + " * a" * 500 + " > 1", "nests"),
        ("__import__('os').system('true')", "no meaning"),
        ("eval('1') = a", "not one of"),
        ("a > 1; DROP TABLE t", "no meaning"),
    ],
)
def test_nonsense_gets_an_error_that_names_the_cause(text, message):
    with pytest.raises(RamarkError, match=message):
        broken_rows(text, TABLE)


SIGNS = "( ) , + - * / = < -> 1 'x' '2024-01-01' AND NOT IN IS NULL IF THEN days"
WORDS = [*TABLE.column_names, *SIGNS.split()]


@given(st.lists(st.lists(st.sampled_from([*WORDS, "abs(", "hour("]), max_size=7), min_size=25, max_size=25))
def test_any_text_gives_rows_or_a_clear_error(sentences):
    for words in sentences:
        try:
            assert len(broken_rows(" ".join(words), TABLE)) == 4
        except RamarkError as error:
            assert str(error).startswith(("Cannot ", "A rule"))


ODD = "ab1 _-.'\"`()\n=é时"


@given(st.text(list(ODD), min_size=1), st.text(list(ODD)))
def test_any_name_and_label_can_be_quoted(name, label):
    left, right = parse(f"{quote_name(name)} = {quote_value(label)}", [name]).args
    assert (left.op, left.value, right.op, right.value) == ("column", name, "text", label)


@pytest.mark.slow
def test_rules_need_no_torch():
    code = "import sys, ramark_spark.rules; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
