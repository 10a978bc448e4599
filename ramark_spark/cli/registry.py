"""The commands that keep the registry: owners, ledger and registry."""

from datetime import datetime
from typing import Any

import click

from ramark_spark.cli.options import (
    json_option,
    overwrite_option,
    registry_option,
    storage_option,
    text_options,
)
from ramark_spark.cli.output import say, show, show_json, show_lines, show_table
from ramark_spark.errors import RegistryError
from ramark_spark.printable import counted

digest_option = click.option(
    "--digest", metavar="TEXT", help="A digest that 'ramark registry verify' printed. It shows a rollback."
)


@click.group()
def owners() -> None:
    """Register, list and retire recipients, and export their keys."""


@owners.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--from", "from_file", metavar="FILE", help="A file with one name a line.")
@registry_option
@text_options
@storage_option
@json_option
def add(
    names: tuple[str, ...],
    from_file: str | None,
    registry: str,
    storage_options: dict[str, str] | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Register owners: all of them, or none. The first call makes the registry."""
    reading = {name: value for name, value in reading.items() if value is not None}
    if from_file is None and not names:
        raise click.UsageError("Give at least one NAME, or --from FILE.")
    if from_file is None and reading:
        raise click.UsageError(f"--{next(iter(reading))} applies only together with --from.")
    from ramark_spark.jobs.admin.owners import add

    added = add(names, registry, from_file=from_file, storage_options=storage_options, **reading)
    if as_json:
        show_json({"added": added})
    else:
        say(f"Added {counted(added, 'owner')}.")


@owners.command("list")
@registry_option
@storage_option
@json_option
def list_owners(registry: str, storage_options: dict[str, str] | None, as_json: bool) -> None:
    """List the owners in the order of their registration."""
    import ramark_spark.owners

    table = ramark_spark.owners.list(registry, storage_options=storage_options)
    if as_json:
        show_json({"owners": table.to_pylist()})
    else:
        entries = zip(table["name"].to_pylist(), table["retired_at"].is_valid().to_pylist(), strict=True)
        show_lines(f"{name}\t(retired)" if retired else name for name, retired in entries)


@owners.command("export-key")
@click.argument("owner", metavar="NAME")
@registry_option
@click.option("--out", required=True, metavar="FILE", help="The key file to write. Keep it secret.")
@overwrite_option
@storage_option
@json_option
def export_key(owner: str, registry: str, out: str, as_json: bool, **options: Any) -> None:
    """Write one owner's key, for 'ramark detect'."""
    from ramark_spark.jobs.trace.key_file import export_key

    written = export_key(owner, registry, out, **options)
    if as_json:
        show_json({"owner": owner, "key_file": written})
    else:
        say(f"Wrote the key of {owner} to {written}. Its holder can remove or forge that owner's mark.")


@owners.command()
@click.argument("owner", metavar="NAME")
@registry_option
@storage_option
@json_option
def retire(owner: str, registry: str, storage_options: dict[str, str] | None, as_json: bool) -> None:
    """Refuse new releases to an owner. Their old ones still trace."""
    from ramark_spark.owners import retire

    retire(owner, registry, storage_options=storage_options)
    if as_json:
        show_json({"retired": owner})
    else:
        say(f"Retired {owner}. Leaks of their releases still trace.")


@click.command()
@registry_option
@click.option("--owner", metavar="NAME", help="Only this owner's releases.")
@click.option("--dataset", metavar="NAME", help="Only this data set's, by name or id.")
@click.option("--scheme", metavar="NAME", help="Only this scheme's, or this method of marking's.")
@click.option("--since", metavar="TIME", help="Only those started since this date or ISO 8601 time (UTC).")
@storage_option
@json_option
def ledger(registry: str, as_json: bool, **options: Any) -> None:
    """List the releases, oldest first."""
    from ramark_spark.jobs.admin.ledger import ledger

    releases = ledger(registry, **options).to_pylist()
    if as_json:
        show_json({"releases": releases})
    elif releases:
        header = [
            "started (UTC)",
            "owner",
            "data set",
            "scheme",
            "layers",
            "rows",
            "status",
            "score",
            "table",
        ]
        show_table(header, map(_ledger_line, releases))
    else:
        say("No releases.")


def _ledger_line(entry: dict[str, Any]) -> list[str]:
    started: datetime = entry["started_at"]
    score = "" if entry["score"] is None else f"{entry['score']:.1f}"
    return [
        f"{started:%Y-%m-%d %H:%M}",
        entry["owner"],
        entry["dataset_name"],
        entry["scheme"],
        ",".join(entry["layers"] or ()),
        f"{entry['rows']:,}",
        entry["status"],
        f"{score} (not traceable)" if entry["traceable"] is False else score,
        entry["target"],
    ]


@click.group("registry")
def upkeep() -> None:
    """Verify or repair the registry, rotate its secret, or erase a data set."""


@upkeep.command()
@registry_option
@digest_option
@storage_option
@json_option
def verify(registry: str, as_json: bool, **options: Any) -> None:
    """Check the whole registry, and print its digest. Exit with 0 only if it is whole."""
    from ramark_spark.jobs.admin.upkeep import verify_registry

    status = verify_registry(registry, **options)
    show(status, as_json)
    if not status.whole:
        raise RegistryError("The registry is not whole. Run `ramark registry repair`, or restore a backup.")


@upkeep.command()
@registry_option
@click.option(
    "--model", "models", metavar="FILE", multiple=True, help="A model whose data set is lost. Repeatable."
)
@click.option("--accept-loss", is_flag=True, help="Go on even if a leak of what is lost could be cleared.")
@click.option(
    "--old-secret-file",
    "old_secret_files",
    metavar="FILE",
    multiple=True,
    help="A secret from before a rotation, if the journal has lost it. Repeatable, oldest first.",
)
@digest_option
@storage_option
@json_option
def repair(registry: str, old_secret_files: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Make the registry whole from what is sound in it, and upgrade its format."""
    from ramark_spark.jobs.admin.upkeep import repair_registry
    from ramark_spark.registry.secret import read_secret

    old_secrets = [read_secret(file).value for file in old_secret_files]
    show(repair_registry(registry, old_secrets=old_secrets, **options), as_json)


@upkeep.command()
@registry_option
@click.option("--new-secret-file", metavar="FILE", help="Holds the new secret. Without it, one is made.")
@storage_option
@json_option
def rotate(registry: str, new_secret_file: str | None, as_json: bool, **options: Any) -> None:
    """Mark new releases under a new secret. Old ones still trace."""
    from ramark_spark.jobs.admin.upkeep import rotate_registry
    from ramark_spark.registry.secret import read_secret

    new_secret = None if new_secret_file is None else read_secret(new_secret_file).value
    show(rotate_registry(registry, new_secret=new_secret, **options), as_json)


@upkeep.command()
@click.argument("dataset")
@click.option("--every", is_flag=True, help="Erase all the data sets that have this name.")
@registry_option
@storage_option
@json_option
def forget(dataset: str, registry: str, as_json: bool, **options: Any) -> None:
    """Erase a data set's stored rows for good. Its copies then name nobody."""
    from ramark_spark.jobs.admin.forget import forget_dataset

    show(forget_dataset(dataset, registry, **options), as_json)
