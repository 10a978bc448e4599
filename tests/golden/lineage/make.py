"""Write profiles and a key of format 3: `python -m tests.golden.lineage.make FOLDER`.

The second data set continues the first one's reserve, and the third inherited a mark from it.
"""

import sys
from pathlib import Path

from ramark_spark import mark, owners, read_table
from ramark_spark.profile import basis
from tests.golden.make import SECRET
from tests.histories.support import customers

if __name__ == "__main__":
    folder, source = Path(sys.argv[1]), customers(2000)
    basis.CARRIER_BUDGET = 120  # which keeps the files small
    registry = folder / "registry"
    owners.add(["ann", "bo", "eve"], registry, secret=SECRET)
    mark(source, registry, "ann", folder / "ann.parquet", name="customers", secret=SECRET)
    mark(source.assign(month=2), registry, "bo", folder / "bo.parquet", name="customers", secret=SECRET)
    returned = read_table(folder / "ann.parquet").select(["row_id"]).to_pandas()
    mark(source.merge(returned), registry, "eve", folder / "eve.parquet", name="enriched", secret=SECRET)
    owners.export_key("ann", registry, folder / "ann.key", secret=SECRET)
