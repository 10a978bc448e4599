"""How commit 32eac4a wrote stored/: `python -m tests.golden.whole_registry.make FOLDER`. It never changes.

One registry has four data sets, which gives it outlines, and a rotation. The people are made up.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import ramark_spark as ramark
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.golden.registry2.make import NEW_SECRET
from tests.simulated import simulated_table

SEGMENT = "region = 'north'"


def customers(rows=1500):
    random = np.random.default_rng(1)
    given = random.choice(["Anna", "David", "Maria", "James", "Laura", "Peter", "Susan", "Mark"], rows)
    family = random.choice(["Smith", "Jones", "Brown", "Miller", "Davis", "Wilson", "Taylor"], rows)
    opened = np.datetime64("2019-01-01") + random.integers(0, 1500, rows)
    table = simulated_table(rows).select(["income", "age", "score", "debt", "region"])
    columns = {
        "customer_id": [f"C{100_000 + 7 * row}" for row in range(rows)],
        "full_name": [f"{a} {b}" for a, b in zip(given, family, strict=True)],
        "email": [f"{name.lower()}{row}@example.com" for row, name in enumerate(given)],
        "opened": opened,
        "closed": opened + random.integers(0, 200, rows),
        "office": [f"{region} office" for region in table["region"].to_pylist()],
    }
    return pa.table(columns | dict(zip(table.column_names, table.columns, strict=True)))


def make(folder):
    registry, lake, model = folder / "registry", folder / "lake", folder / "customers.model"
    lake.mkdir(parents=True)
    old, new = {"secret": SECRET}, {"secret": NEW_SECRET}
    print(ramark.fit(customers(), model, steps=400, name="customers", rules=["opened <= closed"]))
    ramark.sample(model, 300, folder / "sample.parquet", seed=3)
    ramark.sample(model, 100, folder / "segment.parquet", seed=4, where=SEGMENT)

    accounts = simulated_table(1200, 2).select(["balance", "tenure", "visits", "risk", "spend", "insured"])
    accounts = accounts.add_column(0, "account", pa.array(range(5000, 6200)))
    meters = simulated_table(1200, 3).select(["rate", "distance", "load", "score", "income"])
    pq.write_table(accounts, lake / "accounts.parquet")
    pq.write_table(meters.rename_columns([f"meter_{n}" for n in "abcde"]), lake / "meters.parquet")

    def give(owner, rows, **options):
        print(ramark.release(model, registry, owner, rows, lake / f"{owner}.parquet", **options))

    def copy(owner, source, **options):
        print(ramark.mark(lake / f"{source}.parquet", registry, owner, lake / f"{owner}.parquet", **options))

    ramark.owners.add(["ann", "bo", "cy", "dee", "eve", "fay", "gus"], registry, **old)
    give("ann", 1500, strength="strong", **old)
    give("bo", 3000, scheme="sinusoid", strength=4, **old)
    ramark.owners.export_key("ann", registry, folder / "ann.key", **old)
    copy("cy", "accounts", method="withhold", **old)
    ramark.rotate_registry(registry, new_secret=NEW_SECRET, **old)
    copy("dee", "accounts", method="nudge", **new)
    copy("eve", "meters", method="withhold", **new)
    give("fay", 1500, strength="strong", **new)
    print(ramark.scan(lake, registry, findings=folder / "findings", **new))
    (folder / "digest.txt").write_text(f"{ramark.verify_registry(registry, **new).digest}\n")


if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 48, 120  # only to keep the files small
    make(Path(sys.argv[1]))
