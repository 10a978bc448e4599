"""The rows of one unit all go out or all stay behind, in every delivery."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from ramark_spark import RamarkError, trace
from tests.copies.support import shuffled
from tests.deliveries.support import deliver, in_any_file, keys, named, plain


def lines(orders, seed=0):
    """Orders of one to five lines. One is huge, and a few come from a rare country."""
    sizes = np.random.default_rng(seed).integers(1, 6, orders)
    sizes[0] = orders // 10
    order = seed * 10**5 + np.repeat(np.arange(orders), sizes)
    table = plain(len(order), seed).append_column("order_id", pa.array(order))
    table = table.append_column("line_id", pa.array(seed * 10**6 + np.arange(len(order))))
    return table.append_column("country", pa.array(np.where(order % 400 == 7, "Tuvalu", "Chile")))


def broken(source, copy):
    whole, given = (Counter(table["order_id"].to_pylist()) for table in (source, copy))
    return [order for order, count in given.items() if count != whole[order]]


@pytest.mark.parametrize("is_large", [False, True], ids=["whole", "sampled"])
def test_no_order_is_broken_or_changes_its_fate(is_large, registry, request):
    if is_large:
        request.getfixturevalue("small_samples")
    first = lines(3000)
    # Some orders come, some gain a line, and some lose one.
    gained = plain(300, 9).append_column("order_id", pa.array(range(1, 301)))
    gained = gained.append_column("line_id", pa.array(range(-300, 0))).append_column(
        "country", pa.repeat("Chile", 300)
    )
    second = pa.concat_tables([shuffled(first)[100:], gained, lines(300, seed=1)])
    one, before = deliver(first, registry, unit="order_id")
    two, after = deliver(second, registry)
    assert (two.delivery, two.unit, two.key, two.key_column) == (2, ["order_id"], ["line_id"], "order_id")
    assert broken(first, before) == broken(second, after) == []
    both = keys(first, "order_id") & keys(second, "order_id")
    assert keys(before, "order_id") & both == keys(after, "order_id") & both
    assert all(0.09 < each.rows_withheld / each.source_rows <= 0.1 for each in (one, two))
    assert 0 in keys(before, "order_id")
    assert named(after, registry) == named(after.select(["order_id"]), registry) == ["acme"]
    if not is_large:
        assert keys(first.filter(pc.equal(first["country"], "Tuvalu")), "order_id") <= keys(
            before, "order_id"
        )
        assert named(after.drop_columns(["order_id", "line_id"]), registry) == ["acme"]
        assert trace(second, registry).verdict == "no_match"
        ((profile, _),) = in_any_file(registry)
        assert (two.rows_erased, profile.reference.shape[1]) == (100, len(second))


def test_groups_and_change_feeds_are_warned_of(registry, caplog):
    table = lines(200)
    result, copy = deliver(table, registry)
    assert broken(table, copy) and "give order_id as the unit." in caplog.text
    caplog.clear()
    assert deliver(table, registry, unit="order_id")[0].dataset_id != result.dataset_id
    assert "belong together" not in caplog.text
    deliver(plain(300, 3).append_column("op", pa.array(["I", "U", "D"] * 100)), registry, name="feed")
    assert "a change feed" in caplog.text


def test_nudging_takes_no_unit(registry):
    with pytest.raises(RamarkError, match="takes no unit"):
        deliver(lines(100), registry, method="nudge", unit="order_id")
