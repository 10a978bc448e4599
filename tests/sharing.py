"""Work that several tests need, done once."""

import fcntl
import hashlib
import os
import pickle
import shutil

import pytest

from ramark_spark.profile.basis import Basis

_BASES_KEPT = 8


def once_for_all_workers(tmp_path_factory, name, make):
    """What `make(folder)` returns. One process of a run calls it, and the others wait and take its result."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    folder, result = base / f"shared-{name}", base / f"shared-{name}.result"
    with (base / f"shared-{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not result.exists():
            shutil.rmtree(folder, ignore_errors=True)  # what a failed attempt left
            folder.mkdir()
            result.write_bytes(pickle.dumps(make(folder)))
        return pickle.loads(result.read_bytes())


@pytest.fixture(scope="module", autouse=True)
def remembered_bases():
    """Where a module marks one table again and again, the basis of the very same reference is fitted once."""
    fit, known = Basis.fit, {}

    def remembered(reference, cosines, levels):
        key = reference.shape, tuple(levels), hashlib.sha256(reference.tobytes() + cosines.tobytes()).digest()
        known[key] = known.pop(key, None) or fit(reference, cosines, levels)
        if len(known) > _BASES_KEPT:
            del known[next(iter(known))]
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Basis, "fit", remembered)
        yield
