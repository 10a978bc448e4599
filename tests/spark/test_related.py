"""Spark withholds the very rows of related tables that the local engine does."""

import uuid

import pyarrow.parquet as pq
import pytest

from benchmarks.shop import LINKS, damage, shop
from ramark_spark import mark, owners
from tests.copies.support import multiset
from tests.linking.support import copies

SHOP = shop(400, 2)


def test_a_folder_on_spark(classic, tmp_path):
    owners.add(["acme"], tmp_path / "registry")
    (tmp_path / "source").mkdir()
    for name in ("customers", "orders", "lines"):
        pq.write_table(SHOP[name], tmp_path / "source" / f"{name}.parquet")
    call, options = (
        (tmp_path / "source", tmp_path / "registry", "acme"),
        {"link": LINKS[:2], "unit": "customers"},
    )
    here, there = (mark(*call, tmp_path / e, engine=e, spark=classic, **options) for e in ("local", "spark"))
    assert there.engine == "spark"
    assert [multiset(each) for each in copies(there).values()] == [multiset(i) for i in copies(here).values()]


@pytest.mark.full
def test_a_schema_goes_to_a_schema(classic, tmp_path):
    owners.add(["acme"], tmp_path / "registry")
    source, share = (f"{name}_{uuid.uuid4().hex}" for name in ("source", "share"))
    for schema in (source, f"{share}_acme"):
        classic.sql(f"CREATE SCHEMA {schema}")
    for name in ("customers", "orders"):
        classic.createDataFrame(SHOP[name]).write.saveAsTable(f"{source}.{name}")
    out = f"catalog:{share}_{{owner}}"
    mark(
        f"catalog:{source}",
        tmp_path / "registry",
        "acme",
        out,
        link=LINKS[0],
        unit="customers",
        spark=classic,
    )
    copy = {name: classic.table(f"{share}_acme.{name}").toArrow() for name in ("customers", "orders")}
    assert len(copy["customers"]) == 360 and damage(SHOP, copy, LINKS[:1]) == (0, 0)
