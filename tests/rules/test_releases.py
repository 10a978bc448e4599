"""Rules and segments, from `fit` to `trace`."""

import json

import pytest

from ramark_spark import RamarkError, TableError, fit, ledger, read_table, release, sample
from ramark_spark.cli import main
from ramark_spark.generator import fitting
from ramark_spark.generator.model import BLOCK_ROWS, Model
from ramark_spark.jobs import fit as fit_job
from tests.release.support import (
    SHARD_ROWS,
    after_first_shard,
    interrupt,
    named_owners,
    new_registry,
    sorted_rows,
)
from tests.rules.conftest import DECLARED, shop
from tests.rules.tables import broken_rows

pytestmark = pytest.mark.slow


def test_fit_prints_its_rules_and_marks_no_computed_column(shop_model):
    assert shop_model.rules[0] == DECLARED
    assert {"gross = net + fee", "ordered <= shipped", "shelf -> aisle"} <= set(shop_model.rules)
    assert all(f"\n  {rule}" in str(shop_model) for rule in shop_model.rules)
    assert {"net", "fee", "ordered", "floor"} <= set(shop_model.marked_columns)
    assert not {"gross", "shipped", "delivered"} & set(shop_model.marked_columns)
    stored = json.loads(json.dumps(shop_model.to_dict(), allow_nan=False))
    assert (stored["privacy"]["concerns"], stored["privacy"]["unseen_rows"]) == ([], 125)
    assert stored["stand_ins"] == ["order_id"]


@pytest.mark.parametrize("where", [None, "floor != 's1' AND ordered >= '2021-09-01'"])
def test_a_release_keeps_every_rule_and_is_traced(shop_model, tmp_path, where):
    registry = new_registry(tmp_path / "registry")
    result = release(shop_model, registry, "acme", 3000, tmp_path / "out.parquet", where=where)
    table = read_table(tmp_path / "out.parquet")
    rows = table.to_pandas()
    assert shop()[1](rows).all()
    assert not any(broken_rows(rule, table).any() for rule in shop_model.rules)
    assert ((rows.floor != "s1") & (rows.ordered >= "2021-09-01")).all() == (where is not None)
    assert rows.order_id.nunique() == len(rows.drop(columns="order_id").drop_duplicates()) == 3000
    assert (result.traceable, result.where) == (True, where)
    assert named_owners(table, registry) == ["acme"]


def test_a_row_that_was_drawn_again_is_still_a_function_of_its_number(shop_model):
    first, second = Model.load(shop_model), Model.load(shop_model)
    whole = first.sample(0, 2100, seed=b"1", segment=first.segment("x2 > 0"), threads=2)
    part = second.sample(BLOCK_ROWS, 900, seed=b"1", segment=second.segment("x2>0"), threads=1)
    assert part == whole.slice(BLOCK_ROWS, 900)


@pytest.mark.full
def test_a_segment_resumes_and_is_no_other_segment(small_model, tmp_path):
    registry, rows = new_registry(tmp_path / "registry"), SHARD_ROWS + 50

    def run(out, where, **options):
        return release(small_model, registry, "acme", rows, tmp_path / out, where=where, **options)

    with after_first_shard(interrupt), pytest.raises(KeyboardInterrupt):
        run("resumed", "age >= 30")
    assert run("resumed", "AGE>=30").rows_written < rows
    run("whole", "age >= 30")
    assert sorted_rows(tmp_path / "resumed") == sorted_rows(tmp_path / "whole")
    assert run("whole", "age >= 25", mode="append").rows_written == rows
    assert not sorted_rows(tmp_path / "whole").to_pandas().duplicated().any()


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("floor = 'S1'", "is empty"),
        ("x2 > 2.5", "too rare"),
        ("order_id > 5", "made-up values"),
        ("shelf -> aisle", "needs a condition"),
        ("flor = 's1'", "did you mean floor"),
        ("", "is text"),
    ],
)
def test_a_bad_segment_is_refused_and_nothing_is_written(shop_model, tmp_path, monkeypatch, where, message):
    monkeypatch.setattr("ramark_spark.generator.model._SEGMENT_BLOCKS", 4)
    monkeypatch.setattr("ramark_spark.generator.model.RAREST_SEGMENT", 0.05)  # so that a few blocks show it
    registry = new_registry(tmp_path / "registry")
    with pytest.raises(RamarkError, match=message):
        release(shop_model, registry, "acme", 1000, tmp_path / "out", where=where)
    assert not (tmp_path / "out").exists()
    assert not len(ledger(registry))


def test_a_rule_that_costs_too_many_rows_is_given_up_or_refused(shop_model, caplog):
    encoding = Model.load(shop_model).decoder.encoding
    rows = sample(shop_model, 1000)
    spoilt = rows.set_column(rows.schema.get_field_index("fee"), "fee", rows["net"].cast(rows["net"].type))
    kept = {entry.rule.text for entry in fitting._affordable(encoding, spoilt).rules}
    assert set(shop_model.rules) - kept == {"gross = net + fee"}
    assert "not enforced" in caplog.text
    with pytest.raises(TableError, match="is broken most"):
        fitting._affordable(
            encoding, rows.set_column(0, "x0", [[9.0] * 1000]).set_column(1, "x1", [[9.0] * 1000])
        )


def test_the_flags_reach_the_jobs(shop_model, tmp_path, monkeypatch):
    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, arguments)))
        assert not stopped.value.code

    run("sample", shop_model.model, "--rows", 50, "--out", tmp_path / "t.csv", "--where", "x3 < 0")
    assert max(read_table(tmp_path / "t.csv")["x3"].to_pylist()) < 0
    asked = {}
    monkeypatch.setattr(fit_job, "fit", lambda table, out, **options: asked.update(options) or shop_model)
    run("fit", "t.csv", "--out", "m", "--rule", "a < b", "--rule", "b < c", "--no-learned-rules")
    assert (asked["rules"], asked["learn_rules"]) == (("a < b", "b < c"), False)


def test_a_broken_rule_stops_fit_before_it_writes(tmp_path):
    with pytest.raises(TableError, match="breaks the rule 'x0 < x1' in"):
        fit(shop()[0], tmp_path / "m", rules="x0 < x1")
    assert not list(tmp_path.iterdir())
