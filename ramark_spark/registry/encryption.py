"""Encryption of what describes real rows: profiles and outlines.

stored = "ramark/aes-gcm/1" || nonce of 12 bytes || AES-256-GCM(derive("stored rows"), nonce, content)

Seals cover the content and not its stored form, so a cell from before format 3 is encrypted with no new seal.
A scan's memos have a purpose of their own and an empty prefix, so none of them passes as clear.
"""

import secrets
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ramark_spark.profile.keys import Secret

_PREFIX = b"ramark/aes-gcm/1"
_PURPOSE = "stored rows"
_NONCE_BYTES = 12


def encrypted(content: bytes, secret: Secret, purpose: str = _PURPOSE, prefix: bytes = _PREFIX) -> bytes:
    nonce = secrets.token_bytes(_NONCE_BYTES)
    return prefix + nonce + AESGCM(secret.derive(purpose)).encrypt(nonce, content, prefix)


def decrypted(
    stored: bytes, secret: Secret, purpose: str = _PURPOSE, prefix: bytes = _PREFIX
) -> bytes | None:
    """Decrypt a cell. Return None if it was altered or is another secret's, and a clear one as it is."""
    if not stored.startswith(prefix):
        return stored
    start = len(prefix) + _NONCE_BYTES
    try:
        return AESGCM(secret.derive(purpose)).decrypt(stored[len(prefix) : start], stored[start:], prefix)
    except (InvalidTag, ValueError):
        return None


def holds_clear(cells: pa.ChunkedArray) -> bool:
    return pc.all(pc.starts_with(cells.cast(pa.large_binary()), _PREFIX)).as_py() is False


def with_encrypted(rows: pa.Table, column: str, keys: Iterable[Secret]) -> pa.Table:
    """Encrypt each of the column's cells that is in the clear, under its own secret."""
    contents = zip((cell.as_py() for cell in rows[column]), keys, strict=True)
    cells = [[encrypted(c, key) if c and not c.startswith(_PREFIX) else c] for c, key in contents]
    return rows.set_column(rows.schema.get_field_index(column), column, pa.chunked_array(cells, pa.binary()))
