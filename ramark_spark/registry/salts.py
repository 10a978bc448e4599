"""Salts, which keep apart the keys of registries that share a secret.

Each batch names salts in its sealed anchor: a data set's row those of its keys, a ledger row the one that
marked it, and a batch of owners the one that a new data set would have got. So a salt is lost only with all
of those rows and the journal's copies of them. Batches from before format 3 have the empty salt.
"""

import hashlib
import json
import os

import pyarrow.compute as pc

from ramark_spark.registry.reading import Reading
from ramark_spark.registry.records import DATASETS, LEDGER, OWNERS, rows_with

SALT_VARIABLE = "RAMARK_SALT"


def new_salt(reading: Reading, place: str) -> str:
    """Return the salt for a data set that is not enrolled yet. `reading` must hold the owners.

    It follows from how the registry began and where it is. So writers that race agree on it, a backup that is
    put back gives it again, and a copy that goes its own way elsewhere does not.
    """
    if SALT_VARIABLE in os.environ:
        return os.environ[SALT_VARIABLE]
    origin: object = reading.journal.heads  # which the first batch of owners is about to follow
    if owners := reading.tables[OWNERS].table:
        after = owners["after"][0].as_py()
        origin = owners["batch"][0].as_py() if after is None else after
    return hashlib.sha256(json.dumps([origin, place]).encode()).hexdigest()[:32]


def stored_salts(reading: Reading, dataset_id: str) -> list[str]:
    """List the salts that the data set's rows and releases name. The first is for its new releases."""
    enrolled = rows_with(reading.tables[DATASETS].table.select(["id", "salts"]), id=[dataset_id])
    released = rows_with(reading.tables[LEDGER].table.select(["dataset", "salt"]), dataset=[dataset_id])
    named = (pc.list_flatten(enrolled["salts"]), released["salt"])
    return list(dict.fromkeys(salt for salts in named for salt in pc.unique(salts).to_pylist()))


def possible_salts(reading: Reading, place: str) -> list[str]:
    """List the salts that a data set may have had, if every row about it is lost. It needs the seals."""
    named = [salt for table in reading.tables.values() for b in table.batches.values() for salt in b.salts]
    return list(dict.fromkeys([new_salt(reading, place), *named]))
