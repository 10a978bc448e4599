"""The language of rules and of `--where`: a small part of SQL, read into a tree and never run as code.

rule        = condition | column {"," column} "->" column {"," column}
condition   = "IF" either "THEN" either | either
either      = both {"OR" both};  both = negation {"AND" negation};  negation = {"NOT"} comparison
comparison  = sum {("=" | "!=" | "<" | "<=" | ">" | ">=") sum}
            | sum ["NOT"] "IN" "(" sum {"," sum} ")" | sum ["NOT"] "BETWEEN" sum "AND" sum
            | sum "IS" ["NOT"] "NULL"
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

from ramark_spark.errors import RamarkError

LONGEST = 100_000
DEEPEST = 40
SECONDS = {"week": 604_800, "day": 86_400, "hour": 3600, "minute": 60, "second": 1}
CALENDAR = ("year", "quarter", "month", "day", "weekday", "hour", "minute")
FUNCTIONS = {
    "abs": (1, 1),
    "floor": (1, 1),
    "round": (1, 2),
    "least": (2, 100),
    "greatest": (2, 100),
    "clock": (2, 3),
    **dict.fromkeys(CALENDAR, (1, 1)),
}
"""Each function takes between these two numbers of arguments."""
COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")

_KEYWORDS = {"and", "or", "not", "in", "is", "null", "between", "if", "then", "true", "false"}
_SYNONYMS = {"==": "=", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or", "[": "(", "]": ")"}
_SYNONYMS |= {"≤": "<=", "≥": ">=", "≠": "!="}
_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<word>{_WORD})
    |(?P<quoted>'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`)
    |(?P<sign>->|<=|>=|<>|[=!]=|&&|\|\||[-+*/%=<>()\[\],&|≤≥≠])""",
    re.VERBOSE,
)
_BARE_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}\b")


@dataclass(frozen=True)
class Node:
    """A node's `op` is "column", "number", "span" (of seconds) or "text", with a `value`; or an operation."""

    op: str
    args: tuple["Node", ...] = ()
    value: str | float | None = None

    @property
    def name(self) -> str:
        return str(self.value)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(node.name for node in self.walk() if node.op == "column"))

    @property
    def valued_columns(self) -> list[str]:
        """List the columns of which more is asked than whether they are null."""
        if self.op == "null" and self.args[0].op == "column":
            return []
        return [self.name] if self.op == "column" else [n for arg in self.args for n in arg.valued_columns]

    def walk(self) -> Iterator["Node"]:
        yield self
        for argument in self.args:
            yield from argument.walk()

    def canonical(self) -> str:
        """Return a text that is the same for every spacing, case and quoting of one expression."""
        return json.dumps([(node.op, len(node.args), node.value) for node in self.walk()])


def column(name: str) -> Node:
    return Node("column", value=name)


def number(value: float) -> Node:
    return Node("number", value=float(value))


def quote_name(name: str) -> str:
    is_plain = re.fullmatch(_WORD, name) and name.lower() not in _KEYWORDS
    return name if is_plain else "`" + name.replace("`", "``") + "`"


def quote_value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value) if isinstance(value, int) else "'" + str(value).replace("'", "''") + "'"


def parse(text: str, columns: Sequence[str]) -> Node:
    """The tree of a rule or condition on a table with these columns. `a, b -> c` has the op "->"."""
    if not isinstance(text, str) or not text.strip():
        raise RamarkError(f'A rule or condition is text, such as "start <= end", and not {text!r}.')
    if len(text) > LONGEST:
        raise RamarkError(f"A rule or condition may have {LONGEST:,} characters, and this has {len(text):,}.")
    return _Parser(text, columns).whole()


class _Token(NamedTuple):
    kind: str  # "number", "text", "column", "word", "sign" (keywords too) or "end"
    text: str
    start: int


