"""Which rows follow, for every shape of link."""

import re
import sqlite3
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import csv

from benchmarks.shop import damage, shop
from ramark_spark import RamarkError, cli, mark, read_table
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.jobs.linking.links import links_among
from ramark_spark.jobs.linking.outputs import pattern_of, place_of
from ramark_spark.jobs.linking.unit import likeliest_unit
from ramark_spark.tables.source import open_table
from tests.linking.support import accounts, copies, files, values

ACCOUNTS, IDS = accounts(), np.arange(200)
CARDS = pa.table({"card": [f"c{i}" for i in range(400)], "account_id": np.arange(400) // 2})
TO_ACCOUNTS = "cards.account_id=accounts.account_id"


def test_every_shape_of_link(registry, tmp_path):
    random = np.random.default_rng(0)
    payers, payees = random.integers(200, size=(2, 500))
    months = pa.array(["A"] * 200 + ["b", "A"]).dictionary_encode()
    tables = {
        "accounts": ACCOUNTS,
        "transfers": pa.table({"n": np.arange(500), "payer": payers, "payee": payees}),
        "loose": pa.table({"account": [*(f"{i:04d}" for i in IDS), None, "no such"]}),
        "floats": pa.table({"account": [*map(float, IDS), np.nan]}),
        "statements": pa.table({"account_id": np.repeat(IDS, 2), "month": ["a", "A"] * 200}),
        "items": pa.table({"owner": [*IDS, 3, None], "month": months}),
        # Each reply answers the one before, and only every tenth has an account. The last two form a ring.
        "replies": pa.table({
            "id": np.arange(2002),
            "to": [None if i % 10 == 0 else i - 1 for i in range(2000)] + [2001, 2000],
            "account_id": [None if i % 10 else i // 10 for i in range(2000)] + [None, None],
        }),
        "empty": pa.table({"account_id": pa.array([], pa.int64())}),
    }  # fmt: skip
    links = [
        "transfers.payer=accounts.account_id", "transfers.payee = Accounts.ACCOUNT_ID",
        "loose.account=accounts.account_id", "floats.account=accounts.account_id",
        "statements.account_id=accounts.account_id", "items.owner,month=statements.account_id,month",
        "replies.to=replies.id", "replies.account_id=accounts.account_id",
        "empty.account_id=accounts.account_id",
    ]  # fmt: skip
    result = mark(tables, registry, "acme", tmp_path / "out", link=links, unit="accounts")
    copy = copies(result)
    given = values(copy["accounts"], "account_id")
    assert len(given) == 180
    assert values(copy["transfers"], "n") == {n for n in range(500) if {payers[n], payees[n]} <= given}
    assert values(copy["loose"], "account") == {f"{i:04d}" for i in given} | {None, "no such"}
    assert len(copy["floats"]) == 181 and values(copy["floats"], "account") >= given
    assert len(copy["items"]) == 182 and values(copy["items"], "owner") == given | {3, None}
    assert values(copy["replies"], "id") == {i for i in range(2002) if i // 10 in {*given, 200}}
    assert len(copy["empty"]) == 0
    assert not any(each.traceable or each.dataset_id for each in result.related)
    assert "NOT traceable by itself" in str(result)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({}, {"link": "cards.account_id"}, "Cannot read the link"),
        ({}, {"link": [3]}, "Cannot read the link"),
        ({}, {"link": "cards.nope=accounts.account_id"}, "'nope' of cards"),
        ({}, {"link": "cards.card,account_id=accounts.account_id"}, "as many columns"),
        ({}, {"link": "cards.card=accounts.account_id"}, "joins no rows"),
        ({}, {"unit": "nope"}, "one of accounts and cards"),
        ({}, {"unit": "cards"}, "Cannot mark cards, the table that loses rows. A mark needs at least two"),
        ({}, {"protect": ["nope"]}, "no table has such a column"),
        ({}, {"method": "nudge", "unit": None}, "Nudging keeps every row"),
        ({}, {"sheet": "cards"}, "no sheet"),
        ({}, {"require_traceable": True}, "Nothing was written"),
        ({}, {"out": "out.csv"}, "each table needs its own"),
        ({"Cards": CARDS}, {}, "Two tables are called"),
        ({"cards": pa.table({"account_id": [[1]]})}, {}, "is nested"),
        (
            {"accounts": ACCOUNTS.append_column("branch", pa.array(IDS // 4))},
            {"link": "cards.account_id=accounts.branch"},
            "does not lead to one parent",
        ),
        (
            {"accounts": ACCOUNTS.append_column("sponsor", pa.array((IDS + 1) % 200))},
            {"link": "accounts.sponsor=accounts.account_id"},
            "refer to other rows of it",
        ),
    ],
)
def test_bad_input_writes_nothing(tables, options, message, registry, tmp_path):
    before, options = files(tmp_path), {"link": TO_ACCOUNTS, "unit": "accounts"} | options
    source, out = {"accounts": ACCOUNTS, "cards": CARDS} | tables, tmp_path / options.pop("out", "out")
    with pytest.raises(RamarkError, match=message):
        mark(source, registry, "acme", out, **options)
    assert files(tmp_path) == before


def test_a_table_in_the_way_or_a_place_in_the_source_writes_nothing(registry, tmp_path):
    (tmp_path / "source").mkdir()
    for name, table in (("accounts", ACCOUNTS), ("cards", CARDS)):
        csv.write_csv(table, tmp_path / "source" / f"{name}.csv")
    (tmp_path / "cards.csv").write_text("a,b\n1,2\n")
    before = files(tmp_path)
    for source, out, message in (
        ("source", "{table}.csv", "already exists"),
        ("source", "source/out", "inside it"),
        ("source/cards.csv", "out", "is one table"),
    ):
        with pytest.raises(RamarkError, match=message):
            mark(tmp_path / source, registry, "acme", tmp_path / out, link=TO_ACCOUNTS)
    assert files(tmp_path) == before


def test_a_cycle_within_each_unit_is_kept(registry, tmp_path):
    tables = {
        "accounts": ACCOUNTS.append_column("main", pa.array([f"c{2 * i}" for i in IDS])),
        "cards": CARDS,
    }
    links = [TO_ACCOUNTS, "accounts.main=cards.card"]
    copy = copies(mark(tables, registry, "acme", tmp_path / "out", link=links, unit="accounts"))
    assert len(copy["cards"]) == 360 and damage(tables, copy, links) == (0, 0)


def test_the_command_copies_a_folder_of_text_as_it_was_typed(registry, tmp_path, capsys):
    (source := tmp_path / "source").mkdir()
    csv.write_csv(ACCOUNTS, source / "accounts.csv")
    typed = ["account_id;fee", *(f"{i:03d};1,50" for i in IDS)]
    (source / "fees.2025.csv").write_text("\n".join(typed) + "\n")
    (source / "README.md").write_text("Notes")
    out = str(tmp_path / "{owner}" / "{table}.csv")
    with pytest.raises(SystemExit) as stopped:
        cli.main([
            "mark", str(source), "--link", "fees.2025.account_id=accounts.account_id",
            "--registry", str(registry), "--owner", "acme", "--out", out,
        ])  # fmt: skip
    said = capsys.readouterr()
    assert not stopped.value.code
    assert "The unit is a row of accounts" in said.out and "README.md" in said.err
    given = values(read_table(tmp_path / "acme" / "accounts.csv"), "account_id")
    assert (tmp_path / "acme" / "fees.2025.csv").read_text().split() == [
        typed[0],
        *(typed[i + 1] for i in sorted(given)),
    ]


ODD = '"../it\'s ""x""; drop table accounts"'


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_database_declares_its_links(kind, registry, tmp_path):
    connect = sqlite3.connect if kind == "sqlite" else pytest.importorskip("duckdb").connect
    with closing(connect(str(tmp_path / "bank.db"))) as database:
        database.execute("CREATE TABLE accounts (account_id INTEGER PRIMARY KEY, balance REAL, risk REAL)")
        database.execute(f"CREATE TABLE {ODD} (n INTEGER, holder INTEGER REFERENCES ACCOUNTS)")
        database.execute("CREATE TABLE unused (n INTEGER, holder INTEGER REFERENCES accounts (account_id))")
        for table, rows in (
            ("accounts", zip(*ACCOUNTS.to_pydict().values(), strict=True)),
            (ODD, enumerate([*range(200)] * 2)),
        ):
            database.execute(f"INSERT INTO {table} VALUES {', '.join(map(str, rows))}")
        database.commit()
    result = mark(tmp_path / "bank.db", registry, "acme", tmp_path / "out")
    accounts_out, odd, unused = copies(result).values()
    assert len(result.links) == 2 and (len(odd), unused.column_names) == (360, ["n", "holder"])
    assert values(odd, "holder") == values(accounts_out, "account_id")
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_a_database_without_links_is_not_taken_whole(registry, tmp_path):
    with closing(sqlite3.connect(tmp_path / "bank.db")) as database:
        database.executescript("CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 2 AS n")
    with pytest.raises(RamarkError, match=r"several tables: 'a' and 'b'\. Say which with `sheet`"):
        mark(tmp_path / "bank.db", registry, "acme", tmp_path / "out")


def test_each_table_has_a_place_of_its_own():
    assert (
        place_of(pattern_of("catalog:main.for_{owner}"), "acme", "Invoice") == "catalog:main.for_acme.invoice"
    )
    assert place_of(pattern_of("catalog:main.{owner}"), "acme", "lines") == "catalog:main.acme.lines"
    assert place_of(pattern_of("share/{owner}"), "acme", "Invoice") == "share/acme/Invoice"
    for name in ("..", "a/b", "a.csv", "{owner}"):
        assert re.fullmatch(r"share/\w+", place_of(pattern_of("share"), "acme", name))


def test_the_default_unit_keeps_orders_whole():
    def chosen(tables):
        links = ["orders.customer_id=customers.customer_id", "lines.order_id=orders.order_id"]
        links += ["lines.product_id=products.product_id"]
        originals = {name: LocalOriginal(open_table(table)) for name, table in tables.items()}
        return likeliest_unit(originals, links_among({n: t.schema for n, t in tables.items()}, links, []))

    assert chosen(shop(3000, 0, products=4000)) == "customers"
    assert chosen(shop(1200, 0, products=2600)) == "orders"


@pytest.mark.full
@pytest.mark.data
def test_chinook_is_said_to_be_too_small(real_data, registry, tmp_path):
    if not (source := real_data / "chinook.sqlite").exists():
        pytest.skip("RAMARK_DATA has no chinook.sqlite, which `python -m benchmarks.fetch` does not get")
    result = mark(source, registry, "acme", tmp_path / "out")
    copy = copies(result)
    assert (result.unit_table, len(copy), len(result.links)) == ("Invoice", 11, 11)
    assert damage({name: read_table(source, sheet=name) for name in copy}, copy, result.links) == (0, 0)
    assert "NOT traceable by itself" in str(result)
