"""Listing the ledger of releases."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import pyarrow as pa

from ramark_spark.registry.registry import Location, Registry
from ramark_spark.schemes import check_scheme


def ledger(
    registry: Location,
    *,
    owner: str | None = None,
    dataset: str | None = None,
    scheme: str | None = None,
    since: str | date | None = None,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> pa.Table:
    """One row for each release, oldest first. Its `status` is "started" until it is committed ("released").

    Args:
        owner: only this owner's releases.
        dataset: only those of the data set with this name or id.
        scheme: only those under this scheme.
        since: only those started at or after this date or ISO 8601 time (UTC unless it has a zone).

    Returns:
        An Arrow table. Its `layers` are those of each copy's mark, or null if an earlier version made it.

    Raises:
        RegistryError: the registry is missing or damaged.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.ledger("registry", owner="acme")["status"].to_pylist()
        ['released']
    """
    if scheme is not None:
        check_scheme(scheme)
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    releases = opened.ledger(owner=owner, dataset=dataset, scheme=scheme, since=since)
    opened.require_whole()
    return releases
