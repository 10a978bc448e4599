"""The generators that a leaker trains on a leak: other people's, and our small forms of the paper's four.

None imports the product's generator: an attacker shares no code with the one that it attacks.
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks import ROOT

PAPERS = {"tabddpm": "TabDDPM", "tabdiff": "TabDiff", "ctabgan": "CTAB-GAN+", "tvae": "TVAE, tuned"}
LIBRARIES = {
    "trees": "synthpop trees",
    "argn": "TabularARGN",
    "sdv_copula": "SDV GaussianCopula",
    "sdv_tvae": "SDV TVAE",
    "sdv_ctgan": "SDV CTGAN",
    "sdv_tvae_unclipped": "SDV TVAE, clipping off",
    "sdv_ctgan_unclipped": "SDV CTGAN, clipping off",
}
ATTACKERS = {"copula": "Empirical copula"} | LIBRARIES | PAPERS

# The `datasets` package, which TabularARGN loads, otherwise reports each use to Hugging Face.
OFFLINE = {"HF_HUB_OFFLINE": "1", "HF_DATASETS_OFFLINE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def interpreter(name: str) -> Path:
    """Those that need another's package run in an environment of benchmarks/requirements.txt."""
    if name not in (*LIBRARIES, "tvae"):
        return Path(sys.executable)
    python = Path(os.environ.get("RAMARK_BENCH_PYTHON", ROOT / ".venv-bench" / "bin" / "python"))
    return Path(f"{python.parents[1]}-trees", *python.parts[-2:]) if name == "trees" else python


def run(name: str, leak: Path, out: Path, *, target: str, seed: int, effort: float = 1.0) -> None:
    """Retrain in a process of its own, on one thread. `out` gets the leak's schema and number of rows."""
    python = interpreter(name)
    if not python.exists():
        raise FileNotFoundError(f"{python} is missing: benchmarks/requirements.txt says how to make it.")
    command = [str(python), "-m", __name__, name, str(leak.resolve()), str(out.resolve())]
    options = [f"--target={target}", f"--seed={seed}", f"--effort={effort}", "--here"]
    # glibc otherwise hands each large tensor back to the kernel, and faults it in again at the next step.
    heap = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**30)}
    subprocess.run([*command, *options], cwd=ROOT, env=os.environ | ONE_THREAD | heap, check=True)
