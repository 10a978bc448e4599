"""Made-up names, addresses and numbers. A model stores the made-up parts, and nothing of the real values."""

import hashlib
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.columns.column import Numbers, Rows
from ramark_spark.columns.fresh import Maker
from ramark_spark.columns.people import accounts, lexicon, personal
from ramark_spark.columns.people.numbers import (
    PHONE_REGIONS,
    PROBES,
    is_card,
    is_iban,
    is_phone,
    phone_region,
)
from ramark_spark.columns.rarity import FEWEST_HOLDERS
from ramark_spark.columns.recognise import share_matching, spread

GIVEN_NAMES, SURNAMES, STEMS = 512, 4096, 1024
RANDOM_DIGITS = 7  # at least this many digits of a number owe nothing to the real ones
BANK_DRAWS = 30
HOLE = "\x01"


def private_random(values: pa.Array) -> np.random.Generator:
    """Return draws seeded by the real values, so that nobody can replay them and see what was refused."""
    digest = hashlib.sha256(repr(spread(values, 10_000).to_pylist()).encode()).digest()
    return np.random.default_rng(list(digest))


@dataclass(frozen=True)
class Phrase(Maker):
    """A part from `head`, then a phrase from `tail`. At least half of them come before any repeats."""

    head: pa.Array
    tail: "Phrase | None" = None
    separator: str = " "

    def make(self, rows: Rows) -> pa.Array:
        return self._spell(rows.unique(self._count.bit_length() - 1).astype(np.int64))

    @property
    def _count(self) -> int:
        return len(self.head) * (self.tail._count if self.tail else 1)

    def _spell(self, numbers: Numbers) -> pa.Array:
        rest, place = np.divmod(numbers, len(self.head))
        if self.tail is None:
            return self.head.take(place)
        return pc.binary_join_element_wise(self.head.take(place), self.tail._spell(rest), self.separator)


def words_in(values: pa.Array) -> set[str]:
    words = pc.split_pattern_regex(pc.utf8_lower(values), r"[^\pL]+").flatten()
    return set(words.unique().to_pylist())


def phrase_maker(kind: str, values: pa.Array, real_words: set[str]) -> Phrase:
    """Names or addresses in the style of `values`, from names that are not among `real_words`."""
    random = private_random(values)
    case = str.upper if share_matching(values, r"^[^\p{Ll}]*\p{Lu}[^\p{Ll}]*$") > 0.8 else str
    case = str.lower if share_matching(values, r"^[^\p{Lu}]*\p{Ll}[^\p{Lu}]*$") > 0.8 else case

    def names(part: str, count: int) -> pa.Array:
        return pa.array(list(map(case, _unused_names(part, count, real_words, random))))

    if kind == "street":
        found = pc.extract_regex(values, rf"(?i)\s(?P<type>{personal.STREET_TYPES})\b")
        types = Counter(pc.struct_field(found, "type").drop_null().to_pylist())
        usual = sorted(word for word, count in types.items() if count >= FEWEST_HOLDERS) or [case("Street")]
        street = Phrase(names("last", SURNAMES), Phrase(pa.array(usual)))
        if share_matching(values, r"\d") < 0.5:
            return street
        return Phrase(pa.array([str(number) for number in random.permutation(256) + 1]), street)
    if kind != "name" or share_matching(values, r"\S\s+\S|[,/]") < 0.5:
        return Phrase(names("first" if kind == "given" else "last", SURNAMES))
    given, family = names("first", GIVEN_NAMES), names("last", SURNAMES)
    for separator in ("/", ", "):
        if share_matching(values, separator.strip()) > 0.5:
            return Phrase(family, Phrase(given), separator)
    return Phrase(given, Phrase(family))