class _Parser:
    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self._text, self._columns = text, columns
        self._tokens, self._at, self._depth = list(self._scan()), 0, 0

    def _scan(self) -> Iterator[_Token]:
        # A name with spaces or signs in it needs no quotes, unless it could be read as a number.
        odd = [n for n in self._columns if re.match(_WORD, n) and not re.fullmatch(_WORD, n)]
        odd_name = re.compile("(?:" + "|".join(map(re.escape, sorted(odd, key=len)[::-1])) + r")(?!\w)")
        at = 0
        while (at := len(self._text) - len(self._text[at:].lstrip())) < len(self._text):
            if odd and (found := odd_name.match(self._text, at)):
                yield _Token("column", found[0], at)
            elif found := _BARE_DATE.match(self._text, at):  # nobody means 2024 minus 1 minus 31
                yield _Token("text", found[0], at)
            elif found := _TOKEN.match(self._text, at):
                yield _Token(*self._classify(str(found.lastgroup), found[0]), at)
            elif self._text[at] in "'\"`":
                raise self._error("a quotation is not closed", at)
            else:
                raise self._error(f"{self._text[at]!r} has no meaning here", at)
            at = found.end()
        yield _Token("end", "", at)

    def _classify(self, kind: str, text: str) -> tuple[str, str]:
        if kind == "quoted":
            mark, inner = text[0], text[1:-1].replace(2 * text[0], text[0])
            return "column" if mark == "`" or (mark == '"' and inner in self._columns) else "text", inner
        if kind == "word" and text.lower() in _KEYWORDS:
            return "sign", text.lower()
        return kind, _SYNONYMS.get(text, text)

    def whole(self) -> Node:
        if any(token[:2] == ("sign", "->") for token in self._tokens):
            keys = self._names()
            self._expect("->")
            node = Node("->", (keys, self._names()))
        elif self._take("if"):
            premise = self._either()
            self._expect("then")
            node = Node("if", (premise, self._either()))
        else:
            node = self._either()
        if self._next.kind != "end":
            raise self._error(f"{self._next.text!r} was not expected")
        return node

    def _names(self) -> Node:
        names = self._separated(",", self._atom)
        if any(name.op != "column" for name in names):
            raise self._error("only columns may stand on either side of ->", 0)
        return Node("list", names)

    def _either(self) -> Node:
        with self._deeper():
            return _joined("or", self._separated("or", self._both))

    def _both(self) -> Node:
        return _joined("and", self._separated("and", self._negation))

    def _negation(self) -> Node:
        if not self._take("not"):
            return self._comparison()
        with self._deeper():
            return Node("not", (self._negation(),))

    def _comparison(self) -> Node:
        left = self._sum()
        if self._take("is"):
            negated = self._take("not")
            self._expect("null")
            node = Node("null", (left,))
        elif (negated := self._take("not")) or self._sees("in", "between"):
            node = self._membership(left)
        else:
            links = []
            while sign := self._take(*COMPARISONS):
                links.append(Node(sign, (left, left := self._sum())))
            return _joined("and", tuple(links)) if links else left
        return Node("not", (node,)) if negated else node

    def _membership(self, left: Node) -> Node:
        if self._take("between"):
            low = self._sum()
            self._expect("and")
            return Node("and", (Node("<=", (low, left)), Node("<=", (left, self._sum()))))
        self._expect("in")
        self._expect("(")
        options = self._separated(",", self._sum)
        self._expect(")")
        return _joined("or", tuple(Node("=", (left, option)) for option in options))

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else Node("-", (self._product(),)))
        return _joined("+", tuple(terms))

    def _product(self, left: Node | None = None) -> Node:
        left = left or self._signed()
        if not (sign := self._take("*", "/", "%")):
            return left
        with self._deeper():
            return self._product(Node(sign, (left, self._signed())))

    def _signed(self) -> Node:
        if not self._take("-"):
            return self._atom()
        with self._deeper():
            inner = self._signed()
        return number(-float(inner.name)) if inner.op == "number" else Node("-", (inner,))

    def _atom(self) -> Node:
        token = self._next
        if self._take("("):
            node = self._either()
            self._expect(")")
            return node
        if truth := self._take("true", "false"):
            return number(truth == "true")
        if self._sees("null"):
            raise self._error("a null equals nothing; write IS NULL or IS NOT NULL")
        if token.kind in ("sign", "end"):
            raise self._error("a column or a value is missing")
        self._at += 1
        if token.kind == "number":
            return self._quantity(token)
        if token.kind == "text":
            return Node("text", value=token.text)
        return self._call(token) if token.kind == "word" and self._take("(") else self._column(token)

    def _quantity(self, token: _Token) -> Node:
        if not math.isfinite(value := float(token.text)):
            raise self._error("the number is too large", token.start)
        unit = self._next.text.lower().removesuffix("s")
        if self._next.kind != "word" or unit not in SECONDS:
            return number(value)
        self._at += 1
        return Node("span", value=value * SECONDS[unit])

    def _call(self, token: _Token) -> Node:
        if (name := token.text.lower()) not in FUNCTIONS:
            raise self._error(f"{token.text!r} is not one of {', '.join(FUNCTIONS)}", token.start)
        arguments = self._separated(",", self._either)
        self._expect(")")
        fewest, most = FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            raise self._error(f"{name} cannot take {len(arguments)} arguments", token.start)
        return Node(name, arguments)

    def _column(self, token: _Token) -> Node:
        alike = [name for name in self._columns if name.casefold() == token.text.casefold()]
        if token.text in alike or len(alike) == 1:
            return column(token.text if token.text in alike else alike[0])
        close = get_close_matches(token.text, self._columns, n=1)
        hint = f"did you mean {quote_name(close[0])}" if close else "did you mean text, in single quotes"
        raise self._error(f"there is no column {token.text!r} ({hint}?)", token.start)

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _sees(self, *signs: str) -> bool:
        return self._next.kind == "sign" and self._next.text in signs

    def _take(self, *signs: str) -> str:
        """The next token if it is one of these, and otherwise nothing."""
        if not self._sees(*signs):
            return ""
        self._at += 1
        return self._tokens[self._at - 1].text

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._error(f"{sign.upper()!r} is missing")

    def _separated(self, sign: str, part: Callable[[], Node]) -> tuple[Node, ...]:
        parts = [part()]
        while self._take(sign):
            parts.append(part())
        return tuple(parts)

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > DEEPEST:
            raise self._error(f"it nests more than {DEEPEST} deep")
        yield
        self._depth -= 1

    def _error(self, problem: str, at: int | None = None) -> RamarkError:
        at = self._next.start if at is None else at
        place = "at its end" if at >= len(self._text) else f"at character {at + 1}"
        return RamarkError(f"Cannot read {shown(self._text)} {place}: {problem}.")


def shown(text: str) -> str:
    return repr(text if len(text) <= 200 else text[:200] + "...")


def _joined(op: str, parts: tuple[Node, ...]) -> Node:
    return parts[0] if len(parts) == 1 else Node(op, parts)
