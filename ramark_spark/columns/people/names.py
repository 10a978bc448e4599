"""This module tells people's names from other labels by their words, in any script, order and case."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import permutations

from ramark_spark.columns.people import lexicon
from ramark_spark.columns.people.glossary import folded_words
from ramark_spark.columns.people.numbers import share_of

KINDS = ("name", "given", "surname")
FEW_NAMES = 12
MOST_WORDS = 7
_TITLES = re.compile("mr|mrs|ms|miss|mstr|mx|dr|prof|herr|frau|mme|pan|pani|श्री|श्रीमती|السيد|السيدة")
_TITLED = r"^(mr|mrs|ms|miss|mx|dr|prof|herr|frau|mme)\.? |\w[/,].*\w (mr|mrs|ms|miss|mstr)$|^(นาย|นาง)\S+ \S"
_JOINED = re.compile("[\u3040-\u30ff\u3400-\u9fff\uac00-\ud7af]{2,7}")  # Japanese, Chinese and Korean


def kind_of_names(cells: list[str], heading: str | None) -> str | None:
    """One of `KINDS`, if these distinct texts are names. `heading` is the kind that the column's name has."""
    if share_of(cells, r"\d") > 0.2:
        return None
    if share_of(cells, _TITLED) > 0.5:
        return "name"
    folded = [folded_words(cell) for cell in cells]
    kind = _kind_by_words(folded, heading)
    # This comes last, since the lists of places are slow to load.
    return None if kind and heading is None and _are_things(folded) else kind


def _kind_by_words(labels: list[list[str]], heading: str | None) -> str | None:
    names = [[word for word in words if not _TITLES.fullmatch(word)] or [""] for words in labels]
    if _share(len(words) <= MOST_WORDS for words in names) < 0.8:
        return None
    if (heading or len(names) >= 3) and _are_full_names(names):
        return "name"
    # Months, colours and towns are also names, so without a heading there must be many.
    if (len(names) > FEW_NAMES or heading in KINDS) and (kind := _kind_of_parts(names, heading)):
        return kind
    return "name" if _are_joined_names(["".join(words) for words in names], heading) else None


def _share(verdicts: Iterable[bool]) -> float:
    counts = Counter(verdicts)
    return counts[True] / counts.total()


def _are_things(labels: list[list[str]]) -> bool:
    """Say whether the labels are places, colours or firms, which are often named as people are."""
    ends = ({tuple(end) for k in (1, 2, 3) for end in (words[:k], words[-k:])} for words in labels)
    are_firms = _share(not lexicon.company_forms().isdisjoint(end) for end in ends) > 0.25
    return are_firms or _share(tuple(words) in lexicon.places_and_colours() for words in labels) > 0.5


def _are_full_names(names: list[list[str]]) -> bool:
    if _share(len(words) > 1 for words in names) <= 0.6:
        return False
    # A word that most labels share, as in "America/Denver", is no given name, and "Ward B" has no initial.
    counts = Counter(word for words in names for word in set(words))
    shared = {word for word, count in counts.items() if count > max(0.7 * len(names), 2)}
    has_initials = sum(len(word) > 1 for word in counts) >= 0.6 * len(names)
    given, family = lexicon.known("first") - shared - lexicon.particles(), lexicon.known("last")

    def is_given(word: str) -> bool:
        return word in given or re.sub("(mrs?|ms)$", "", word) in given  # tickets have SMITH/JOHNMR

    def has_both(words: list[str]) -> bool:
        return any(
            a in family and (is_given(b) or (has_initials and _is_initial(b)))
            for a, b in permutations(words, 2)
        )

    has_given = _share(any(is_given(word) or _is_initial(word) for word in words) for words in names)
    if has_given >= 0.6 and _share(map(has_both, names)) >= (0.4 if len(names) > FEW_NAMES else 0.6):
        return True
    # The surnames may be unlisted, if one place in the name holds many given names.
    places = ([(words[k:] or [""])[0] for words in names] for k in (0, 1, -1))
    return any(len(set(place)) > 10 and _share(map(is_given, place)) >= 0.7 for place in places)


def _is_initial(word: str) -> bool:
    return len(word) == 1 and word != word.upper()


def _kind_of_parts(names: list[list[str]], heading: str | None) -> str | None:
    """Given names alone, or surnames alone, which may be double or have particles."""
    given, family, particles = lexicon.known("first"), lexicon.known("last"), lexicon.particles()
    cores = [[word for word in words if word not in particles] or words for words in names]
    listed = _share(all(word in family for word in words) for words in cores)
    # No list has every surname, so where many are listed, the others need only look alike.
    alike = _share(
        all(word in family or word[-lexicon.ENDING :] in lexicon.endings() for word in core)
        or (len(core) == 1 and len(words) > 1)
        for core, words in zip(cores, names, strict=True)
    )
    shares = {
        "given": _share(all(word in given for word in words) for words in names),
        "surname": alike if listed >= 0.45 else listed,
    }
    kind = max(shares, key=lambda k: (shares[k], k == heading))
    return None if shares[kind] < 0.8 else heading if heading in shares else kind


def _are_joined_names(names: list[str], heading: str | None) -> bool:
    """Whether they are a surname and then a given name, with no space between."""
    if len(names) < 3 or _share(bool(_JOINED.fullmatch(name)) for name in names) < 0.8:
        return False
    given, family = lexicon.known("first"), lexicon.known("last")
    if _share(any(n[:k] in family and n[k:] in given for k in (1, 2, 3)) for n in names) >= 0.6:
        return True
    # Places and colours end in a few signs, such as that for a city. Given names do not.
    if (
        len(names) < 8
        or sum(n for _, n in Counter(name[-1] for name in names).most_common(2)) > len(names) / 2
    ):
        return False
    # Most Chinese and Koreans have one of the listed surnames, which are one sign long. So do many words,
    # but those mostly have two signs or four, and names have three. Only many labels rule chance out.
    is_telling = heading or len(names) > 2 * FEW_NAMES
    lengths = Counter(map(len, names))
    is_shaped = is_telling or (lengths[3] >= 0.2 * len(names) and lengths[4] <= 0.2 * len(names))
    if is_shaped and _share(len(name) <= 4 and name[0] in family for name in names) >= 0.85:
        return True
    # A third of the Japanese do, and theirs are too long to begin other words by chance.
    surnames = [name[:k] for name in names for k in (2, 3) if name[:k] in family and len(name) > k]
    return len(set(surnames)) >= 4 and len(surnames) >= len(names) / 5
