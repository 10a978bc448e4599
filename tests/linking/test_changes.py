"""What becomes of the evidence when tables come back, rows move, and owners get extracts."""

import shutil

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.shop import LINKS, shop
from ramark_spark import TableError, forget_dataset, mark, owners, trace
from ramark_spark.copies import survey
from tests.linking.support import OWNERS, bare, copies, files, named, stored, with_column

SHOP = {name: table for name, table in shop(3000, 1).items() if name in ("customers", "orders")}
ORDERS = SHOP["orders"]
MOVED = with_column(
    ORDERS, "customer_id", 100_000 + np.random.default_rng(0).integers(3000, size=len(ORDERS))
)


def deliver(folder, owner="acme", link=(), **tables):
    options = {"link": [LINKS[0], *link], "unit": "customers", "mode": "merge"}
    return mark(SHOP | tables, folder / "registry", owner, folder / owner, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changes")
    owners.add(OWNERS, folder / "live" / "registry")
    given = copies(deliver(folder / "live"))
    shutil.copytree(folder / "live", folder / "kept")
    return folder, given


@pytest.fixture
def given(first):
    return first[1]


@pytest.fixture
def folder(first):
    """This holds the registry and acme's tables as the first delivery left them."""
    shutil.rmtree(first[0] / "live")
    return shutil.copytree(first[0] / "kept", first[0] / "live")


@pytest.mark.parametrize("link", ["feedback.email=customers.email", "customers.email=feedback.email"])
def test_a_returned_table_is_refused_at_either_end_of_a_personal_key(link, folder, given):
    before = files(folder)
    with pytest.raises(TableError, match="feedback carries the mark of acme, in which rows of"):
        deliver(folder, "globex", [link], feedback=given["customers"].select(["email"]))
    assert files(folder) == before


def test_a_returned_table_is_refused_through_another_and_in_a_sampled_one(folder, given, monkeypatch):
    emails = SHOP["customers"]["email"].to_pylist()
    tables = {
        "logins": pa.table({"email": emails, "alias": [f"x{each}" for each in emails]}),
        "feedback": pa.table({"alias": [f"x{each}" for each in given["customers"]["email"].to_pylist()]}),
    }
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (2800, 2800))
    with pytest.raises(TableError, match="feedback carries the mark of acme"):
        deliver(folder, "globex", ["logins.email=customers.email", "feedback.alias=logins.alias"], **tables)


@pytest.mark.full
def test_a_returned_table_may_go_to_its_own_sender(folder, given):
    link = ["feedback.email=customers.email"]
    deliver(folder, "acme", link, feedback=given["customers"].select(["email"]))


def test_copies_from_before_and_after_a_move_name_their_owner(folder, given):
    later = copies(deliver(folder, orders=MOVED))
    for leak in (
        given["orders"],
        given["orders"].select(["order_id"]),
        bare(given["orders"]),
        bare(later["orders"]),
    ):
        assert set(named(leak, folder / "registry")) == {"acme"}


@pytest.mark.parametrize(
    "way", ["erased", *(pytest.param(way, marks=pytest.mark.full) for way in ("edited", "sampled"))]
)
def test_rows_that_went_out_never_join_the_reserve(way, folder, given, monkeypatch):
    orders = MOVED
    if way == "erased":
        deliver(folder, orders=ORDERS[:0])
    elif way == "edited":
        orders = with_column(MOVED, "placed", MOVED["placed"].to_numpy() + 3)
    else:
        monkeypatch.setattr(survey, "_SAMPLE_ROWS", (6000, 6000))
    follower = stored(folder / "registry", deliver(folder, orders=orders).related[0])
    assert len(follower.profile.reserve) <= 2
    assert trace(bare(given["orders"]).drop_columns("placed"), folder / "registry").verdict != "no_match"


def test_an_unmarked_old_version_does_not_clear_leaked_new_rows(folder):
    new = with_column(shop(3000, 2)["orders"][:6000], "order_id", np.arange(6000))
    source = pa.concat_tables([ORDERS[200:], new])
    result = deliver(folder, orders=source)
    assert (result.related[0].rows_erased, result.related[0].rows_kept) == (200, 0)
    copy = copies(result)["orders"]
    leak = pa.concat_tables([bare(ORDERS), bare(copy.filter(copy["order_id"].to_numpy() < 6000))])
    assert trace(leak, folder / "registry").verdict != "no_match"
    assert trace(bare(source), folder / "registry").verdict == "no_match"


@pytest.mark.full
def test_a_sampled_table_keeps_its_reserve_when_the_sample_changes(folder, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (4000, 4000))
    orders = ORDERS.append_column("exported", pa.array(["May"] * len(ORDERS)))
    assert deliver(folder, orders=orders).related[0].rows_erased == 0
    assert trace(bare(ORDERS), folder / "registry").verdict == "no_match"


@pytest.mark.parametrize(
    "extract",
    [
        ORDERS[:400],
        ORDERS.drop_columns("shipping"),
        pytest.param(ORDERS.drop_columns(["shipping", "placed"]), marks=pytest.mark.full),
    ],
    ids=["few rows", "fewer columns", "half of the columns"],
)
def test_an_extract_of_a_child_leaves_another_owners_evidence(extract, folder, given):
    assert deliver(folder, "globex", orders=extract).related[0].rows_erased == 0
    assert set(named(bare(given["orders"]), folder / "registry")) == {"acme"}


def test_rows_are_erased_once_no_owner_has_them(folder):
    deliver(folder, "globex", orders=ORDERS[:5000])
    (orders,) = deliver(folder, orders=ORDERS[:4000]).related
    assert (orders.rows_erased, orders.rows_kept) == (len(ORDERS) - 5000, 1000)
    assert "has erased" in str(orders) and "1,000 earlier rows, which the registry keeps" in str(orders)
    assert len(stored(folder / "registry", orders).units) == 5000


@pytest.mark.full
def test_an_earlier_source_brings_its_rows_back_though_nothing_is_written(folder):
    mark(SHOP | {"orders": ORDERS[500:]}, folder / "registry", "acme", folder / "june", link=LINKS[0])
    assert len(stored(folder / "registry", deliver(folder).related[0]).units) == len(ORDERS)


def test_forgetting_the_unit_names_its_descendants(folder):
    changes = forget_dataset("customers", folder / "registry").changes
    assert any("followed its rows" in each and "orders (" in each for each in changes)
