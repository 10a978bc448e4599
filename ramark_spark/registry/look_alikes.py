"""Which names a reader could take for each other.

Two names look alike if they have the same skeleton, after Unicode Technical Standard #39, whose table of
confusable characters `confusable_homoglyphs` carries. Of the standard's pairs within ASCII only I and l are
kept: "A1" and "Al", or "Stern" and "Stem", are honest names that can be told apart.
"""

import re
import unicodedata
from functools import cache
from itertools import zip_longest

import pyarrow as pa
import pyarrow.compute as pc

# Unicode's Default_Ignorable_Code_Point, with the annotation marks and the blank Braille pattern.
_INVISIBLE = re.compile(
    r"[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164"
    r"\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
# Joiners and variation selectors: Persian, Mongolian, the Indic scripts, Han and emoji spell with them.
_SHAPING = re.compile(r"[\u180b-\u180f\u200c\u200d\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_FIRST_SHAPED = "\u0600"
"""Latin, Greek, Cyrillic and Hebrew come before this character, and need no joiners or selectors."""


def needless_invisible(name: str) -> str | None:
    """The first invisible character that is no part of the name's spelling, as a message shows it."""
    for found in () if name.isascii() else _INVISIBLE.finditer(name):
        before = name[found.start() - 1] if found.start() else ""
        is_spelling = _SHAPING.match(found[0]) and (before >= _FIRST_SHAPED or before in ("©", "®"))
        if not is_spelling or not _INVISIBLE.sub("", name).strip():
            return _described(found[0])
    return None


def skeletons(names: pa.Array | pa.ChunkedArray) -> pa.Array:
    names = names.combine_chunks() if isinstance(names, pa.ChunkedArray) else names
    odd = pc.or_(pc.invert(pc.string_is_ascii(names)), pc.match_substring(names, "  "))
    shapes = pa.array(map(_skeleton, names.filter(odd).to_pylist()), pa.string())
    return pc.replace_substring(pc.replace_with_mask(names, odd, shapes), "I", "l")


def difference(first: str, second: str) -> str:
    """Where two names that look alike first differ."""
    ours, theirs = next(pair for pair in zip_longest(first, second) if pair[0] != pair[1])
    return f"one has {_described(ours)} where the other has {_described(theirs)}"


def _skeleton(name: str) -> str:
    # The table also comes before NFKD, which would turn a few, such as the lunate sigma, into other shapes.
    text = unicodedata.normalize("NFD", _INVISIBLE.sub("", name)).translate(_prototypes())
    text = unicodedata.normalize("NFKD", text).translate(_prototypes())
    return " ".join(unicodedata.normalize("NFD", text).split())


@cache
def _prototypes() -> dict[int, str]:
    """For each confusable character outside ASCII, the text that it looks like."""
    from confusable_homoglyphs.confusables import confusables_data  # type: ignore[import-untyped]

    def bare(text: str) -> str:  # The table sets right-to-left characters between direction marks.
        return text.strip("\u200e")

    table = {}
    for key, others in confusables_data.items():
        # The table runs both ways: a prototype lists all its look-alikes, and each of those lists only it.
        if len(character := bare(key)) != 1 or character.isascii() or len(others) != 1:
            continue
        other = others[0]["c"]
        is_pair = len(confusables_data.get(other, ())) == 1
        if is_pair and len(bare(other)) == 1 and character < bare(other):
            continue  # Each lists only the other, and the lower stands for both.
        plain = unicodedata.normalize("NFKD", character)
        # The standard takes m for rn, and 1 for l, which would part a wide or bold one from its plain form.
        table[ord(character)] = plain if plain in ("m", "0", "1") else bare(other).replace("rn", "m")
    # The standard keeps long dashes apart from short ones, which word processors exchange unasked.
    return table | dict.fromkeys(range(ord("\N{HYPHEN}"), ord("\N{HORIZONTAL BAR}") + 1), "-")


def _described(character: str | None) -> str:
    if character is None:
        return "nothing"
    return f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
