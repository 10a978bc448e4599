"""An output's name with an owner's in place of {owner}, which never changes its folder or its format."""

import hashlib
import os
import re

from ramark_spark.tables import storage
from ramark_spark.tables.catalog.names import CATALOG_PREFIX
from ramark_spark.tables.formats import split_suffix

PLACEHOLDER = "{owner}"

_PLAIN_IN_A_PATH = re.compile(r"[^\W_][\w .,&+()'-]{0,99}")
_PLAIN_IN_A_CATALOG = re.compile(r"[a-z0-9_]{1,100}")
_KEPT_CHARACTERS = 40


def has_placeholder(out: object) -> bool:
    return isinstance(out, str | os.PathLike) and PLACEHOLDER in os.fsdecode(out)


def for_owner(out: storage.Location, owner: str) -> storage.Location:
    """Fill in the owner. A name that cannot stand as it is gets a hash, so no two owners share a place."""
    if not has_placeholder(out):
        return out
    pattern = os.fsdecode(out)
    in_catalog = pattern.startswith(CATALOG_PREFIX)
    plain = _PLAIN_IN_A_CATALOG if in_catalog else _PLAIN_IN_A_PATH
    filled = pattern.replace(PLACEHOLDER, owner)
    # As the end of a name, "acme.csv" would pick a format.
    if plain.fullmatch(owner) and (in_catalog or split_suffix(filled) == split_suffix(pattern)):
        return filled
    letters = re.sub(r"[^a-z0-9]+", "_", owner.lower()).strip("_")[:_KEPT_CHARACTERS] or "owner"
    return pattern.replace(PLACEHOLDER, f"{letters}_{hashlib.sha256(owner.encode()).hexdigest()[:12]}")
