"""Adding, listing and retiring owners. `ramark_spark.owners` is the public way in."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from ramark_spark.errors import RamarkError
from ramark_spark.registry.names import new_names
from ramark_spark.registry.registry import Location, Registry


def add(
    names: str | Iterable[str] | None,
    registry: Location,
    *,
    from_file: str | os.PathLike[str] | None = None,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
    **read_options: Any,
) -> int:
    """Register all of the names or none. The first call makes the registry.

    `from_file` holds further names, one a line; `read_options` such as `encoding` apply to it.

    Returns:
        How many were added.

    Raises:
        RegistryError: the registry is damaged, or a name is malformed, is taken, or looks like another.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.owners.add(["initech", "hooli"], "registry")
        2
    """
    given = () if names is None else names
    if from_file is not None:
        from ramark_spark.tables.names import read_names
        from ramark_spark.tables.options import ReadOptions

        options = ReadOptions.from_keywords({"storage_options": storage_options, **read_options})
        listed = read_names(os.fspath(from_file), options)
        given = [given, *listed] if isinstance(given, str) else [*given, *listed]
    elif any(value is not None for value in read_options.values()):
        raise RamarkError(f"{', '.join(read_options)} applies only to a file of names. Give `from_file` too.")
    checked = new_names(given)  # Before the registry is opened, so that bad names make none.
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark, create=True)
    return opened.add_owners(checked)


def list(
    registry: Location,
    *,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> pa.Table:
    """Every owner, in the order of registration: name, added_at and retired_at (null while active).

    Returns:
        An Arrow table.

    Raises:
        RegistryError: the registry is missing or damaged.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.owners.list("registry")["name"].to_pylist()
        ['acme', 'globex']
    """
    opened = Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark)
    listed = opened.owners()
    opened.require_whole()
    return listed


def retire(
    name: str,
    registry: Location,
    *,
    secret: str | bytes | None = None,
    storage_options: Mapping[str, str] | None = None,
    spark: Any = None,
) -> None:
    """Refuse new releases to an owner. Leaks of their earlier releases still trace.

    Returns:
        Nothing.

    Raises:
        RegistryError: the registry is missing or damaged, or the owner is unknown.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> ramark.owners.retire("globex", "registry")
    """
    Registry.open(registry, secret=secret, storage_options=storage_options, spark=spark).retire(name)
