"""How stored/ was made: `python -m tests.golden.related.make FOLDER`. The stored files never change."""

import sys
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.shop import LINKS, shop
from ramark_spark import mark, owners, read_table
from ramark_spark.profile import basis
from tests.golden.make import SECRET

if __name__ == "__main__":
    basis.CARRIER_BUDGET = 20  # only to keep the files small
    folder, tables = Path(sys.argv[1]), shop(2500, seed=0)
    folder.mkdir()
    owners.add(["ann", "bo"], folder / "registry", secret=SECRET)
    source = {
        "customers": tables["customers"].select(["customer_id", "credit_limit", "loyalty_points"]),
        "orders": tables["orders"].select(["customer_id", "shipping", "total"]),
    }
    mark(source, folder / "registry", "ann", folder / "{table}.parquet", link=LINKS[0], secret=SECRET)
    (folder / "customers.parquet").unlink()
    pq.write_table(
        read_table(folder / "orders.parquet").drop_columns("customer_id"), folder / "orders.parquet"
    )
