"""Owners' names. Keys derive from a name's bytes, so every name has one spelling.

`canonical_name` must go on accepting whatever was ever stored. The stricter rules apply to new names only.

Two names look alike if they have the same skeleton, after Unicode Technical Standard #39, whose table of
confusable characters `confusable_homoglyphs` carries. Of the standard's pairs within ASCII only I and l are
kept: "A1" and "Al", or "Stern" and "Stem", are honest names that can be told apart.
"""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache
from itertools import zip_longest

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError

MAX_OWNERS = 10_000_000
MAX_NAME_LENGTH = 256

# Controls, line separators, surrogates, and the invisible characters that make one name print as another.
# The joiners U+200C and U+200D are allowed: Persian and the Indic scripts spell with them.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2060\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]"
)
_NO_BREAK_SPACE = re.compile(r"[\xa0\u2007\u202f]")
# Unicode's Default_Ignorable_Code_Point, with the annotation marks and the blank Braille pattern.
_INVISIBLE = re.compile(
    r"[\xad\u034f\u061c\u115f\u1160\u17b4\u17b5\u180b-\u180f\u200b-\u200f\u202a-\u202e\u2060-\u206f\u2800\u3164"
    r"\ufe00-\ufe0f\ufeff\uffa0\ufff0-\ufffb\U0001bca0-\U0001bca3\U0001d173-\U0001d17a\U000e0000-\U000e0fff]"
)
# Joiners and variation selectors: Persian, Mongolian, the Indic scripts, Han and emoji spell with them.
_SHAPING = re.compile(r"[\u180b-\u180f\u200c\u200d\ufe00-\ufe0f\U000e0100-\U000e01ef]")
_FIRST_SHAPED = "\u0600"
"""Latin, Greek, Cyrillic and Hebrew come before this character, and need no joiners or selectors."""


def canonical_name(name: object) -> str:
    """The name without surrounding space, with plain spaces for no-break ones, in Unicode normal form C."""
    if not isinstance(name, str):
        raise RegistryError(f"An owner's name must be text, not {type(name).__name__}.")
    spelling = unicodedata.normalize("NFC", _NO_BREAK_SPACE.sub(" ", name).strip())
    if not spelling:
        raise RegistryError("An owner's name is empty. Give every owner a name.")
    if len(spelling) > MAX_NAME_LENGTH:
        raise RegistryError(
            f"The owner's name {spelling[:40]!r}... has {len(spelling):,} characters; "
            f"the limit is {MAX_NAME_LENGTH}."
        )
    if found := _UNPRINTABLE.search(spelling):
        raise RegistryError(
            f"The owner's name {spelling!r} holds the control character U+{ord(found[0]):04X}. Remove it."
        )
    return spelling


def new_names(names: str | Iterable[str]) -> pa.Array:
    """Names fit to be registered together, in their order. A lone string is one name."""
    if not isinstance(names, Iterable):
        raise RegistryError(f"Owners must be given as a list of names, not {type(names).__name__}.")
    spellings: dict[str, None] = {}
    for name in [names] if isinstance(names, str) else names:
        spelling = canonical_name(name)
        if spelling in spellings:
            raise RegistryError(
                f"The owner {spelling!r} is given twice: remove the duplicate. None was added."
            )
        if hidden := needless_invisible(spelling):
            raise RegistryError(
                f"The owner's name {spelling!r} holds the invisible character {hidden}. Remove it."
            )
        spellings[spelling] = None
        _check_owner_count(len(spellings))
    if not spellings:
        raise RegistryError("No owners were given. Name some, or a file with one name a line.")
    new = pa.array(spellings, pa.string())
    if pair := next(iter(look_alike_pairs(new)), None):
        raise RegistryError(
            f"The names {pair[0]!r} and {pair[1]!r} look alike: {difference(*pair)}. Keep one, or tell them "
            "apart. None was added."
        )
    return new


def check_new_names(new: pa.Array, known: pa.ChunkedArray) -> None:
    taken = known.filter(pc.is_in(known, value_set=new))
    if len(taken):
        others = f", as are {len(taken) - 1:,} more of these names" if len(taken) > 1 else ""
        raise RegistryError(
            f"The owner {taken[0].as_py()!r} is already registered{others}. None was added: "
            "leave out the duplicates."
        )
    _check_owner_count(len(known) + len(new))
    twins = pc.index_in(skeletons(known), value_set=skeletons(new)) if len(known) else pa.nulls(0)
    if twins.null_count < len(twins):
        stored, name = known.filter(twins.is_valid())[0].as_py(), new[twins.drop_null()[0].as_py()].as_py()
        raise RegistryError(
            f"The name {name!r} looks like the registered owner {stored!r}: {difference(stored, name)}. Use "
            "that owner, or a name that can be told from it. None was added."
        )


def look_alike_pairs(names: pa.Array | pa.ChunkedArray) -> list[tuple[str, str]]:
    """Pair each of these distinct names that looks like an earlier one with that one, which comes first."""
    shapes = skeletons(names)
    # Two names that are their own skeletons differ, so most lists need no hashing.
    shared = pc.is_in(shapes, value_set=shapes.filter(pc.not_equal(shapes, names)))
    first: dict[str, str] = {}
    involved = zip(shapes.filter(shared).to_pylist(), names.filter(shared).to_pylist(), strict=True)
    return [(first[shape], name) for shape, name in involved if first.setdefault(shape, name) != name]


def alike(name: str, known: pa.ChunkedArray) -> str | None:
    """A registered name that differs from this one only by case or look-alikes, as a message shows it."""
    if len(found := known.filter(pc.equal(pc.utf8_lower(known), name.lower()))):
        return repr(found[0].as_py())
    if len(found := known.filter(pc.equal(skeletons(known), skeletons(pa.array([name]))[0]))):
        return f"{found[0].as_py()!r} ({difference(found[0].as_py(), name)})"
    return None


def _check_owner_count(count: int) -> None:
    if count > MAX_OWNERS:
        raise RegistryError(f"A registry holds at most {MAX_OWNERS:,} owners. None was added.")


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
