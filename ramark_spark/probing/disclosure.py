"""What the questions about a real table show of its rows: no more than the registry itself may hold."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.arrow_types import from_plain, to_plain
from ramark_spark.columns.people.contacts import holds_contact
from ramark_spark.engines.copying import Original


def disclosed(
    rows: pa.Table, source: Original, marked: Collection[str], included: Collection[str]
) -> pa.Table:
    """Return plain `rows` in the source's types, with only the marked and the included columns filled.

    A marked label that holds a contact is left out too. Categories keep their order, which a model may use.
    """
    coded = [name for name in rows.column_names if pa.types.is_dictionary(source.schema.field(name).type)]
    coded = [name for name in coded if name in marked or name in included]
    categories = source.reduce(partial(_categories, coded), _united) if coded else {}
    columns = {}
    for name in rows.column_names:
        kind, cells = source.schema.field(name).type, rows[name].combine_chunks()
        if name not in included:
            cells = _without_contacts(cells) if name in marked else pa.nulls(len(cells), cells.type)
        if (own := categories.get(name)) is not None:
            own = own if name in included else _without_contacts(own).drop_null()
            cells = pa.DictionaryArray.from_arrays(pc.index_in(cells, own), own)
        columns[name] = from_plain(cells, kind)
    return pa.table(columns)


def _without_contacts(cells: pa.Array) -> pa.Array:
    if cells.type != pa.large_string():
        return cells
    labels = cells.drop_null().unique()
    return pc.if_else(pc.is_in(cells, labels.filter(holds_contact(labels.cast(pa.string())))), None, cells)


def _categories(names: Sequence[str], batch: pa.RecordBatch) -> dict[str, pa.Array]:
    return {name: to_plain(batch[name].dictionary) for name in names}


def _united(parts: Sequence[Mapping[str, pa.Array]]) -> dict[str, pa.Array]:
    return {name: pa.concat_arrays([part[name] for part in parts]).unique() for name in parts[0]}
