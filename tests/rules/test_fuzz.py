"""Whatever the grammar allows either works or is refused with a `RamarkError`."""

import random
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from ramark_spark import RamarkError, fit, mark, owners, sample
from ramark_spark.columns import Encoding
from ramark_spark.rules import RuledEncoding
from ramark_spark.rules.evaluation import evaluate
from ramark_spark.rules.syntax import COMPARISONS, FUNCTIONS
from tests.rules.tables import arrow, worst_rows

CONSTANTS = [
    *("'a'", "''", "'7'", "'true'", "'2021-03-04'", "'08:30'", "'0001-01-01'", "TRUE", "FALSE"),
    *("0", "1", "-2.5", "400", "1e308", "3 days", "1e300 weeks"),
]


def every_kind(rows=120):
    draw = np.random.default_rng(1)
    at = pd.Timestamp("2021-03-01") + pd.to_timedelta(draw.integers(0, 10**7, rows), unit="s")
    columns = {
        "x": draw.normal(size=rows).round(2),
        "n": draw.integers(1, 9, rows),
        "gaps": np.where(draw.random(rows) < 0.3, np.nan, draw.random(rows)).astype(np.float32),
        "money": [Decimal(int(cents)) / 100 for cents in draw.integers(1, 9999, rows)],
        "word": draw.choice(["a", "b", "7"], rows),
        "blob": draw.choice([b"a", b"b"], rows).tolist(),
        "flag": draw.random(rows) < 0.5,
        "at": at.tz_localize("UTC").tz_convert("Europe/Paris"),
        "written": at.strftime("%d/%m/%Y"),
        "opens": at.time,
        "span": at - at.min(),
        "row_id": np.arange(rows),
        "nothing": None,
    }
    return pd.DataFrame(columns)


def random_rule(draw, names):
    def value(depth):
        if depth == 0 or draw.random() < 0.55:
            return draw.choice(draw.choice([names, CONSTANTS]))
        name = draw.choice(list(FUNCTIONS))
        arguments = ", ".join(value(depth - 1) for _ in range(min(draw.choice(FUNCTIONS[name]), 3)))
        pair = f"({value(depth - 1)} {draw.choice('+-*/%')} {value(depth - 1)})"
        return draw.choice([f"{name}({arguments})", pair, pair, f"-{value(0)}", f"({condition(depth - 1)})"])

    def condition(depth):
        if depth and draw.random() < 0.3:
            return f"{condition(depth - 1)} {draw.choice(['AND', 'OR', 'OR NOT'])} {condition(depth - 1)}"
        rests = [f"{draw.choice(COMPARISONS)} {value(depth)}"] * 3 + ["IS NULL", "IS NOT NULL", ""]
        rests += [f"NOT IN ({value(0)}, {value(0)})", f"BETWEEN {value(0)} AND {value(0)}"]
        return f"{value(depth)} {draw.choice(rests)}"

    forms = (
        [condition(2)] * 6 + [f"IF {condition(1)} THEN {condition(1)}"] * 3 + [f"{value(0)} -> {value(0)}"]
    )
    return draw.choice(forms)


@pytest.mark.filterwarnings("error")
def test_no_rule_or_condition_crashes():
    frame, draw = every_kind(), random.Random(0)
    table = arrow(frame)
    columns = Encoding.fit(table)
    faults, declared, asked = {}, 0, 0
    for _ in range(4000):
        text = random_rule(draw, table.column_names)
        try:
            with suppress(RamarkError):
                bare = RuledEncoding(columns)
                asked += len(evaluate(bare.condition(text, table).tree, bare.sheet(table))) == len(table)
            with suppress(RamarkError):
                encoding = RuledEncoding.fit(table, columns, [text], learn=False)
                declared += encoding.broken(worst_rows(encoding, frame)).shape[1] == len(table)
        except Exception as error:
            faults[repr(error)[:80]] = text
    assert faults == {}
    assert declared > 100 and asked > 200


@pytest.mark.parametrize("text", ["'a' IS NOT NULL", "1 IS NULL", "age > 0 OR 'a' IS NULL", "1 = 1"])
def test_each_command_says_that_a_column_is_missing(text, small_table, small_model, tmp_path):
    owners.add(["acme"], tmp_path / "registry")
    for command in (
        lambda: fit(small_table, tmp_path / "model", steps=1, rules=[text]),
        lambda: sample(small_model, 10, where=text),
        lambda: mark(
            small_table, tmp_path / "registry", "acme", tmp_path / "copy", method="nudge", rules=[text]
        ),
    ):
        with pytest.raises(RamarkError, match=r"Cannot use .* a column"):
            command()
