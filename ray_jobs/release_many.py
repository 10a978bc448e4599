"""Entry script for `ray job submit`: one Delta table for each owner in a list.

It prints one line of JSON for each owner. One owner's failure does not stop the others, and a rerun
skips the owners that are done and resumes the rest.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import click

from ramark_spark.cli import run
from ramark_spark.cli.options import (
    ends_option,
    registry_option,
    seed_option,
    storage_option,
    strength_option,
    target_option,
)
from ramark_spark.engines.ray.cluster import ray_cluster
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.release import release
from ramark_spark.registry import Registry
from ramark_spark.tables.names import read_names
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.storage import join


def table_name(owner: str) -> str:
    """Safe in any path. The hash keeps apart owners whose names differ only in what is dropped."""
    letters = re.sub(r"[^a-z0-9]+", "-", owner.lower())[:40].strip("-")
    return f"{letters or 'owner'}-{hashlib.sha256(owner.encode()).hexdigest()[:12]}"


@click.command(help=__doc__)
@click.argument("model")
@registry_option
@click.option("--owners", "listing", required=True, metavar="FILE", help="Registered owners, one a line.")
@click.option("--rows", type=int, required=True, metavar="N", help="Rows for each owner.")
@click.option("--out", required=True, metavar="FOLDER", help="The folder or URI that gets the tables.")
@click.option("--scheme", default="spread", metavar="spread|sinusoid", help="The kind of mark.")
@strength_option
@target_option
@ends_option
@seed_option
@click.option("--require-traceable", is_flag=True, help="Write no table whose mark is too weak to trace.")
@click.option("--parallel", type=click.IntRange(1, 64), default=1, help="Releases that run at once.")
@click.option("--actors", type=click.IntRange(1), metavar="N", help="Actors for each release.")
@click.option("--device", default="auto", metavar="auto|cpu|cuda", help="The processors that sample.")
@storage_option
def release_many(
    model: str,
    registry: str,
    listing: str,
    out: str,
    parallel: int,
    no_ends: bool,
    storage_options: Mapping[str, str] | None,
    **options: Any,
) -> None:
    opened = Registry.open(registry, storage_options=storage_options)
    names = read_names(listing, ReadOptions(storage_options=storage_options))
    owners = list(dict.fromkeys(opened.resolve_owner(name) for name in names))

    def release_to(owner: str) -> dict[str, Any]:
        table = join(out, table_name(owner))
        try:
            result = release(
                model,
                registry,
                owner,
                out=table,
                engine="ray",
                skip_finished=True,
                ends=not no_ends,
                storage_options=storage_options,
                **options,
            )
        except (RamarkError, OSError) as error:
            return {"owner": owner, "error": str(error)}
        return result.to_dict()

    failures = 0
    with ray_cluster(), ThreadPoolExecutor(parallel) as threads:
        for outcome in threads.map(release_to, owners):
            click.echo(json.dumps(outcome))
            failures += "error" in outcome
    if failures:
        raise RamarkError(f"{failures} of {len(owners)} releases failed. A rerun tries only those again.")


if __name__ == "__main__":
    run(release_many, "release_many.py")
