"""Numbers and commands as a reader wants them."""

import math
import re
import shlex
from collections.abc import Mapping

from ramark_spark.printable import printable
from ramark_spark.report.markup import Html, join, tag

_LARGE = {6: "million", 9: "billion", 12: "trillion"}


def one_in(log10_chance: float) -> Html:
    """Write a chance as "1 in N", rounded towards the likelier side so that a bound stays true."""
    digits = -log10_chance + 1e-9
    whole = math.floor(digits)
    if whole >= 15:
        return join("1 in 10", tag("sup", str(whole)))
    odds = math.floor(10 ** (digits - whole)) * 10**whole
    scale = whole // 3 * 3
    return join(f"1 in {odds // 10**scale} {_LARGE[scale]}" if scale in _LARGE else f"1 in {odds:,}")


def command(verb: str, subject: str, options: Mapping[str, object]) -> str:
    """A `ramark` command for a shell. An option that is True is a flag, and a collection repeats it."""
    words = []
    for option, value in options.items():
        if isinstance(value, Mapping):
            words += [word for key, item in value.items() for word in (f"--{option}", f"{key}={item}")]
        elif isinstance(value, tuple | list):
            words += [word for item in value for word in (f"--{option}", str(item))]
        elif value is True:
            words.append(f"--{option}")
        elif value is not None and value is not False:
            words += [f"--{option}", str(value)]
    words = [*words, "--", subject] if subject.startswith("-") else [subject, *words]
    return " ".join(["ramark", verb, *map(_quoted, words)])


def _quoted(word: str) -> str:
    """Quote a word for a shell. What a page cannot show goes in the $'...' form of bash and zsh."""
    if printable(word) == word and not re.search("[\t\n]", word):
        return shlex.quote(word)
    data = word.encode(errors="backslashreplace" if re.search("[\ud800-\udc7f]", word) else "surrogateescape")
    return "$'" + re.sub(rb"[^\w ./=-]", lambda found: rb"\x%02x" % found[0][0], data).decode() + "'"
