"""Benchmarks of speed and memory. Run them on an idle machine."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

AVX2 = {
    "ATEN_CPU_CAPABILITY": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2", "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "NUMBA_CPU_NAME": "znver3", "NUMBA_CPU_FEATURES": "+avx2,+fma",
}  # fmt: skip
"""A process with these variables, whose code starts with `WITHOUT_BYTES`, runs as on an older processor."""
WITHOUT_BYTES = (
    "import torch; torch.cpu._is_vnni_supported = torch.cpu._is_avx512_bf16_supported = lambda: False; "
)


def process_tree(pid: int | str) -> Iterator[Path]:
    """Yield the /proc folder of a process, and then those of all its descendants."""
    yield (process := Path("/proc", str(pid)))
    with suppress(OSError):  # It ended meanwhile.
        for children in process.glob("task/*/children"):
            with suppress(OSError):
                for child in children.read_text().split():
                    yield from process_tree(child)