def _unused_names(part: str, count: int, real_words: set[str], random: np.random.Generator) -> list[str]:
    """Half of the listed names at most, so that a gap says little, and then blends such as Harr-ington."""
    listed = lexicon.listed(part)
    # A blend is unlikely to be anybody's, even in the rows that a sample of the source left out.
    plain = random.permutation(listed)[: len(listed) // 2].tolist() if part == "first" else []
    names = dict.fromkeys(name for name in plain if name.lower() not in real_words)
    cuts = [match.groups() for name in listed if (match := re.match("(.+?[^aeiouy])([aeiouy].+)", name))]
    while len(names) < count:
        for front, back in random.integers(len(cuts), size=(count, 2)):
            name = cuts[front][0] + cuts[back][1]
            if name.lower() not in real_words and name.lower() not in lexicon.known(part):
                names[name] = None
    return [str(name) for name in random.permutation(list(names))[:count]]


@dataclass(frozen=True)
class Patterned(Maker):
    """Numbers and codes in the real ones' shapes: a stem that no real value has, with its holes filled."""

    stems: pa.Array
    holes: int
    check: str  # "luhn", "account" for IBANs, or nothing; older models have "iban", without national checks

    @staticmethod
    def fit(kind: str, values: pa.Array, greatest: int | None = None) -> "Patterned | None":
        """Fit to distinct texts, which `greatest` bounds if they are numbers. Give None if room is short."""
        random = private_random(values)
        cells = [cell.strip() for cell in spread(values, 2000).to_pylist()]
        shapes = Counter(map(_shape, cells))
        usual = min(FEWEST_HOLDERS, max(shapes.values()))
        cells = [c for c in cells if shapes[_shape(c)] >= usual and re.search(r"\d", c) and len(c) <= 64]
        if not cells:
            return None
        probes = cells[:: len(cells) // PROBES + 1]
        check = "luhn" if is_card(probes) else "account" if is_iban(probes) else ""
        if check == "account":
            cells = [cell for cell in cells if is_iban([cell])]
        region = phone_region(probes, PHONE_REGIONS) if kind == "phone" else None
        starts = Counter(cell[:length] for cell in cells for length in range(1, len(cell)))
        common = {start for start, count in starts.items() if count >= max(FEWEST_HOLDERS, len(cells) / 20)}
        redraw = _redraw_account if check == "account" else partial(_redraw, common=common)
        drawn = [redraw(cells[k], random) for k in random.integers(len(cells), size=4 * STEMS)]
        fewest = min(len(re.findall("[0-9]", _free_part(cell, check))) for cell in cells)
        real = pc.utf8_upper(pc.replace_substring_regex(values, r"[^\pL0-9]", "")).to_pylist()
        for holes in range(max(0, min(fewest - 5 - 2 * (check == "account"), 6)), -1, -1):
            taken = {_stem(cell, holes, check) for cell in real}
            stems: dict[str, str] = {}
            for cell in drawn:
                bare = _stem(re.sub(r"[\W_]", "", cell).upper(), holes, check)
                fits = greatest is None or (cell[0] != "0" and int(cell) + 10**holes <= greatest)
                if bare not in taken and fits and (region is None or is_phone(cell, region)):
                    stems[bare] = _with_holes(cell, holes, check)
                if len(stems) == STEMS:
                    break
            if len(stems) >= STEMS // 4:
                return Patterned(pa.array(list(stems.values())), holes, check)
        return None

    def make(self, rows: Rows) -> pa.Array:
        bits = self.capacity.bit_length() - 1
        rest, stem = np.divmod(rows.unique(bits).astype(np.int64), len(self.stems))
        letters = self._letters[stem]
        places = np.nonzero(letters == ord(HOLE))[1].reshape(rows.count, self.holes)
        digits = rest[:, None] // 10 ** np.arange(self.holes) % 10
        np.put_along_axis(letters, places, (digits + ord("0")).astype(np.uint32), axis=1)
        cells = letters.view(f"U{letters.shape[1]}").ravel().tolist()
        return pa.array([_checked(cell, self.check) for cell in cells] if self.check else cells, pa.string())

    @property
    def capacity(self) -> int:
        """How many values come before any repeats."""
        free = self.holes - (self.check == "luhn" and self.holes > 0)
        return 1 << (len(self.stems) * int(10**free)).bit_length() - 1

    @cached_property
    def _letters(self) -> Numbers:
        return np.array(self.stems.to_pylist()).view(np.uint32).reshape(len(self.stems), -1)


def _shape(cell: str) -> str:
    return re.sub(r"[^\W\d]", "A", re.sub(r"\d", "0", cell))


def _redraw(cell: str, random: np.random.Generator, common: set[str]) -> str:
    """Keep a start that many values share, such as +44 7, and draw every other digit and letter afresh."""
    digits = [match.start() for match in re.finditer("[0-9]", cell)]
    limit = digits[-RANDOM_DIGITS] if len(digits) >= RANDOM_DIGITS else digits[0] if digits else 0
    kept = next((length for length in range(limit, 0, -1) if cell[:length] in common), 0)
    letters = list(cell[:kept])
    for letter, draw in zip(cell[kept:], random.integers(130, size=len(cell) - kept).tolist(), strict=True):
        if letter.isdigit():
            letter = str(draw % 10)
        elif letter.isalpha() and letter != "x":  # which masks a digit, or leads an extension
            letter = chr(ord("A" if letter.isupper() else "a") + draw % 26)
        letters.append(letter)
    return "".join(letters)


def _redraw_account(cell: str, random: np.random.Generator) -> str:
    """An IBAN of the same country. Some countries' bank codes are listed, so it may take several draws."""
    from stdnum import iban

    for _ in range(BANK_DRAWS):
        drawn = accounts.with_check_digits(cell[:2] + _redraw(cell[2:], random, set()))
        if iban.is_valid(drawn):
            break
    return drawn


def _free_part(cell: str, check: str) -> str:
    """Return the cell without the last characters of an IBAN, which cannot be holes."""
    return re.sub(rf"(\W*\w){{{accounts.SPARE}}}$", "", cell) if check == "account" else cell


def _with_holes(cell: str, holes: int, check: str) -> str:
    free = _free_part(cell, check)
    return (re.sub("[0-9]", HOLE, free[::-1], count=holes)[::-1] if holes else free) + cell[len(free) :]


def _stem(cell: str, holes: int, check: str) -> str:
    """The cell with holes for its last digits, and without the check digits that `check` would rewrite."""
    if check == "account":
        return _with_holes(cell[:2] + _free_part(cell, check)[4:], holes, "")
    return _with_holes(cell, max(holes, check == "luhn"), "")


def _checked(cell: str, check: str) -> str:
    from stdnum import iban, luhn

    if check == "account":
        return accounts.with_check_digits(cell)
    if check == "iban":
        return f"{cell[:2]}{iban.calc_check_digits(cell)}{cell[4:]}"
    return cell[:-1] + str(luhn.calc_check_digit(re.sub(r"\D", "", cell[:-1])))
