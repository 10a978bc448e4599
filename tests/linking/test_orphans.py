"""Keys that are written in several ways, and rows that find no parent."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import TableError, mark
from ramark_spark.engines.local_copying import LocalOriginal
from ramark_spark.jobs.linking.links import Link
from ramark_spark.jobs.linking.surveyed import Surveyed
from ramark_spark.tables.source import open_table
from tests.linking.support import accounts, copies, files, values, with_column

ACCOUNTS, IDS = accounts(), np.arange(200)
LONG = [7, 1200000000000000003, 1200000000000000004, -(2**63)]


@pytest.mark.parametrize(
    ("keys", "references"),
    [
        (["cu1", "cu2", "Cu3"], ["CU1", "cu2 ", "cu3"]),
        (["a", "A", "b", "042", "42"], ["a", "A", "B", "042", "42"]),
        (LONG, ["+007", *map(str, LONG[1:])]),
        (LONG, [Decimal(f"{each}.00") for each in LONG]),
        (pa.array([1, 2**64 - 2], pa.uint64()), ["1.0", str(2**64 - 2)]),
        ([Decimal(10**30), Decimal(10**30 + 2**64)], [str(10**30), str(10**30 + 2**64)]),
        ([0.0, 0.25, 0.5, 1.0, 1e-7, -1.1], ["0", "0.25", ".50", "1.0", "1E-07", "-1.1"]),
        (pa.array([1.1, 1.2, 2.0**30], pa.float32()), ["1.1", "1.2", str(2**30)]),
        ([1.1, 1.2, 0.0], [Decimal("1.10000000"), Decimal("1.2"), Decimal(0)]),
    ],
)
def test_each_reference_finds_its_own_key(keys, references):
    tables = {"parent": pa.table({"key": keys}), "child": pa.table({"key": references})}
    parent = Surveyed.of(LocalOriginal(open_table(tables["parent"])), b"salt")
    schemas = {name: table.schema for name, table in tables.items()}
    own, key = Link("child", ("key",), "parent", ("key",)).readers(schemas, parent)
    assert own(tables["child"]).tolist() == key(tables["parent"]).tolist()
    assert len(set(key(tables["parent"]))) == len(keys)


def test_a_database_that_ignores_case_and_refers_to_itself(registry, tmp_path):
    with closing(sqlite3.connect(tmp_path / "bank.db")) as database:
        database.executescript(
            "CREATE TABLE accounts (id TEXT COLLATE NOCASE PRIMARY KEY, balance REAL, risk REAL, "
            "sponsor TEXT REFERENCES accounts); CREATE TABLE cards (holder TEXT REFERENCES accounts)"
        )
        rows = [
            (f"cu{i}", *rest, f"cu{i // 2}") for i, *rest in zip(*ACCOUNTS.to_pydict().values(), strict=True)
        ]
        database.executemany("INSERT INTO accounts VALUES (?, ?, ?, ?)", rows)
        holders = [*(f"{start}{i}" for start in ("cu", "CU") for i in IDS), "nobody", "no one", None]
        database.executemany("INSERT INTO cards VALUES (?)", zip(holders))
        database.commit()
    call = (tmp_path / "bank.db", registry, "acme", tmp_path / "out")
    with pytest.raises(TableError, match=r"accounts\.sponsor= switches off"):
        mark(*call, unit="accounts")
    result = mark(*call, unit="accounts", link="accounts.Sponsor=")
    given = values(copies(result)["accounts"], "id")
    assert values(copies(result)["cards"], "holder") == {*given, *map(str.upper, given), *holders[-3:]}
    assert result.related[0].orphans == {"cards.holder=accounts.id": 2}
    assert "no parent for 2 rows" in str(result)


def test_a_fraction_does_not_follow_the_whole_number_below_it(registry, tmp_path):
    tables = {
        "accounts": with_column(ACCOUNTS, "account_id", IDS / 4),
        "cards": pa.table({"account_id": (IDS / 4).astype(str)}),
    }
    link = "cards.account_id=accounts.account_id"
    copy = copies(mark(tables, registry, "acme", tmp_path / "out", link=link, unit="accounts"))
    assert set(map(float, values(copy["cards"], "account_id"))) == values(copy["accounts"], "account_id")


def test_a_later_batch_must_hold_its_parents_though_the_units_are_unchanged(registry, tmp_path):
    def append(out, cards, charged):
        tables = {
            "accounts": ACCOUNTS,
            "cards": pa.table({"card": cards, "account_id": cards % 200}),
            "charges": pa.table({"card": charged}),
        }
        links = ["cards.account_id=accounts.account_id", "charges.card=cards.card"]
        return mark(tables, registry, "acme", tmp_path / out, link=links, unit="accounts", mode="append")

    for _ in range(2):  # A first batch may have orphans, and may be run again.
        append("out", IDS, np.append(IDS, -1))
    before = files(tmp_path)
    for out in ("out", "elsewhere"):
        with pytest.raises(TableError, match="leads to no parent from 50 rows"):
            append(out, IDS + 200, IDS + 150)
    assert files(tmp_path) == before
    assert append("out", IDS + 200, IDS + 200).related[-1].orphans == {}
