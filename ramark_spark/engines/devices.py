"""Loading a model onto the kind of processor that was asked for."""

from ramark_spark.errors import RamarkError
from ramark_spark.generator.model import Model
from ramark_spark.profile.compiled import available_threads

CPUS_A_GPU = 2
"""A GPU samples about as fast as so many cores. Blocks are small, and a core guides and decodes each."""


def local_device(device: str) -> str:
    """Let "auto" take this process's cores, if they are the faster."""
    return "cpu" if device == "auto" and available_threads() > CPUS_A_GPU else device


def load_model(content: bytes, device: str, what: str = "the model") -> Model:
    """Load a model onto `device`, which is "cpu", "cuda", or "auto" for a GPU if this process has one."""
    is_missing = device == "cuda" and not _has_gpu()
    model = Model.from_bytes(content, None if device == "auto" or is_missing else device, what=what)
    if is_missing and not model.is_distilled:  # which no GPU would help
        raise RamarkError(
            "The device is cuda, but torch finds no GPU here. Use --device cpu or auto, "
            "or install a build of torch with CUDA on a machine that has a GPU."
        )
    return model


def _has_gpu() -> bool:
    from ramark_spark.generator.diffusion import choose_device  # a distilled model needs no torch

    return choose_device().type == "cuda"
