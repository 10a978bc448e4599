"""Key derivation. Stored registries depend on every byte of it, so tests hold fixed vectors.

data set key  = HMAC-SHA256(secret, "key", data set id, scheme, the data set's salt if it has one)
key material  = SHAKE-256(data set key || owner's name in UTF-8), as many bytes as the scheme needs
"""

import hashlib
import hmac
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ramark_spark.profile.shake import shake_each

_KEYS_AT_ONCE = 2**18
_MANY_OWNERS = 50_000
"""The compiled hash is used from this many owners. For fewer, loading it takes as long as it saves."""

Material = NDArray[np.uint8]
"""Key material, one row of bytes for each owner."""


@dataclass(frozen=True)
class Secret:
    """The master secret, from which every key, noise seed and seal derives."""

    value: bytes = field(repr=False)
    salt: str = ""
    """The salt belongs to one data set in one registry. It enters only what `salted` gives."""

    def derive(self, *labels: str | bytes) -> bytes:
        """32 bytes for one purpose. Labels carry their lengths, so no two lists of them collide."""
        mac = hmac.new(self.value, b"ramark/1", hashlib.sha256)
        for label in labels:
            encoded = label.encode() if isinstance(label, str) else label
            mac.update(len(encoded).to_bytes(8, "big"))
            mac.update(encoded)
        return mac.digest()

    def salted(self, *labels: str | bytes) -> bytes:
        """Derive 32 bytes with the salt, for what registries with the same secret must not share."""
        return self.derive(*labels, self.salt) if self.salt else self.derive(*labels)

    def dataset_key(self, dataset_id: str, scheme: str) -> bytes:
        return self.salted("key", dataset_id, scheme)


def key_material(dataset_key: bytes, owners: Sequence[str], size: int) -> Material:
    """Derive the owners' keys, of shape (owners, size)."""
    if len(owners) >= _MANY_OWNERS:
        return shake_each(dataset_key, owners, size)
    joined = b"".join([hashlib.shake_256(dataset_key + owner.encode()).digest(size) for owner in owners])
    return np.frombuffer(joined, np.uint8).reshape(len(owners), size)


def decoy_material(count: int, size: int) -> Material:
    """Keys that belong to nobody, distributed like real ones: they show how innocent keys score."""
    stream = hashlib.shake_256(b"ramark/1 decoys").digest(count * size)
    return np.frombuffer(stream, np.uint8).reshape(count, size)


@dataclass(frozen=True)
class Keys:
    """Owners' keys, derived a block at a time so that millions need little memory."""

    count: int
    fetch: Callable[[Sequence[int] | NDArray[np.intp]], Material] = field(repr=False)

    @classmethod
    def derived(cls, dataset_key: bytes, owners: Sequence[str], size: int) -> "Keys":
        def fetch(places: Sequence[int] | NDArray[np.intp]) -> Material:
            is_run = isinstance(places, range) and places.step == 1 and len(places) > 0
            names = owners[places[0] : places[-1] + 1] if is_run else [owners[i] for i in places]
            return key_material(dataset_key, names, size)

        return cls(len(owners), fetch)

    @classmethod
    def given(cls, material: Material) -> "Keys":
        everyone = range(len(material))

        def fetch(places: Sequence[int] | NDArray[np.intp]) -> Material:
            return (
                material
                if isinstance(places, range) and places == everyone
                else material[np.asarray(places, np.intp)]
            )

        return cls(len(material), fetch)

    def held(self) -> "Keys":
        """Return keys for several passes or tables: if they fit one block, they are derived only once."""
        return self._held

    @cached_property
    def _held(self) -> "Keys":
        return Keys.given(self.fetch(range(self.count))) if self.count <= _KEYS_AT_ONCE else self

    def scores(self, score: Callable[[Material], NDArray[np.float64]]) -> NDArray[np.float64]:
        """Apply `score` to all keys, a block at a time. The keys lie along the result's last axis."""
        starts = range(0, self.count, _KEYS_AT_ONCE)
        blocks = (self.fetch(range(start, min(start + _KEYS_AT_ONCE, self.count))) for start in starts)
        return np.concatenate(list(map(score, blocks)) or [score(self.fetch([]))], axis=-1)
