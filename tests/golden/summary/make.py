"""Write the summary of the registry of format 3: `python -m tests.golden.summary.make FOLDER`."""

import shutil
import sys
from pathlib import Path

from ramark_spark.registry import Registry, summary
from tests.golden.make import SECRET
from tests.golden.registry3.make import assemble

HERE = Path(__file__).parent

if __name__ == "__main__":
    folder, summary.STORE_AFTER = Path(sys.argv[1]), 1
    Registry.open(registry := assemble(folder / "registry"), secret=SECRET).tables.keep_summary()
    shutil.move(registry / "summary", folder / "stored")
    shutil.rmtree(registry)
