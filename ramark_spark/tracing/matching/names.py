"""This module matches columns by name, however it is decorated: age_x, age.1, t2.age, num__age, sex_Male."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache

from ramark_spark.profile.profile import Column

Affix = tuple[str, str]
"""What stands before a data set's name, and after it."""

_MOST_WORDS = 12
_MOST_SIDES = 16
_QUALIFIER = re.compile(r".*(?:\.|__)")


@lru_cache(maxsize=1 << 16)
def plain_name(name: str) -> str:
    """Return the name without case, spacing or punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(c for c in folded if unicodedata.category(c)[0] in "LMN") or folded.strip()


def sides(
    names: Sequence[str], originals: dict[int, Column], one_hot: Container[str] = ()
) -> list[dict[int, str]]:
    """Each way to give these originals a namesake. A join has one for each of the tables in it.

    Names that are decorated alike form a side. It shares the columns that have no rival, since a join
    decorates only the names that clash. In the name of a `one_hot` column, what follows is a category.
    """
    bare = _undecorated(names, {j: column.name for j, column in originals.items()})
    uses = Counter(plain_name(column.name) for column in originals.values())
    places = {plain: j for j, column in originals.items() if uses[plain := plain_name(column.name)] == 1}
    decorated: dict[Affix, dict[int, str]] = defaultdict(dict)
    taken = set(bare.values())
    for name in names:
        if name not in taken and (found := [(c, a) for c, a in _cores(name) if c in places]):
            core, affix = max(found, key=lambda entry: len(entry[0]))
            if name not in one_hot or _is_flag(originals[places[core]]):
                decorated[affix].setdefault(places[core], name)

    groups = [bare] if bare else []
    claims = Counter(j for group in (bare, *decorated.values()) for j in group)
    for affix, group in decorated.items():
        (j, name), *others = group.items()
        # One decorated name alone may be another quantity altogether, such as spouse_age.
        is_dummy = not affix[0] and affix[1] in map(plain_name, originals[j].labels or ())
        is_clash = claims[j] > 1 and not affix[0] and (affix[1].isdigit() or affix[1] in ("x", "y"))
        if (
            others
            or is_qualified(name, originals[j].name)
            or is_clash
            or (is_dummy and len(originals[j].cells.mass) == 2)
        ):
            groups.append(group)

    groups = sorted(groups, key=len, reverse=True)[:_MOST_SIDES]
    shared: dict[int, str] = {}
    for group in reversed(groups):
        shared |= group
    shared |= bare
    found_sides: list[dict[int, str]] = []
    for group in sorted(groups, key=lambda group: group is not bare):
        if (side := shared | group) not in found_sides:
            found_sides.append(side)
    return found_sides


def is_qualified(name: str, original: str) -> bool:
    """Say whether a name is the original after a table's or a step's, as in t2.age and num__age."""
    return plain_name(_QUALIFIER.sub("", name)) == plain_name(original)


def _is_flag(original: Column) -> bool:
    return original.labels is None and len(original.cells.mass) == 2


def _undecorated(names: Sequence[str], originals: dict[int, str]) -> dict[int, str]:
    exact = {j: name for j, name in originals.items() if name in names}
    rest = [name for name in names if name not in exact.values()]
    wanted = {j: plain_name(name) for j, name in originals.items() if j not in exact}
    offered = {plain_name(name): name for name in rest}
    uses = Counter([*wanted.values(), *map(plain_name, rest)])
    return exact | {j: offered[plain] for j, plain in wanted.items() if plain in offered and uses[plain] == 2}


@lru_cache(maxsize=1 << 12)
def possible_namesakes(name: str) -> frozenset[str]:
    """The plain names that this one may be a decorated form of."""
    return frozenset({plain_name(name), *(core for core, _ in _cores(name))})


def _cores(name: str) -> Iterator[tuple[str, Affix]]:
    """Each run of the name's words, and what surrounds it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    words = [plain_name(word) for word in re.split(r"[\W_]+", spaced) if word][-_MOST_WORDS:]
    for start in range(len(words)):
        for end in range(start + 1, len(words) + 1):
            yield "".join(words[start:end]), ("".join(words[:start]), "".join(words[end:]))
