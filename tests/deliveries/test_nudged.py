"""A nudged table lasts too, and a value that has not changed is nudged as it was before."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks.months import KEY, changed_moves, upserted
from ramark_spark import mark, owners, read_table, rotate_registry, trace
from ramark_spark.copies.lasting import moves
from ramark_spark.tables.copies.respelling import Respelling
from tests.deliveries.support import batch, deliver, in_any_file, keys, named, snapshots, stored

NEW_SECRET = "5e" * 32


def nudged(table, registry, owner="acme", **options):
    return deliver(table, registry, owner, method="nudge", **options)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """The secret rotates before month 3, and month 4 drops a nudged column."""
    registry = tmp_path_factory.mktemp("nudged") / "registry"
    owners.add(["acme", "globex"], registry)
    sources, done, secret = snapshots(4, rows=3000), [], {}
    sources[3] = sources[3].drop_columns("spend")
    for month, source in enumerate(sources, 1):
        if month == 3:
            rotate_registry(registry, new_secret=NEW_SECRET)
            secret = {"secret": NEW_SECRET}
        done.append(nudged(source, registry, name=f"loans {month}", **secret))
    other = nudged(sources[3], registry, "globex", **secret)[1]
    results, copies = zip(*done, strict=True)
    return SimpleNamespace(registry=registry, sources=sources, results=results, copies=copies, other=other)


def test_an_unchanged_value_is_nudged_the_same_way(year):
    first = year.results[0]
    assert "spend" in first.tolerances
    assert [(each.dataset_id, each.delivery) for each in year.results] == [
        (first.dataset_id, month) for month in (1, 2, 3, 4)
    ]
    assert changed_moves(year.sources, year.copies) == 0
    assert changed_moves([year.sources[3]] * 2, [year.copies[3], year.other]) > len(year.other)


def test_new_and_updated_values_move_within_the_first_limits(year):
    source, copy, result = year.sources[3], year.copies[3], year.results[3]
    is_new = ~np.isin(source[KEY], year.sources[0][KEY])
    assert result.tolerances.items() < year.results[0].tolerances.items()
    for name, most in result.tolerances.items():
        before, after = source[name].to_numpy(), copy[name].to_numpy()
        assert not (np.abs(after - before) > np.minimum(most, 0.05 * np.abs(before))).any()
        assert np.mean(after[is_new] != before[is_new]) > 0.5


def test_every_month_names_the_owner_once_and_no_source_does(year, monkeypatch):
    monkeypatch.setenv("RAMARK_SECRET", NEW_SECRET)
    for leak in (year.copies[0], year.copies[3], upserted(year.copies[:3])):
        assert named(leak, year.registry) == ["acme"]
    assert named(year.other, year.registry) == ["globex"]
    assert named(year.sources[0], year.registry) == []
    assert [trace(source, year.registry).verdict for source in year.sources[2:]] == ["no_match"] * 2


def test_the_moves_of_a_row_that_left_are_erased(year):
    ((profile, roll),) = in_any_file(year.registry, secret=NEW_SECRET)
    rows = {len(words) for words in roll.moves.words.values()} | {profile.reference.shape[1]}
    assert rows == {len(year.sources[3])}
    assert year.results[1].rows_erased == len(keys(year.sources[0]) - keys(year.sources[1])) > 0


def test_a_batch_without_digits_is_compared_with_its_own_rows(registry, tmp_path):
    batches = [batch(1, 2000), batch(2, 2000), batch(3, 5)]
    batches[1] = batches[1].set_column(1, "income", batches[1]["income"].take(np.arange(2000)[::-1]))
    options = {"method": "nudge", "mode": "append", "name": "events", "digits": False}
    results = [mark(each, registry, "acme", tmp_path / "events", **options) for each in batches]
    assert [(each.dataset_id, each.delivery) for each in results] == [
        (results[0].dataset_id, n) for n in (1, 2, 3)
    ]
    whole = read_table(tmp_path / "events")
    assert len(whole) == 4005 and named(whole, registry) == ["acme"]
    (match,) = trace(whole.filter(pc.equal(whole["month"], 1)), registry).matches
    assert match.score > 0.8 * results[0].score


def test_an_update_that_would_break_a_rule_takes_the_moves_back(registry):
    (source,) = snapshots(1, rows=1500)
    source = source.append_column("limit", pc.multiply(source["income"], 2))
    options = {"rules": ["income <= `limit`"], "protect": ["limit"], "learn_rules": False}
    before = nudged(source, registry, **options)[1]
    tight = source.set_column(len(source.schema) - 1, "limit", source["income"])
    result, after = nudged(tight, registry, **options)
    fell = pc.less(before["income"], source["income"])
    assert result.delivery == 2 and pc.all(pc.less_equal(after["income"], after["limit"])).as_py()
    assert after["income"].filter(fell) == before["income"].filter(fell)


def test_a_small_batch_keeps_the_first_deliverys_rules_and_options(registry, caplog):
    def limited(table, room):
        return table.append_column("ceiling", pc.add(table["income"], room))

    first, small = batch(1, 1500), batch(2, 45)
    small = small.set_column(1, "income", pa.array(np.linspace(20_000, 20_300, 45).round(2)))
    small = limited(
        small.set_column(4, "spend", pa.repeat("pending", 45)),
        np.random.default_rng(0).uniform(1, 9, 45).round(2),
    )
    result, _ = nudged(
        limited(first, np.random.default_rng(0).exponential(900, 1500).round(2) + 1),
        registry,
        move=["balance"],
    )
    later, copy = nudged(small, registry, move=["balance"])
    assert later.delivery == 2 and result.rules and set(result.rules) <= set(later.rules)
    assert pc.all(pc.less(copy["income"], copy["ceiling"])).as_py()
    assert "no longer read as numbers, so they go out unmoved: spend" in caplog.text


def test_a_rise_in_every_value_leaves_the_mark_as_strong(registry):
    source = risen = batch(1, 3000)
    first, _ = nudged(source, registry, digits=False)
    for name in first.tolerances:
        risen = risen.set_column(risen.column_names.index(name), name, pc.multiply(risen[name], 1.03))
    second, copy = nudged(risen, registry, digits=False)
    assert second.delivery == 2 and second.score > 0.8 * first.score
    assert named(copy, registry) == ["acme"] and trace(risen, registry).verdict == "no_match"


def test_another_tolerance_deals_afresh_and_another_method_is_another_data_set(registry, caplog):
    (source,) = snapshots(1, rows=1000)
    first, _ = nudged(source, registry)
    second, copy = nudged(source, registry, tolerance=0.01)
    assert second.dataset_id == first.dataset_id and "decided afresh how these rows are nudged" in caplog.text
    assert np.nanmax(np.abs(copy["income"].to_numpy() / source["income"].to_numpy() - 1)) <= 0.01
    assert deliver(source, registry)[0].dataset_id != first.dataset_id
    assert "starts a new data set" not in caplog.text


def test_moves_that_do_not_fit_are_not_kept_and_that_is_said(registry, monkeypatch, caplog):
    monkeypatch.setattr(moves, "MOST_CELLS", 5000)
    first, second = snapshots(2, rows=1000)
    result, _ = nudged(first, registry)
    assert "too large to keep" not in caplog.text
    nudged(first, registry, "globex")
    assert "too large to keep how each value was nudged for globex" in caplog.text
    assert list(stored(registry, result.dataset_id)[1].moves.words) == ["acme"]
    assert named(nudged(second, registry, "globex")[1], registry) == ["globex"]


@pytest.mark.parametrize("kind", [pa.float32(), pa.int32(), pa.decimal128(38, 18)], ids=str)
def test_every_type_of_number_gets_its_earlier_value(kind, registry):
    through = pa.decimal128(12, 2) if pa.types.is_decimal(kind) else kind

    def typed(table):
        return table.set_column(
            1, "income", pc.round(table["income"], 2).cast(through, safe=False).cast(kind)
        )

    sources = list(map(typed, snapshots(2, rows=800)))
    results, copies = zip(*(nudged(source, registry) for source in sources), strict=True)
    assert "income" in results[1].tolerances and copies[1].schema.field("income").type == kind
    assert changed_moves(sources, copies) == 0


def test_text_gets_the_same_cells_again(registry, tmp_path):
    def cell(value):
        return "" if value is None else f"{Decimal(value):,.2f} €".translate(str.maketrans(",.", ".,"))

    lines = []
    for month, source in enumerate(snapshots(2, rows=800)):
        rows = source.select([KEY, "income", "balance", "spend"]).to_pylist()
        typed = [";".join([str(row.pop(KEY)), *map(cell, row.values())]) for row in rows]
        (path := tmp_path / f"{month}.csv").write_text("\n".join([f"{KEY};income;balance;spend", *typed]))
        mark(path, registry, "acme", out := tmp_path / f"copy {month}.csv", method="nudge", name="loans")
        lines.append(dict(zip(typed, out.read_text().splitlines()[1:], strict=True)))
    unchanged = lines[0].keys() & lines[1].keys()
    assert len(unchanged) > 700 and sum(lines[0][line] != line for line in unchanged) > 600
    assert all(lines[0][line] == lines[1][line] for line in unchanged)


@pytest.mark.parametrize(
    ("cells", "before", "after", "expected"),
    [
        (["$999.50", "(1,200.00)"], [999.5, -1200], [1002.1, -1190], ["$1,002.10", "(1,190.00)"]),
        (["999", "12,25"], [999, 12.25], [1002.5, 12], ["1002,5", "12"]),
        (["12.3%", "1e-05", "7."], [0.123, 1e-5, 7], [0.125, 1.02e-5, 7.1], ["12.5%", "1.02e-05", "7.1"]),
        (["1,26,157", "99,999"], [126157, 99999], [125000, 100200], ["1,25,000", "1,00,200"]),
        (["2.6724E+04"], [26724], [26700], ["2.6700E+04"]),
        (["1.234", "950"], [1234, 950], [1200, 1000], ["1.200", "1.000"]),
    ],
)
def test_a_number_is_spelt_like_the_cell_that_it_replaces(cells, before, after, expected):
    respelling = Respelling(np.array(before, float), np.array(after, float))
    assert list(respelling(dict(enumerate(cells))).values()) == expected
