"""Helpers for the tests of releases, on either engine."""

from contextlib import contextmanager

import pytest

from ramark_spark import owners
from ramark_spark.jobs import sampling_run
from ramark_spark.jobs.trace.trace import trace
from ramark_spark.tables.source import read_table

SHARD_ROWS = 8192


def new_registry(folder, **options):
    owners.add(["acme", "globex", "initech"], folder, **options)
    return folder


@contextmanager
def after_first_shard(action):
    """Run `action` in the driver as soon as the progress bar would first move."""
    pending = [action]

    @contextmanager
    def progress(label, total):
        yield lambda rows: pending and pending.pop()()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling_run, "progress", progress)
        yield
    assert not pending


def interrupt():
    raise KeyboardInterrupt


def sorted_rows(path, **options):
    """A Delta table's files come in no fixed order."""
    table = read_table(path, **options)
    return table.sort_by([(name, "ascending") for name in table.column_names])


def distinct_rows(table):
    return len(table.group_by(table.column_names).aggregate([]))


def named_owners(table, registry, **options):
    return [match["owner"] for match in trace(table, registry, **options).to_dict()["matches"]]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
