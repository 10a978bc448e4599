"""How shop.model was made: `python -m tests.golden.model_v2.make FILE`. The stored file never changes."""

import sys

from ramark_spark import fit
from ramark_spark.generator import training
from ramark_spark.profile import basis
from tests.rules.conftest import DECLARED, shop

if __name__ == "__main__":
    training.HIDDEN, basis.CARRIER_BUDGET = 48, 280  # only to keep the file small
    print(fit(shop()[0], sys.argv[1], steps=100, name="shop", rules=[DECLARED]).dataset_id)
