"""Encryption of what describes real rows: profiles and outlines.

stored = "ramark/aes-gcm/1" || nonce of 12 bytes || AES-256-GCM(derive("stored rows"), nonce, content)

Seals cover the content and not its stored form, so a cell from before format 3 is encrypted with no new seal.
"""

import secrets
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ramark_spark.profile.keys import Secret

_PREFIX = b"ramark/aes-gcm/1"
_NONCE_BYTES = 12


def encrypted(content: bytes, secret: Secret) -> bytes:
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return _PREFIX + nonce + _cipher(secret).encrypt(nonce, content, _PREFIX)


def decrypted(stored: bytes, secret: Secret) -> bytes | None:
    """Decrypt a cell. Return None if it was altered or is another secret's, and a clear one as it is."""
    if is_clear(stored):
        return stored
    start = len(_PREFIX) + _NONCE_BYTES
    try:
        return _cipher(secret).decrypt(stored[len(_PREFIX) : start], stored[start:], _PREFIX)
    except (InvalidTag, ValueError):
        return None


def is_clear(stored: bytes) -> bool:
    return not stored.startswith(_PREFIX)


def holds_clear(cells: pa.ChunkedArray) -> bool:
    return pc.all(pc.starts_with(cells.cast(pa.large_binary()), _PREFIX)).as_py() is False


def encrypted_column(cells: pa.ChunkedArray, keys: Iterable[Secret]) -> pa.ChunkedArray:
    """Encrypt each cell that is in the clear, under its own secret."""
    contents = zip((cell.as_py() for cell in cells), keys, strict=True)
    return pa.chunked_array(
        [[encrypted(each, key) if each and is_clear(each) else each] for each, key in contents], pa.binary()
    )


def _cipher(secret: Secret) -> AESGCM:
    return AESGCM(secret.derive("stored rows"))
