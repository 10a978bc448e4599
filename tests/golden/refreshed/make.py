"""Made the files here, at 32eac4a: four deliveries of one table to one owner, each with another reserve."""

from pathlib import Path

import pandas as pd

import ramark_spark as ramark
from ramark_spark.profile import basis
from tests.histories.support import customers, upserted

SECRET = "the secret of the refreshed registry"
SUCCESSOR = "the second secret of the refreshed registry"

if __name__ == "__main__":
    basis.CARRIER_BUDGET = 120  # which keeps the files small

    source, copies, secret = customers(4000), [], SECRET
    ramark.owners.add(["ann", "bo"], "registry", secret=secret)
    for month in range(1, 5):
        if month == 3:
            ramark.rotate_registry("registry", secret=secret, new_secret=SUCCESSOR)
            secret = SUCCESSOR
        out = Path(f"{month}.parquet")
        ramark.mark(
            source.assign(exported=f"2026-0{month}-01"), "registry", "ann", out, name="sales", secret=secret
        )
        copies.append(pd.read_parquet(out))
        out.unlink()
    upserted(copies).to_parquet("upserted.parquet", index=False)
