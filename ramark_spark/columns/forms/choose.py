"""This module finds the form of a column's numbers or times, and fits a coder to what is behind it."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.category import common_values
from ramark_spark.columns.column import Codes, Rows
from ramark_spark.columns.forms import calendar
from ramark_spark.columns.forms.amounts import Amount
from ramark_spark.columns.forms.calendar import Calendar, Monthly
from ramark_spark.columns.forms.mixed import Dates, MixedCalendar, in_order
from ramark_spark.columns.forms.spelled import read_exactly
from ramark_spark.columns.forms.written import Form, Written, unread
from ramark_spark.columns.numeric import Numeric
from ramark_spark.columns.recognise import FEW_VALUES, share_matching, spread, words_of
from ramark_spark.tables.numbers import number_reader

MAX_WORDS = 32
PROBES = 400
MOST_WORDS_TRACED = 0.3  # with many more, tracing takes the column for one of labels
CLOCK_WORD = re.compile("time|clock|hhmm(ss)?|arriv(al|es|ed)|depart(ure|s|ed)|start|end|opens|closes|at")
NOT_CLOCK_WORD = re.compile("s|secs?|seconds|ms|mins?|minutes|days|hours|year|elapsed|duration|total|price")
DATE_WORD = re.compile("date|month|period|yyyymm|ym|birth|dob|born")
SEPARATED = r"\d[-/:年]\d|\d\.\d+\.\d|\pL{3}\W*\d"

FitQuantity = Callable[[pa.Array, Codes | None], Numeric | Written]


def calendar_form(name: str, values: pa.Array, date_order: str | None = None) -> Dates | None:
    """The form of dates or clock times that these distinct texts or whole numbers have, but for a few."""
    words, probes = words_of(name), spread(values, PROBES)
    is_clock = any(map(CLOCK_WORD.fullmatch, words)) and not any(map(NOT_CLOCK_WORD.fullmatch, words))
    is_date = any(map(DATE_WORD.fullmatch, words))
    if len(values) <= FEW_VALUES and not is_date:
        return None
    if values.type != pa.large_string():
        # Any small number reads as a time of day, and many a code as a date, so the length must fit too.
        digits = len(str(int(probes.sort()[len(probes) * 3 // 4].as_py())))
        formats = [f for f in calendar.PACKED_DATES if digits >= 5 and ("%Y" in f or is_date)]
        formats += calendar.PACKED_CLOCKS if is_clock and digits in (4, 6) else []
        formats = [f for f in formats if len(f) + 2 * f.count("%Y") - digits in (0, 1)]
    elif share_matching(values, r"^\d+$") > 0.5:
        is_clock = is_clock or share_matching(values, "^0") > 0.05
        formats = calendar.PACKED_DATES + (calendar.PACKED_CLOCKS if is_clock else [])
    elif share_matching(values, r"^\d+\.\d+$") > 0.5:
        formats = calendar.DOTTED if is_clock or is_date else []
    else:
        formats = calendar.SPELLED if share_matching(values, r"\d\d") > 0.5 else []
    form: Dates | None = Calendar.guess(probes, formats)
    if form is not None and _reads_nearly_all(form := in_order(form, values, date_order), values):
        return form
    # Text that `read_exactly` takes keeps its fractions of a second and its zone there.
    if values.type != pa.large_string() or share_matching(values, SEPARATED) < 0.02 or read_exactly(values):
        return None
    probes = values.take(
        np.random.default_rng(0).permutation(len(values))[:PROBES]
    )  # spellings may alternate
    form = MixedCalendar.guess(probes) if share_matching(values, r"\d\d") > 0.5 else None
    if form is not None and _reads_nearly_all(form := in_order(form, values, date_order), values):
        return form
    return None


def _reads_nearly_all(form: Dates, values: pa.Array) -> bool:
    odd = values.filter(unread(values, form.read(values)))
    if values.type == pa.large_string():
        odd = odd.filter(pc.match_substring_regex(odd, r"\d"))  # words are no evidence against a form
    return len(odd) <= max(min(3, len(values) // 10), len(values) // 50)


def amount_form(values: pa.Array) -> Amount | None:
    """The form of number that four in five of these distinct texts have."""
    if share_matching(values, r"\d") < 0.8:
        return None
    form = Amount.guess(spread(values, 10 * PROBES).to_pylist())
    return form if form is not None and form.read(values).null_count <= len(values) // 5 else None


def fit_written(array: pa.Array, form: Form, owners: Codes | None, fit: FitQuantity) -> Written:
    form = form.weighted(array) if isinstance(form, MixedCalendar) else form
    values = form.read(array)
    is_word = np.asarray(unread(array, values))
    words = common_values(array.filter(is_word), None if owners is None else owners[is_word], MAX_WORDS)
    quantity = fit(values.filter(~is_word), None if owners is None else owners[~is_word])
    word_share = pc.sum(pc.is_in(array, words)).as_py() / (len(array) - array.null_count)
    written = Written(quantity, form, words, is_traceable=False)
    return replace(written, is_traceable=_is_traceable(written, word_share))


def _is_traceable(written: Written, word_share: float) -> bool:
    ranks = (np.arange(PROBES) + 0.5) / PROBES
    cells = written.decode(ranks, np.zeros(PROBES, np.int64), Rows(0, PROBES, 0, 0, 0))
    reader = number_reader(cells)
    if reader is None or word_share > MOST_WORDS_TRACED:
        return False
    numbers = reader(cells)
    return bool((np.diff(numbers) >= 0).all())


def fit_quantity(array: pa.Array, owners: Codes | None) -> Numeric | Written:
    """A coder for numbers or times of Arrow's own types."""
    if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
        times = array.drop_null().unique()
        if len(times) > 3 and (monthly := Monthly.guess(times)):
            return fit_written(array, monthly, owners, Numeric.fit)
    return Numeric.fit(array, owners)
