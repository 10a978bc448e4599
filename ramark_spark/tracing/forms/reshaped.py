"""Tables whose rows are not the release's rows: long, transposed, or with many records in one cell."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.profile.cells import Indices
from ramark_spark.tables.base import sampled_rows
from ramark_spark.tables.columns import is_text, unique_names
from ramark_spark.tables.numbers import number_reader
from ramark_spark.tracing.forms.packed import MOST_MEMBERS, leaves, records_in, unpack
from ramark_spark.tracing.matching.names import plain_name

_FEWEST_RECORDS = 20
_WIDEST_LONG = 64
_MOST_LISTED_BYTES = 64 << 20
_PROBE_ROWS = 65_536
_VARIABLE_NAMES = {"variable", "key", "name", "attribute", "feature", "field", "column", "metric", "measure"}


@dataclass(frozen=True)
class Reshaped:
    table: pa.Table
    form: str
    doubt: str | None = None


def reshapings(
    sample: pa.Table,
    rows: int,
    read_more: Callable[[], pa.Table],
    known: Collection[str],
    *,
    is_matched: bool,
) -> Iterator[Reshaped]:
    """The table put together again, in each way that a sample of its `rows` rows suggests.

    `read_more` gives as much of it as may be held. `known` are the data sets' plain column names: a table
    that `is_matched` as it stands, or is costly to read, is not pivoted on a mere likeness.
    """
    if not sample.num_rows:
        return
    is_whole = sample.num_rows == rows
    probe = sample.take(np.random.default_rng(0).permutation(sample.num_rows)[:_PROBE_ROWS])
    variable, is_named = _variable_column(_flat_columns(probe), known)
    is_likely = not is_matched and (is_whole or plain_name(variable or "") in _VARIABLE_NAMES)
    is_wide = sample.num_columns >= _FEWEST_RECORDS and 2 <= rows <= MOST_MEMBERS
    found = []
    if is_wide and sample.num_columns > rows / (1 + is_named):
        table = sample if is_whole else read_more()
        found.append(_transposed(table, table.num_rows == rows))
    elif variable is not None and (is_named or is_likely):
        table = sample if is_whole else read_more()
        found.append(_pivoted(variable, table, table.num_rows == rows))
    for name in sample.column_names:
        if (records := records_in(probe[name][:16])) is not None and len(records):
            found.append(_exploded(name, sample[name]))
    yield from (each for each in found if each and each.table.num_columns >= 2)


def _flat_columns(table: pa.Table) -> dict[str, pa.Array]:
    """Return the flat columns; of a wide table's, two at most, as it can only be transposed, names first."""
    found = {}
    for name in table.column_names[: 2 if table.num_columns > _WIDEST_LONG else None]:
        kind = table[name].type
        if not (pa.types.is_nested(kind) or pa.types.is_null(kind) or isinstance(kind, pa.BaseExtensionType)):
            column = table[name].cast(kind.value_type) if pa.types.is_dictionary(kind) else table[name]
            found[name] = column.combine_chunks()
    return found


def _variable_column(columns: dict[str, pa.Array], known: Collection[str]) -> tuple[str | None, bool]:
    """The column that says what each row's value is, and whether it holds a data set's names."""
    ranked = []
    for name, column in columns.items():
        if not (is_text(column.type) or pa.types.is_integer(column.type)):
            continue
        counted = pc.value_counts(column.drop_null())
        if not 2 <= len(counted) <= MOST_MEMBERS:
            continue
        counts = counted.field("counts").to_numpy()
        named = sum(plain_name(str(value)) in known for value in counted.field("values").to_pylist())
        is_even = np.median(counts) > 0.8 * counts.max() - 3 * np.sqrt(counts.max())
        is_usual = plain_name(name) in _VARIABLE_NAMES
        is_likely = is_even and counts.max() >= _FEWEST_RECORDS and (is_usual or len(columns) <= 4)
        if named >= 2 or (is_likely and len(counts) >= 3):
            ranked.append((named, is_usual, is_text(column.type), -len(counts), name))
    return (max(ranked)[-1], max(ranked)[0] >= 2) if ranked else (None, False)


def _codes(column: pa.Array) -> Indices:
    """Number the distinct values from 0, in order of appearance. Null is a value."""
    return np.asarray(pc.dictionary_encode(column, null_encoding="encode").indices.to_numpy(), np.intp)


def _paired(first: Indices, second: Indices) -> Indices:
    return _codes(pa.array(first * (int(second.max()) + 1) + second))


