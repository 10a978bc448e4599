"""Coders as JSON and NumPy arrays. Only the classes listed here can be built from a file."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ramark_spark.columns.arrow_types import pack_integers, unpack_integers
from ramark_spark.columns.category import Category
from ramark_spark.columns.column import Numbers
from ramark_spark.columns.compound_keys import CompoundKey
from ramark_spark.columns.forms.amounts import Amount
from ramark_spark.columns.forms.calendar import Calendar, Monthly
from ramark_spark.columns.forms.mixed import MixedCalendar
from ramark_spark.columns.forms.spelled import Spelled
from ramark_spark.columns.forms.written import Written
from ramark_spark.columns.fresh import Filler, Fresh, Numbered, Octets, Serial, Token
from ramark_spark.columns.numeric import Numeric
from ramark_spark.columns.people.entities import Entity
from ramark_spark.columns.people.nearby import Drawn
from ramark_spark.columns.people.recurrence import Recurrence, Recurring
from ramark_spark.columns.people.stand_ins import Patterned, Phrase
from ramark_spark.columns.quantiles import Quantiles
from ramark_spark.columns.rhythm import Rhythm
from ramark_spark.tables.columns import packed

# These names, and the names of the classes' fields, are part of the model format.
CLASSES: dict[str, type] = {
    "amount": Amount,
    "calendar": Calendar,
    "category": Category,
    "compound key": CompoundKey,
    "drawn": Drawn,
    "entity": Entity,
    "filler": Filler,
    "fresh": Fresh,
    "mixed calendar": MixedCalendar,
    "monthly": Monthly,
    "numbered": Numbered,
    "numeric": Numeric,
    "octets": Octets,
    "patterned": Patterned,
    "phrase": Phrase,
    "quantiles": Quantiles,
    "recurrence": Recurrence,
    "recurring": Recurring,
    "rhythm": Rhythm,
    "serial": Serial,
    "spelled": Spelled,
    "token": Token,
    "written": Written,
}
INTEGER_BYTES = 32  # holds a decimal of 76 digits


def dump(value: Any, key: str, arrays: dict[str, Numbers], classes: Mapping[str, type] = CLASSES) -> Any:
    """The JSON form of `value`. What JSON cannot hold goes into `arrays`, with `key` as a prefix."""
    if is_dataclass(value):
        parts = {
            f.name: dump(getattr(value, f.name), f"{key}.{f.name}", arrays, classes) for f in fields(value)
        }
        return {"is": next(name for name, cls in classes.items() if cls is type(value)), "fields": parts}
    if isinstance(value, list | tuple):
        return [dump(part, f"{key}.{k}", arrays, classes) for k, part in enumerate(value)]
    key = key.lstrip(".")
    if isinstance(value, np.ndarray) and value.dtype != object:
        # Signed words: not every reader of safetensors knows uint64.
        unsigned = value.dtype == np.uint64
        arrays[key] = np.array(value.view(np.int64) if unsigned else value)
        return {"is": "unsigned" if unsigned else "array", "key": key}
    if isinstance(value, np.ndarray):
        form, data = "integers", pack_integers(value, INTEGER_BYTES)
    elif isinstance(value, pa.Schema):
        form, data = "schema", value.serialize()
    elif isinstance(value, pa.DataType):
        form, data = "type", pa.schema([("", value)]).serialize()
    elif isinstance(value, pa.Array):
        form, data = "arrow", packed(pa.record_batch([value], [""]))
    else:
        return value
    arrays[key] = np.frombuffer(data, np.uint8).copy()
    return {"is": form, "key": key}


def load(
    stored: Any, arrays: Mapping[str, Numbers], classes: Mapping[str, type] = CLASSES, sequence: type = list
) -> Any:
    """The inverse of `dump`, for classes whose sequences are all of one type."""
    if isinstance(stored, list):
        return sequence(load(part, arrays, classes, sequence) for part in stored)
    if not isinstance(stored, dict):
        return stored
    form = stored["is"]
    if form in classes:
        parts = {name: load(part, arrays, classes, sequence) for name, part in stored["fields"].items()}
        return classes[form](**parts)
    array = arrays[stored["key"]]
    match form:
        case "array":
            return array
        case "unsigned":
            return array.view(np.uint64)
        case "integers":
            return unpack_integers(array.tobytes(), INTEGER_BYTES)
        case "schema" | "type":
            schema = pa.ipc.read_schema(pa.py_buffer(array.tobytes()))
            return schema if form == "schema" else schema.types[0]
        case "arrow":
            values = pa.ipc.open_stream(array.tobytes()).read_next_batch().column(0)
            values.validate(full=True)
            return values
    raise KeyError(form)
