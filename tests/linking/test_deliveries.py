"""Related tables, month after month."""

import numpy as np
import pytest

from benchmarks.shop import LINKS, damage, shop, with_customers
from ramark_spark import TableError, forget_dataset, mark, rotate_registry, trace, verify_registry
from ramark_spark.copies import survey
from ramark_spark.jobs.linking.stored import Follower
from ramark_spark.registry import Registry
from ramark_spark.tables.write.target import Target
from tests.conftest import SECRET
from tests.linking.support import accounts, bare, copies, files, named, values

SHOP, PLACES = shop(4400, 1), np.arange(4400)


def part(is_kept, *names):
    return {name: table for name, table in with_customers(SHOP, is_kept).items() if name in names}


def stored(registry, table, **options):
    return Follower.from_bytes(Registry.open(registry, **options).profile_bytes(table.dataset_id))


def test_a_merge_erases_rows_and_a_new_child_joins_after_a_rotation(registry, tmp_path):
    first = mark(
        part(PLACES < 4000, "customers", "orders"),
        registry,
        "acme",
        tmp_path / "out",
        link=LINKS[0],
        mode="merge",
    )
    before, later = copies(first), part(PLACES >= 100, "customers", "orders", "lines")
    rotate_registry(registry, new_secret=(secret := SECRET[::-1]))
    second = mark(later, registry, "acme", tmp_path / "out", link=LINKS[:2], mode="merge", secret=secret)
    after, (orders, _) = copies(second), second.related
    assert (second.delivery, orders.dataset_id) == (2, first.related[0].dataset_id)
    assert damage(later, after, LINKS[:2]) == (0, 0)
    both = values(part((PLACES >= 100) & (PLACES < 4000), "orders")["orders"], "order_id")
    assert values(before["orders"], "order_id") & both == values(after["orders"], "order_id") & both
    assert len(stored(registry, orders, secret=secret).units) == len(later["orders"])
    for leak in (before["orders"], after["orders"], after["lines"]):
        assert named(bare(leak), registry, secret=secret) == ["acme"]
    assert trace(later["orders"], registry, secret=secret).verdict == "no_match"
    assert verify_registry(registry, secret=secret).whole


def test_batches_add_up_and_must_hold_their_parents(registry, tmp_path):
    call = {
        "registry": registry,
        "owner": "acme",
        "out": tmp_path / "out",
        "link": LINKS[0],
        "mode": "append",
    }
    mark(part(PLACES < 4000, "customers", "orders"), **call)
    before, batch = files(tmp_path), part(PLACES >= 4000, "customers", "orders")
    with pytest.raises(TableError, match="leads to no parent"):
        mark(batch | part(PLACES >= 3990, "orders"), **call)
    assert files(tmp_path) == before
    result = mark(batch, **call)
    assert damage(SHOP, copies(result), LINKS[:1]) == (0, 0)
    assert len(stored(registry, result.related[0]).units) == len(SHOP["orders"])
    assert named(bare(copies(result)["orders"]), registry) == ["acme"]


@pytest.mark.parametrize("commits", [1, *(pytest.param(n, marks=pytest.mark.full) for n in (0, 2, 3, 4, 5))])
def test_the_same_call_finishes_a_run_that_was_stopped(commits, registry, tmp_path, monkeypatch):
    tables = {"accounts": accounts(), "notes": accounts(), "rates": accounts(5)}
    call = (tables, registry, ["acme", "globex"], str(tmp_path / "{owner}"))
    commit, done = Target.commit, []

    def stopping(*arguments):
        done.append(commit(*arguments))
        if len(done) > commits:
            raise KeyboardInterrupt
        return done[-1]

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Target, "commit", stopping)
        mark(*call, link="notes.account_id=accounts.account_id", unit="accounts")
    for result in mark(*call, link="notes.account_id=accounts.account_id", unit="accounts"):
        copy = copies(result)
        assert copy["notes"].equals(copy["accounts"]) and (len(copy["notes"]), len(copy["rates"])) == (180, 5)
        assert [result.version, *(each.version for each in result.related)] == [0, 0, 0]


@pytest.mark.full
def test_protection_passes_along_a_link(registry, tmp_path):
    tables, protected = part(PLACES < 400, "customers", "orders", "lines"), ["lines.order_id", "total"]
    result = mark(
        tables, registry, "acme", tmp_path / "out", link=LINKS[:2], unit="customers", protect=protected
    )
    assert (result.related[0].key_column, result.related[0].marked_columns) == (
        None,
        ["placed", "channel", "shipping"],
    )


@pytest.mark.full
def test_an_extract_for_another_owner_erases_nothing(registry, tmp_path):
    whole = mark(part(PLACES >= 0, "customers", "orders"), registry, "acme", tmp_path / "acme", link=LINKS[0])
    extract = mark(
        part(PLACES < 500, "customers", "orders"), registry, "globex", tmp_path / "globex", link=LINKS[0]
    )
    assert (extract.unit_table, extract.dataset_id) == ("customers", whole.dataset_id)
    assert len(stored(registry, extract.related[0]).units) == len(SHOP["orders"])
    assert named(bare(copies(whole)["orders"]), registry) == ["acme"]


@pytest.mark.full
def test_an_emptied_child_is_erased_and_a_forgotten_one_starts_again(registry, tmp_path):
    tables = part(PLACES >= 0, "customers", "orders")
    call = {
        "registry": registry,
        "owner": "acme",
        "out": tmp_path / "out",
        "link": LINKS[0],
        "mode": "overwrite",
    }
    leak = bare(copies(mark(tables, **call))["orders"])
    (emptied,) = mark(tables | {"orders": tables["orders"][:0]}, **call).related
    assert (emptied.rows, len(stored(registry, emptied).units)) == (0, 1)
    assert trace(leak, registry).verdict == "inconclusive"
    forget_dataset("orders", registry)
    (again,) = mark(tables, **call).related
    assert again.dataset_id != emptied.dataset_id and named(leak, registry) == ["acme"]


@pytest.mark.full
def test_a_child_that_is_sampled_traces_as_its_check_says(registry, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (12_000, 12_000))
    result = mark(SHOP, registry, "acme", tmp_path / "out", link=LINKS)
    copy, lines = copies(result), result.related[-1]
    assert damage(SHOP, copy, LINKS) == (0, 0) and lines.traceable
    scores = {(match.owner, match.dataset): match.score for match in trace(copy["lines"], registry).matches}
    assert scores["acme", "lines"] >= lines.score - 0.5 and {owner for owner, _ in scores} == {"acme"}
    assert named(bare(copy["lines"]), registry) == ["acme"]
