"""The file form of models, profiles and keys: a safetensors file with a JSON header and a checksum."""

import hashlib
import json
from typing import Any

import numpy as np
import safetensors.numpy
from numpy.typing import NDArray

from ramark_spark.errors import RamarkError

Arrays = dict[str, NDArray[Any]]

_HEADER, _CHECKSUM = "ramark.header", "ramark.sha256"


def pack(kind: str, version: int, fields: dict[str, Any], arrays: Arrays) -> bytes:
    header = json.dumps({"kind": kind, "version": version, **fields}, sort_keys=True).encode()
    tensors = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    tensors[_HEADER] = np.frombuffer(header, np.uint8)
    return safetensors.numpy.save({**tensors, _CHECKSUM: np.frombuffer(_checksum(tensors), np.uint8)})


def unpack(data: bytes, kind: str, newest: int, what: str) -> tuple[dict[str, Any], Arrays, str]:
    """The header's fields, the arrays, and the checksum in hexadecimal. `what` names the file in errors."""
    try:
        tensors = safetensors.numpy.load(data)
        stored = tensors.pop(_CHECKSUM).tobytes()
    except Exception as error:  # safetensors raises several kinds, none of them exported
        raise RamarkError(f"{what} is not a ramark {kind}, or it is truncated or corrupt") from error
    if stored != _checksum(tensors):
        raise RamarkError(f"{what} is corrupt: its checksum does not match; restore it from a backup")
    fields = json.loads(tensors.pop(_HEADER).tobytes())
    if fields["kind"] != kind:
        raise RamarkError(f"{what} is a ramark {fields['kind']}, not a {kind}")
    if fields["version"] > newest:
        raise RamarkError(
            f"{what} has format version {fields['version']}, and this release reads up to {newest}; "
            "upgrade ramark-spark"
        )
    return fields, tensors, stored.hex()


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """The inverse of `prefixed`."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in arrays.items() if name.startswith(start)}


def _checksum(tensors: Arrays) -> bytes:
    digest = hashlib.sha256()
    for name, array in sorted(tensors.items()):
        digest.update(json.dumps([name, array.dtype.str, array.shape]).encode())
        digest.update(array.tobytes())
    return digest.digest()
