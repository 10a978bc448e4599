"""Given names and surnames from Faker's lists for every locale. Sampling never loads them."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from ramark_spark.columns.people.glossary import folded_words

ENDING = 4  # letters
_FEWEST_ENDINGS = 15
_FEWEST_PARTICLES = 3


def listed(part: str) -> list[str]:
    """The American names, from which stand-ins are made. `part` is "first" or "last"."""
    return sorted(getattr(import_module("faker.providers.person.en_US").Provider, f"{part}_names"))


@cache
def known(part: str) -> frozenset[str]:
    """The folded words of the names, without particles if they are surnames."""
    words = {word for name in _names(part) for word in name if len(word) > 1 or not word.isascii()}
    if part == "last":
        words |= {word[:-1] + "a" for word in words if word.endswith(("ski", "cki"))}  # Polish women's
        words -= particles() - {name[0] for name in _names(part) if len(name) == 1}
    return frozenset(words)


@cache
def particles() -> frozenset[str]:
    """Short words that lead several surnames, such as van, der and de."""
    leading = Counter(word for name in _names("last") for word in name[:-1] if len(word) <= 3)
    return frozenset(word for word, count in leading.items() if count >= _FEWEST_PARTICLES)


@cache
def endings() -> frozenset[str]:
    """What many surnames end in, such as wski and enko."""
    counts = Counter(word[-ENDING:] for word in known("last") if len(word) > ENDING)
    return frozenset(ending for ending, count in counts.items() if count >= _FEWEST_ENDINGS)


@cache
def places_and_colours() -> frozenset[tuple[str, ...]]:
    """Return the folded names of places and colours. Many of them are somebody's name too."""
    lists = "cities|(real_)?city_names|towns|states|provinces|counties|countries|regions|districts|all_colors"
    return frozenset(_entries("address", lists)) | frozenset(_entries("color", lists))


@cache
def company_forms() -> frozenset[tuple[str, ...]]:
    """What begins or ends the name of a firm, such as Ltd and s.r.l."""
    return frozenset(_entries("company", "company_(suffixes|prefixes)"))


@cache
def _names(part: str) -> frozenset[tuple[str, ...]]:
    return frozenset(_entries("person", rf"(\w+_)?{part}_(\w+_)?names(_\w+)?"))


def _entries(provider: str, attributes: str) -> Iterator[tuple[str, ...]]:
    """Yield the folded entries of all lists that match: Poland's surnames are `unisex_last_names`."""
    package = import_module(f"faker.providers.{provider}")
    texts: set[str] = set()
    locales = [
        f"{package.__name__}.{module.name}" for module in iter_modules(package.__path__) if module.ispkg
    ]
    for module in (package, *map(import_module, locales)):
        for name, entries in vars(module.Provider).items():
            if re.fullmatch(attributes, name) and isinstance(entries, Collection):
                texts.update(entry for entry in entries if isinstance(entry, str))
    return filter(None, (tuple(folded_words(text)) for text in texts))