def _turns(groups: Indices) -> Indices:
    """How many earlier rows each row's group has."""
    order, sizes = np.argsort(groups, kind="stable"), np.bincount(groups)
    turns = np.empty(len(groups), np.intp)
    turns[order] = np.arange(len(groups)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return turns


def _identifies(codes: Indices, variables: Indices) -> bool:
    """Whether a column belongs to the record: its values then recur under every variable."""
    first, *others = (
        np.bincount(codes[variables == v], minlength=codes.max() + 1)
        for v in np.argsort(-np.bincount(variables), kind="stable")[:8]
    )
    shared = [np.minimum(first, other).sum() / other.sum() for other in others]
    # An identifier recurs less often where cells were left out, but it is never repeated under a variable.
    is_unique = max(counts.max() for counts in (first, *others)) == 1
    return bool(min(shared) > (0.05 if is_unique else 0.999))


def _pivoted(variable: str, table: pa.Table, is_whole: bool) -> Reshaped | None:
    columns = _flat_columns(table.filter(table[variable].is_valid()))
    names = columns.pop(variable)
    variables, titles = _codes(names), [str(name) for name in pc.unique(names).to_pylist()]
    if not 2 <= len(titles) <= MOST_MEMBERS:
        return None
    records, keys, values = np.zeros(len(variables), np.intp), [], []
    for name, column in columns.items():
        codes = _codes(column)
        if plain_name(name) != "value" and _identifies(codes, variables):
            records = _paired(records, codes)
            keys.append(name)
        elif not (pa.types.is_integer(column.type) and codes.max() + 1 == len(codes)):  # a row number
            values.append(name)
    if usual := [name for name in values if "val" in plain_name(name)]:
        # What else varies, such as a unit or the time of loading, is no value of the release's.
        keys += [name for name in values if name not in usual and records.max() > 0]
        values = usual
    turns = _turns(_paired(records, variables))
    records = _paired(records, turns)
    count = int(records.max()) + 1
    if not values or count * len(titles) * len(values) > 20 * len(records):
        return None

    sources = np.full((len(titles), count), -1, np.intp)
    sources[variables, records] = np.arange(len(records))
    wide = [(name, columns[name].take(sources.max(axis=0))) for name in keys]
    for title, source in zip(titles, sources, strict=True):
        cells = {name: columns[name].take(pa.array(source, mask=source < 0)) for name in values}
        cells = {name: column for name, column in cells.items() if column.null_count < count}
        wide += [(title if len(cells) == 1 else f"{name}.{title}", column) for name, column in cells.items()]

    doubt = None
    if not is_whole:
        doubt = (
            "the table is in long form and too large to pivot, so only some cells of each record were read; "
            "pivot it, or keep some whole records, and trace that"
        )
    elif turns.any():
        doubt = (
            "the table is in long form with no column that identifies a record, so its cells were put "
            "together by their order, which is a guess"
        )
    return Reshaped(_table(wide), f"long form, by {variable}", doubt)


def _transposed(table: pa.Table, is_whole: bool) -> Reshaped | None:
    columns = [column for column in table.columns if not pa.types.is_nested(column.type)]
    if len(columns) < _FEWEST_RECORDS:
        return None
    first, titles = columns[0], [f"row {place + 1}" for place in range(table.num_rows)]
    if is_text(first.type) and len(pc.unique(first)) == len(first) and number_reader(first) is None:
        titles, columns = [title or "" for title in first.to_pylist()], columns[1:]
    try:
        are_numbers = all(pa.types.is_integer(c.type) or pa.types.is_floating(c.type) for c in columns)
        kind = pa.float64() if are_numbers else pa.string()
        cells = pa.concat_arrays([chunk for c in columns for chunk in c.cast(kind, safe=False).chunks])
    except pa.ArrowException:
        return None
    starts = np.arange(len(columns)) * table.num_rows
    wide = [(title, cells.take(starts + place)) for place, title in enumerate(titles)]
    doubt = None if is_whole else "the table is transposed and too large to read whole; transpose it back"
    return Reshaped(_table(wide), "transposed", doubt)


def _exploded(name: str, column: pa.ChunkedArray) -> Reshaped | None:
    """Make a row of each record that a column lists. A sample holds whole records, so it leaves no doubt."""
    most = max(1, len(column) * _MOST_LISTED_BYTES // max(column.nbytes, 1))
    records = records_in(column.take(sampled_rows(len(column), most)) if most < len(column) else column)
    if records is None or not (paths := [path[1:] for path in leaves((name,), records) if path[1:]]):
        return None
    found = unpack(records, paths)
    return Reshaped(_table([(".".join((name, *p)), found[p]) for p in paths]), f"records listed in {name}")


def _table(columns: list[tuple[str, pa.Array]]) -> pa.Table:
    return pa.table([column for _, column in columns], names=unique_names(name for name, _ in columns))
