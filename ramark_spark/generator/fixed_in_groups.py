"""This module says which columns keep one value within a group of source rows, but not in a release."""

import pyarrow as pa

from ramark_spark.columns.arrow_types import to_plain
from ramark_spark.columns.compound_keys import is_exact, is_same, recurrence_of
from ramark_spark.columns.people.groups import RowGroups, as_key
from ramark_spark.columns.recognise import some
from ramark_spark.columns.table import MAX_COLUMNS
from ramark_spark.rules import RuledEncoding

MOST_GROUPINGS = 20
LARGEST_GROUP = 0.2  # of the rows; a number that is mostly zero groups nothing


def varying_in_groups(table: pa.Table, encoding: RuledEncoding) -> list[str]:
    """A notice for each made-up key, and for each learnt column that fixes a column which no key does."""
    columns = encoding.columns
    drawn = [name for name in columns.coders if name in encoding.modelled or columns.roles[name] == "text"]
    groups = {name: RowGroups.of(to_plain(table[name])) for name in drawn}

    fixed: dict[str, list[str]] = {}
    for name in sorted(columns.coders, key=lambda name: columns.roles[name] != "identifier"):
        recurrence = recurrence_of(columns.coders[name])
        if recurrence and not any(is_same(recurrence, recurrence_of(columns.coders[key])) for key in fixed):
            key = RowGroups.of(as_key(to_plain(table[name])), nulls_apart=True)
            fixed[name] = [other for other in drawn if key.fixes(groups[other])]

    # A rule may keep a column fixed beside a learnt one, but never beside a made-up one.
    ruled = {name for entry in encoding.rules for name in entry.rule.tree.columns}
    learnt = [
        name
        for name in encoding.modelled
        if groups[name].recurring > 0.5
        and groups[name].sizes.max() <= LARGEST_GROUP * len(table)
        and is_exact(table[name])
    ]
    for name in sorted(learnt, key=lambda name: -groups[name].count)[:MOST_GROUPINGS]:
        if name not in (told := set[str]().union(*fixed.values())):
            others = sorted(set(drawn) - told - ruled - {name})
            fixed[name] = [other for other in others if groups[name].fixes(groups[other])]
    return [
        f"{some(names, MAX_COLUMNS)} {'is' if len(names) == 1 else 'are'} fixed within a group of rows that "
        f"share {name!r} in the source, and will vary within such a group in a release."
        for name, names in fixed.items()
        if names
    ]
