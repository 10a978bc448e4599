"""Owners' names. Keys derive from a name's bytes, so every name has one spelling.

`canonical_name` must go on accepting whatever was ever stored. The stricter rules apply to new names only.
"""

import re
import unicodedata
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.errors import RegistryError
from ramark_spark.registry.look_alikes import difference, needless_invisible, skeletons

MAX_OWNERS = 10_000_000
MAX_NAME_LENGTH = 256

# Controls, line separators, surrogates, and the invisible characters that make one name print as another.
# The joiners U+200C and U+200D are allowed: Persian and the Indic scripts spell with them.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u200b\u2028-\u202e\u2060\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]"
)
_NO_BREAK_SPACE = re.compile(r"[\xa0\u2007\u202f]")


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
