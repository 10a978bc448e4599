"""Write a registry and a key of format 2: `python -m tests.golden.registry2.make FOLDER`.

The registry is that of `v1` after an upgrade, a rotation and one more release. A Delta table only gains
files, so just the new ones are kept, and `assemble` lays them over the old.
"""

import shutil
import sys
from pathlib import Path

from ramark_spark import owners, release
from ramark_spark.jobs.admin.upkeep import rotate_registry, verify_registry
from tests.golden.make import SECRET

HERE = Path(__file__).parent
V1 = HERE.parent / "v1"
NEW_SECRET = "the second secret of the golden files"


def assemble(folder):
    shutil.copytree(V1 / "registry", folder)
    return shutil.copytree(HERE / "added", folder, dirs_exist_ok=True)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    registry = shutil.copytree(V1 / "registry", folder / "added")
    owners.add(["dee", "eve"], registry, secret=SECRET)
    rotate_registry(registry, secret=SECRET, new_secret=NEW_SECRET)
    release(
        V1 / "loans.model", registry, "dee", 1200, folder / "dee.parquet", strength=1.5, secret=NEW_SECRET
    )
    owners.export_key("dee", registry, folder / "dee.key", secret=NEW_SECRET)
    (folder / "digest.txt").write_text(f"{verify_registry(registry, secret=NEW_SECRET).digest}\n")
    for old in (V1 / "registry").rglob("*.*"):
        (registry / old.relative_to(V1 / "registry")).unlink()
