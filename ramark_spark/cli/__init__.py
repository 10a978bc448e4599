"""The `ramark` command.

To add a command, write it in a module of this package and list it in `COMMANDS`. `options` has the shared
options and `output` prints results. Import a job inside its command, so that `--help` loads only click.
"""

import atexit
import gc
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from ramark_spark.cli import auditing, demo, generating, marking, probing, registry, scanning, tracing
from ramark_spark.cli.output import BAD_INPUT, FAULT, INTERRUPTED, NoticeHandler, one_line
from ramark_spark.errors import RamarkError
from ramark_spark.version import __version__

COMMANDS = [
    demo.demo,
    generating.fit,
    generating.sample,
    registry.owners,
    generating.release,
    marking.mark,
    registry.ledger,
    registry.upkeep,
    tracing.trace,
    tracing.detect,
    scanning.scan,
    probing.probe,
    probing.trace_model,
    auditing.audit,
]


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=COMMANDS,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ramark", message="%(prog)s %(version)s")
@click.pass_context
def ramark(context: click.Context) -> None:
    """Hand out watermarked tables, synthetic or real, and trace a leaked one to its owner."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    atexit.register(gc.freeze)  # Python would otherwise search every imported library for garbage as it ends
    run(ramark, "ramark", arguments)


def run(command: click.Command, name: str, arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command and exit. A failure is one line on standard error; RAMARK_DEBUG=1 shows its origin."""
    log, notices = logging.getLogger("ramark_spark"), NoticeHandler()
    log.addHandler(notices)
    propagated, log.propagate = log.propagate, False  # Spark gives the root logger a handler of its own
    try:
        status = command.main(arguments, prog_name=name, standalone_mode=False)
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        status = INTERRUPTED
    except Exception as error:
        if os.environ.get("RAMARK_DEBUG") == "1":
            raise
        message, status = _explain(error)
        click.echo(f"Error: {one_line(message)}", err=True)
    finally:
        log.removeHandler(notices)
        log.propagate = propagated
    sys.exit(status or 0)


def _explain(error: Exception) -> tuple[str, int]:
    match error:
        case click.UsageError(ctx=click.Context() as context):
            message = error.format_message()
            if message.startswith("Usage:"):  # click's way to say that a group was given no command
                message = "Missing command."
            return f"{message} See '{context.command_path} --help'.", BAD_INPUT
        case click.ClickException():
            return error.format_message(), BAD_INPUT
        case RamarkError():
            return str(error), BAD_INPUT
        case OSError():
            cause = error.strerror or str(error)
            return (f"{error.filename}: {cause}" if error.filename else cause), BAD_INPUT
        case MemoryError():
            return "This machine ran out of memory.", FAULT
    return f"Unexpected {type(error).__name__}: {error} (RAMARK_DEBUG=1 shows where it arose.)", FAULT
