"""Says which columns keep one value within a group of the source's rows, and will not in a release."""

import pyarrow as pa

from ramark_spark.generator.encoding.arrow_types import to_plain
from ramark_spark.generator.encoding.compound_keys import is_exact, recurrence_of
from ramark_spark.generator.encoding.people.groups import Groups, as_key
from ramark_spark.generator.encoding.recognise import some
from ramark_spark.generator.encoding.table import MAX_COLUMNS
from ramark_spark.generator.rules import RuledEncoding

MOST_GROUPINGS = 20


def varying_in_groups(table: pa.Table, encoding: RuledEncoding) -> list[str]:
    """A notice for each group column. What a customer fixes is not repeated for each of their orders."""
    columns = encoding.columns
    keys = [name for name, coder in columns.coders.items() if recurrence_of(coder)]
    drawn = [name for name in columns.coders if name in encoding.modelled or columns.roles[name] == "text"]
    groups = {name: Groups.of(to_plain(table[name])) for name in drawn}
    sets = {name: Groups.of(as_key(to_plain(table[name])), nulls_apart=True) for name in keys}
    learnt = [name for name in encoding.modelled if groups[name].recurring > 0.5 and is_exact(table[name])]
    learnt = sorted(learnt, key=lambda name: -groups[name].count)[:MOST_GROUPINGS]
    ruled = [set(entry.rule.tree.columns) for entry in encoding.rules]

    lines, told = [], set[str]()
    for name in sorted(keys, key=lambda name: sets[name].count) + learnt:
        fixed = [
            other
            for other in drawn
            if other != name
            and other not in told
            and (sets.get(name) or groups[name]).fixes(groups[other])
            and (name in keys or not any(other in names for names in ruled))  # a rule may keep it fixed
        ]
        if fixed and name not in told:
            told.update(fixed)
            lines.append(
                f"{some(fixed, MAX_COLUMNS)} {'is' if len(fixed) == 1 else 'are'} fixed within a group of "
                f"rows that share {name!r} in the source, and will vary within such a group in a release."
            )
    return lines
