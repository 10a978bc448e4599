"""Per-bin means and owners' scores as Spark DataFrames. `ramark_spark.spark` is the public way in."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ramark_spark.engines.spark.add import add_by
from ramark_spark.engines.spark.parcel import Parcels
from ramark_spark.engines.spark.run import run
from ramark_spark.engines.spark.split import split
from ramark_spark.engines.spark.suspect import DriverSuspect, SparkSuspect, open_spark_suspect
from ramark_spark.errors import RamarkError, RegistryError
from ramark_spark.jobs.trace.candidates import catalogue
from ramark_spark.jobs.trace.key_file import ExportedKey, load_key
from ramark_spark.profile.cells import Floats
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.results import inherited_line
from ramark_spark.schemes.sinusoid.paper.algorithm1 import SinusoidKey, merge_bin_sums
from ramark_spark.schemes.sinusoid.paper.raw_binner import RawBinner
from ramark_spark.schemes.sinusoid.scheme import Sinusoid
from ramark_spark.schemes.sinusoid.view import SinusoidView
from ramark_spark.tables import storage
from ramark_spark.tables.catalog.session import spark_errors
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tracing.conclusion import conclude, forgotten_reason, with_forgotten
from ramark_spark.tracing.matched import SAMPLE_CELLS, MatchedSuspect
from ramark_spark.tracing.sample import Sample
from ramark_spark.tracing.verdict import SchemeTest, check_false_alarm, run_tests

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_BIN_SUMS = "dataset string, bin double, u double, rows long, sum_v double"
_SCORES = "owner string, dataset string, scheme string, score double, threshold double, named boolean"


def bin_means(
    table: Any, key: storage.Location | SinusoidKey, *, spark: Any = None, **read_options: Any
) -> "DataFrame":
    """The signal that a `sinusoid` key sees: columns dataset, u, rows and mean_v, for each non-empty bin.

    `key` is a `SinusoidKey`, whose dataset is null, or a key file as `detect` takes it.

    Returns:
        A Spark DataFrame, in the order of u.

    Raises:
        TableError: the table cannot be read.
        RamarkError: the key has no sinusoid for the table's columns.

    Example:
        >>> key = ramark.SinusoidKey(["score", "risk"], [1, 0], [0, 1], beta=20, s=40, omega=3)
        >>> bin_means("for_acme", key, spark=spark).columns
        ['dataset', 'u', 'rows', 'mean_v']
    """
    options = ReadOptions.from_keywords(read_options)
    loaded = load_key(key, options.storage_options)
    suspect = open_spark_suspect(table, options, spark)
    with spark_errors(f"read {suspect.name}"):
        if isinstance(loaded, ExportedKey):
            sums = _frame(suspect.spark, _registered_sums(suspect, loaded, options), _BIN_SUMS)
        else:
            # The DataFrame is lazy, so its parcels are not discarded.
            sums = _raw_sums(suspect, loaded, options, Parcels(suspect.spark))
        return sums.selectExpr("dataset", "u", "`rows`", "sum_v / `rows` AS mean_v").orderBy("dataset", "u")


def owner_scores(
    table: Any,
    registry: storage.Location | Registry,
    *,
    false_alarm: float = 1e-6,
    columns: Mapping[str, str] | None = None,
    exhaustive: bool = False,
    spark: Any = None,
    secret: str | bytes | None = None,
    digest: str | None = None,
    **read_options: Any,
) -> "DataFrame":
    """Every score behind `trace`: columns owner, dataset, scheme, score, threshold and named.

    Only `named` accuses: some owner always has the highest score. A `sinusoid` score is an estimate, unless
    it is a match's or a lead's. The options are those of `trace`.

    Returns:
        A Spark DataFrame.

    Raises:
        TableError: the table cannot be read.
        RegistryError: the registry is missing or damaged.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> owner_scores("for_acme", "registry", spark=spark).where("named").first().owner
        'acme'
    """
    false_alarm = check_false_alarm(false_alarm)
    options = ReadOptions.from_keywords(read_options)
    suspect = open_spark_suspect(table, options, spark)
    opened = Registry.open(
        registry, secret=secret, storage_options=options.storage_options, spark=spark, digest=digest
    )
    owners = opened.owner_names()
    datasets = catalogue(opened, owners)
    tests, rows = run_tests(
        suspect,
        datasets,
        false_alarm=false_alarm,
        columns=columns,
        exhaustive=exhaustive,
        options=options,
    )
    result = with_forgotten(conclude(suspect, tests, rows, owners, false_alarm), suspect, tests, datasets)
    if damage := opened.damage():
        doubt = f"The registry is damaged, so an owner may be missing from the scores: {damage[0]}"
        if not result.matches:  # That would look like a clearance.
            raise RegistryError(doubt)
        notice(doubt)
    if not tests:  # An empty DataFrame would look like a table that was cleared.
        raise RamarkError(f"No owner can be scored on {suspect.name}: {result.reason}.")
    if result.forgotten:
        doubt = forgotten_reason(result.forgotten)
        if result.reason == doubt:  # Nothing else keeps the table from being cleared.
            raise RamarkError(f"The scores would look like a clearance of {suspect.name}, but {doubt}.")
        notice(f"An owner may be missing from the scores of {suspect.name}: {doubt}.")
    for mark in result.inherited:
        notice(inherited_line(mark))
        for test in tests:
            if (test.candidate.id, test.scheme.name) == (mark.dataset_id, mark.scheme):
                for accused in (test.decision.named, test.decision.leads):
                    accused.pop(owners.index(mark.owner), None)
    names = pa.array(owners, pa.string())
    with spark_errors("make the DataFrame of scores"):
        return _frame(suspect.spark, (_score_rows(names, test) for test in tests), _SCORES)


def raw_bin_sums(table: Any, key: SinusoidKey, options: ReadOptions, spark: Any = None) -> Floats:
    """`SinusoidKey.bin_sums` of a whole table, for `detect`."""
    suspect = open_spark_suspect(table, options, spark)
    with spark_errors(f"read {suspect.name}"), Parcels(suspect.spark) as parcels:
        sums = _raw_sums(suspect, key, options, parcels).toArrow().sort_by("bin")
    return np.array([sums[name].to_numpy() for name in ("bin", "rows", "sum_v")], np.float64)


def _raw_sums(
    suspect: SparkSuspect | DriverSuspect, key: SinusoidKey, options: ReadOptions, parcels: Parcels
) -> "DataFrame":
    """Sum a hand-made key's bins by their numbers, not in a vector: raw values have no known range."""
    binner = RawBinner.of(key, suspect.sample(SAMPLE_CELLS // 10)[0], options, suspect.name)
    task = partial(_bin_partition, binner)
    if isinstance(suspect, DriverSuspect):
        return _frame(suspect.spark, task(suspect.source.batches(key.columns)), _BIN_SUMS)
    partial_sums = run(split(suspect.table, key.columns), task, _BIN_SUMS, parcels)
    return add_by(partial_sums, ["dataset", "bin", "u"])


def _bin_partition(binner: RawBinner, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    bins, counts, sums = merge_bin_sums(map(binner, batches))
    yield _bin_rows(None, bins, bins / binner.key.s, counts, sums)


def _registered_sums(
    suspect: SparkSuspect | DriverSuspect, key: ExportedKey, options: ReadOptions
) -> list[pa.RecordBatch]:
    table, rows = suspect.sample(SAMPLE_CELLS)
    sample, found = Sample(table, options), []
    for candidate in key.candidates:
        waves = [
            (s.scheme.mapping, s.keys.fetch([0]))
            for s in candidate.key_sets
            if isinstance(s.scheme, Sinusoid)
        ]
        if waves and rows and (matched := MatchedSuspect.open(suspect, sample, rows, candidate.profile)):
            views = [(SinusoidView(matched, mapping), material) for mapping, material in waves]
            if len(views[0][0].places) >= 2:
                # The owner has a key for each period and secret, and the table carries at most one of them.
                view, (counts, sums) = max(((v, v.sums(material)[0]) for v, material in views), key=_clarity)
                u = view.binning.u
                found.append(_bin_rows(candidate.name, np.rint(u * view.mapping.s), u, counts, sums))
    if not found:
        raise RamarkError(
            f"The key of {key.owner!r} has no sinusoid for the columns of {suspect.name}. Per-bin means need "
            "a data set that was released under that scheme; for spread, use owner_scores."
        )
    return found


def _clarity(seen: tuple[SinusoidView, Floats]) -> float:
    view, sums = seen
    return float(view.binning.scores(sums[None], view.matched.rows)[0])


def _bin_rows(dataset: str | None, bins: Floats, u: Floats, counts: Floats, sums: Floats) -> pa.RecordBatch:
    used = counts > 0
    name = pa.repeat(pa.scalar(dataset, pa.string()), int(used.sum()))
    rows = counts[used].astype(np.int64)
    return pa.record_batch(
        {"dataset": name, "bin": bins[used], "u": u[used], "rows": rows, "sum_v": sums[used]}
    )


def _score_rows(owners: pa.Array, test: SchemeTest) -> pa.RecordBatch:
    decision, count = test.decision, len(owners)
    return pa.record_batch(
        {
            "owner": owners,
            "dataset": pa.repeat(test.candidate.name, count),
            "scheme": pa.repeat(test.scheme.name, count),
            "score": decision.scores,
            "threshold": np.where(
                np.isin(np.arange(count), test.budget.recipients),
                decision.threshold,
                decision.threshold_for_others,
            ),
            "named": np.isin(np.arange(count), list(decision.named)),
        }
    )


def _frame(spark: "SparkSession", batches: Iterable[pa.RecordBatch], schema: str) -> "DataFrame":
    table = pa.Table.from_batches(list(batches)).combine_chunks()
    return spark.createDataFrame(table if table.num_rows else [], schema)
