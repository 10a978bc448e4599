"""A model's answers as numbers, whether they came from a function or in a table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import TableError
from ramark_spark.printable import counted
from ramark_spark.probing.guess import MOST_CLASSES
from ramark_spark.probing.questions import ID, Notes, guesses_in, opened
from ramark_spark.profile.cells import Floats
from ramark_spark.progress import notice
from ramark_spark.tables.columns import is_list
from ramark_spark.tables.labels import LabelReader, commonest_labels
from ramark_spark.tables.numbers import number_reader

PREDICTION = "prediction"


@dataclass(frozen=True, repr=False)
class Answers:
    notes: Notes
    """These are distinct, and in an order that the suspect did not choose."""
    values: Floats
    """Shape (notes, columns): a number, each class's chance, or a 1 for the label that was given."""

    @classmethod
    def of(cls, table: pa.Table, name: str, key: bytes) -> "Answers":
        """Read answers in any order. Missing ones are left out, and repeated ones are averaged."""
        headings = {_plain(heading): heading for heading in table.column_names}
        given = [heading for heading in table.column_names if is_prediction(heading)]
        given = [headings[PREDICTION]] if PREDICTION in headings else given
        if ID not in headings or not given:
            raise TableError(
                f"{name} has no column {PREDICTION if ID in headings else ID!r}. Answers need the questions' "
                f"{ID!r} and a {PREDICTION!r}, or a '{PREDICTION}_LABEL' with the chance of each label."
            )
        if table[headings[ID]].null_count == len(table):
            raise TableError(f"{name} has no row with a {ID!r}.")
        notes, is_ours = opened(table[headings[ID]].to_pylist(), key)
        if not is_ours.any():
            raise TableError(
                f"No answer in {name} is to a question about this source and target. If the secret was "
                "rotated since they were asked, probe again."
            )
        values = np.concatenate(
            [_numbers(table[each], guesses_in(notes).has_classes) for each in given], axis=1
        )
        counts = np.isfinite(values).sum(axis=0)
        values = values[:, 2 * counts >= counts.max()]  # A column of warnings, say, is mostly empty.
        is_given = np.isfinite(values).all(axis=1)
        distinct, places = np.unique(notes[is_ours & is_given], return_inverse=True)
        if not len(distinct):
            raise TableError(f"Every prediction in {name} is missing.")
        for count, what in (
            (np.sum(~is_ours), "to no such question, and left out"),
            (np.sum(is_ours & ~is_given), "missing or unreadable, and left out"),
            (len(places) - len(distinct), "repeated, and averaged with the first"),
        ):
            if count:
                notice(f"Of the answers in {name}, {count:,} {'is' if count == 1 else 'are'} {what}.")
        sums = [np.bincount(places, column) for column in values[is_ours & is_given].T]
        return cls(distinct, np.stack(sums, axis=1) / np.bincount(places)[:, None])


def is_prediction(heading: str) -> bool:
    return _plain(heading).partition("_")[0] == PREDICTION


def _plain(heading: str) -> str:
    return "_".join(heading.lower().split())


def answered_by(predict: Callable[[Any], Any], questions: pa.Table) -> pa.Table:
    """Ask a function, and return its answers as a table. Those with the frame's own index go by that."""
    import pandas as pd

    frame = questions.drop_columns(ID).to_pandas()
    asked, given = frame.index.copy(), predict(frame)
    try:
        is_tabular = isinstance(given, pd.Series | pd.DataFrame | list)
        answers = pd.DataFrame(given if is_tabular else np.asarray(given))
        columns = {
            f"{PREDICTION}_{j}": pa.array(answers.iloc[:, j], from_pandas=True)
            for j in range(answers.shape[1])
        }
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise TableError(
            f"predict must give a number, a label or chances for each row, and gave {type(given).__name__}."
        ) from error
    index = answers.index
    has_own_index = index.isin(asked).all() and not index.equals(pd.RangeIndex(len(index)))
    if not has_own_index and len(answers) != len(asked):
        raise TableError(
            f"predict gave {counted(len(answers), 'answer')} to {counted(len(asked), 'question')}. Give one "
            "for each row, with NaN where there is none, or keep the frame's index."
        )
    return pa.table({ID: questions[ID].take(index.to_numpy()) if has_own_index else questions[ID], **columns})


def _numbers(column: pa.ChunkedArray, has_classes: bool) -> Floats:
    if is_list(column.type):  # such as each class's chance
        width = pc.max(lengths := pc.list_value_length(column)).as_py() or 1
        whole = pc.if_else(pc.equal(lengths, width), column, None)
        return np.concatenate([_numbers(pc.list_element(whole, j), False) for j in range(width)], axis=1)
    read, labels = number_reader(column), commonest_labels(column)
    if read and not (has_classes and 2 < len(labels) <= MOST_CLASSES and _are_whole(read(column))):
        return read(column)[:, None]
    codes = LabelReader(labels)(column) if labels else np.full(len(column), np.nan)
    is_label = codes[:, None] == np.arange(np.clip(len(labels), 1, MOST_CLASSES))
    return np.where(np.isnan(codes)[:, None], np.nan, is_label)


def _are_whole(values: Floats) -> bool:
    return not np.nansum(values % 1)
