"""A shop of three levels: what goes out, and what a leak of each table shows."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from benchmarks.shop import LINKS, damage, joined, shop
from ramark_spark import OutputExistsError, TableError, detect, ledger, mark, owners, trace, verify_registry
from ramark_spark.jobs.linking.stored import Follower
from ramark_spark.registry import Registry
from tests.linking.support import OWNERS, bare, copies, files, named

SHOP = shop(4000, 0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shop")
    (folder / "source").mkdir()
    for name, table in SHOP.items():
        pq.write_table(table, folder / "source" / f"{name}.parquet")
    owners.add(OWNERS, folder / "registry")
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return mark(folder / "source", folder / "registry", OWNERS[:2], str(folder / "{owner}"), link=LINKS)


def test_children_follow_and_parents_go_out_whole(results):
    for result in results:
        copy = copies(result)
        assert (result.unit_table, len(copy["customers"])) == ("customers", 3600)
        assert damage(SHOP, copy, LINKS) == (0, 0)
        assert copy["products"].equals(SHOP["products"])
        assert [(each.name, each.follows, each.traceable, each.rows) for each in result.related] == [
            ("products", False, False, 400),
            ("orders", True, True, len(copy["orders"])),
            ("lines", True, True, len(copy["lines"])),
        ]
    assert "lines: " in str(result) and "It carries no mark." in str(result)
    assert json.loads(json.dumps(result.to_dict()))["related"][1]["key_column"] == "order_id"


@pytest.mark.parametrize("name", ["orders", "lines"])
def test_a_child_traces_alone_without_its_keys(name, results, folder):
    for result in results:
        found = trace(bare(copies(result)[name]), folder / "registry")
        assert [(m.owner, m.dataset, m.scheme, m.layers) for m in found.matches] == [
            (result.owner, name, "withhold", ("lots",))
        ]
        assert found.matches[0].score == pytest.approx(
            next(i.score for i in result.related if i.name == name), abs=0.2
        )


def test_a_join_and_a_list_of_keys_name_the_owner(results, folder):
    copy = copies(results[1])
    assert set(named(joined(copy, [LINKS[1], LINKS[0], LINKS[2]]), folder / "registry")) == {"globex"}
    assert named(copy["lines"].select(["line_id"]), folder / "registry") == ["globex"]


def test_a_child_is_cleared_by_its_reserve_alone(results, folder):
    registry, (one, other) = folder / "registry", (copies(each)["lines"] for each in results)
    assert trace(SHOP["lines"], registry).verdict == "no_match"
    random = np.random.default_rng(0)
    noisy = {
        name: one[name].to_numpy() * random.normal(1, 0.1, len(one)) for name in ("amount", "packing_seconds")
    }
    union = SHOP["lines"].filter(
        pc.is_in(SHOP["lines"]["line_id"], pa.concat_tables([one, other])["line_id"])
    )
    is_given = np.isin(SHOP["lines"]["line_id"], one["line_id"])
    filled = SHOP["lines"].filter(is_given | (random.random(len(is_given)) < 0.95))
    for leak in (pa.table(noisy | {"quantity": one["quantity"]}), bare(one)[:200], bare(union), bare(filled)):
        found = trace(leak, registry)
        assert found.verdict != "no_match" and {match.owner for match in found.matches} <= set(OWNERS[:2])


def test_an_exported_key_detects_only_its_owners_child(results, folder):
    key = owners.export_key("acme", folder / "registry", folder / "acme.key")
    verdicts = [detect(bare(copies(each)["orders"]), key=key).verdict for each in results]
    assert verdicts == ["match", "inconclusive"]


def test_the_ledger_has_every_table_and_the_registry_no_identifier(results, folder):
    entries = ledger(folder / "registry", owner="acme").to_pylist()
    assert [
        (e["dataset_name"], e["target"].rpartition("/")[2], e["status"], e["traceable"]) for e in entries
    ] == [
        ("customers", "customers", "released", True),
        ("customers", "products", "released", False),
        ("orders", "orders", "released", True),
        ("lines", "lines", "released", True),
    ]
    assert verify_registry(folder / "registry").whole
    stored = Follower.from_bytes(
        Registry.open(folder / "registry").profile_bytes(results[0].related[1].dataset_id)
    )
    assert stored.profile.names == ["placed", "channel", "shipping", "total"]


@pytest.mark.full
def test_the_same_call_again_writes_nothing(results, folder):
    before, call = files(folder), (folder / "source", folder / "registry", "acme", folder / "acme")
    with pytest.raises(OutputExistsError, match="holds this very copy"):
        mark(*call, link=LINKS)
    assert mark(*call, link=LINKS, skip_finished=True).related == results[0].related
    assert files(folder) == before


def test_a_child_that_carries_a_mark_is_refused(results, folder):
    before, tables = files(folder), SHOP | {"lines": copies(results[0])["lines"]}
    with pytest.raises(TableError, match="lines carries the mark of acme"):
        mark(tables, folder / "registry", "initech", folder / "initech", link=LINKS)
    assert files(folder) == before


@pytest.mark.full
def test_a_child_can_later_be_marked_alone(registry, tmp_path):
    mark(SHOP, registry, "acme", tmp_path / "acme", link=LINKS)
    alone = mark(SHOP["orders"], registry, "globex", tmp_path / "globex", name="orders")
    assert alone.delivery == 1
    assert set(named(tmp_path / "globex", registry)) == {"globex"}
    assert set(named(tmp_path / "acme" / "orders", registry)) == {"acme"}
