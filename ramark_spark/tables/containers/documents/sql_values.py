"""What the tokens of one SQL value mean. Nothing is computed."""

import re

from ramark_spark.tables.containers.leftovers import NO_VALUE
from ramark_spark.tables.containers.scratch import plain_text

NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
RAW_BYTE = re.compile("[\\udc80-\\udcff]")
"""A byte that is not UTF-8, as Python's surrogateescape keeps it."""

_ESCAPES = {"n": "\n", "r": "\r", "t": "\t", "b": "\b", "f": "\f", "v": "\v", "0": "", "Z": "\x1a"}
_WORD = re.compile(r"[^\W\d][\w$]*")
_CONSTANT = re.compile(r"(?i)null|default|true|false|[-+]?inf(inity)?|nan|0x[\da-f]*|current_\w+|sysdate")
_TYPED_NUMBER = re.compile(rf"(?i)({NUMBER.pattern})(?:[lsydf]|bd)")  # Spark's 1L and Oracle's 1.5d
_CONVERSION = re.compile(
    r"(?i)(try_|safe_)?cast|convert|to_\w+|str_to_date|date|time|datetime|timestamp|hextoraw|unhex|unistr"
    r"|(parse_)?json|st_geomfromtext"
)
_MAKER = re.compile(r"(?i)now|get(utc)?date|sys\w*time\w*|current_\w+|nextval|newid|\w*uuid\w*|empty_.lob")
_NAME_OR_STRING = re.compile(r"('[^'\n]*+')|/\*!\d++|(?<![\w.])[^\W\d]\w*+(?:\.[^\W\d]\w*+)*+")

Tokens = list[str]


class ExpressionError(Exception):
    """A value is an expression, so that only a database could say what it is."""


def value_of(tokens: Tokens, *, backslashes: bool) -> str | None:
    """A literal or a bare word, within any brackets, casts and conversions; or strings that are joined."""

    def value(inner: Tokens, depth: int) -> str | None:
        if not inner or depth > 20:
            raise ExpressionError
        if len(inner) == 1:
            return _single(inner[0], backslashes)
        first, outer = inner[0].upper(), _outer(inner)
        words = [inner[place].upper() for place in outer]
        if "|" in words:
            pieces = [value(piece, depth + 1) for piece in _split(inner, "|") if piece]
            return None if None in pieces else "".join(map(str, pieces))
        for mark in ("::", "AS", "COLLATE", "USING"):
            if mark in words and all(_is_type(word) for word in words[words.index(mark) :]):
                return value(inner[: outer[words.index(mark)]], depth + 1)
        if first in ("+", "-") and NUMBER.fullmatch(signed := first + str(value(inner[1:], depth + 1))):
            return signed
        if words == ["(", ")"]:
            return value(inner[1:-1], depth + 1)
        if first in ("ARRAY", "[") and words[-1] in ("]", ")") and len(words) <= 3:
            return "".join(text_of(token, backslashes) for token in inner)
        if inner[-1].endswith("'") and all(map(_WORD.fullmatch, inner[:-1])):  # DATE '2024-01-31'
            return text_of(inner[-1], backslashes)
        if words[1:] != ["(", ")"]:
            raise ExpressionError
        if _MAKER.fullmatch(first):
            return "".join(inner)
        arguments = _split(inner[2:-1], ",")
        if first == "CONVERT" and len(arguments) > 1 and _WORD.match(arguments[0][0] if arguments[0] else ""):
            arguments = arguments[not arguments[0][0].endswith("'") :]  # SQL Server names the type first.
        return _called(first, [value(a, depth + 1) for a in arguments[: 1 if "CONVERT" in first else None]])

    return value(tokens, 0)


def _single(token: str, backslashes: bool) -> str | None:
    if NUMBER.fullmatch(token):
        return token
    if token.upper() in ("NULL", "DEFAULT"):
        return None
    if typed := _TYPED_NUMBER.fullmatch(token):
        return typed[1]
    if token[-1] in "'\"`]$" or _WORD.fullmatch(token) or _CONSTANT.fullmatch(token):
        return text_of(token, backslashes)
    if token.lower().endswith(".nextval"):
        return token
    raise ExpressionError


def _called(function: str, arguments: list[str | None]) -> str | None:
    first, *others = arguments
    if function in ("CHAR", "CHR") and first in ("9", "10", "13") and not others:
        return chr(int(first))
    if function == "REPLACE" and len(others) == 2 and others[0]:  # SQLite's way with line ends
        return first and first.replace(others[0], others[1] or "")
    # A second argument may be a format, but not an amount to add.
    if not _CONVERSION.fullmatch(function) or (others and "TO_" not in function):
        raise ExpressionError
    if function == "UNISTR" and first:
        return re.sub(r"\\\\|\\u?([\da-fA-F]{4})", lambda e: chr(int(e[1], 16)) if e[1] else "\\", first)
    return first


def _is_type(word: str) -> bool:
    return word in ("::", "(", ")", "[", "]") or bool(re.fullmatch(r'[^\W\d][\w.]*|".*"|\[.*\]', word))


def _outer(tokens: Tokens) -> list[int]:
    """The places of the tokens that no bracket encloses."""
    places, depth = [], 0
    for place, token in enumerate(tokens):
        depth -= token in (")", "]")
        if not depth:
            places.append(place)
        depth += token in ("(", "[")
    return places


def _split(tokens: Tokens, mark: str) -> list[Tokens]:
    cuts = [place for place in _outer(tokens) if tokens[place] == mark]
    return [tokens[start + 1 : end] for start, end in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def is_variable(tokens: Tokens) -> bool:
    """Whether the value could be a procedure's variable."""
    if len(tokens) == 2 and tokens[0] in "@:":
        return True
    is_word = len(tokens) == 1 and bool(re.fullmatch(r"[^\W\d][\w.$]*|\?|\$\d+", tokens[0]))
    return is_word and not _CONSTANT.fullmatch(tokens[0])


def text_of(token: str, backslashes: bool) -> str:
    if token[0] == "$" and token.count("$") > 3:
        tag = token.index("$", 1) + 1
        return token[tag:-tag]
    if token[-1] != "'":
        return unquoted(token)
    prefix, _, body = token[:-1].partition("'")
    if prefix.upper() == "X" and re.fullmatch(r"(?:[\da-fA-F]{2})*+", body):
        return plain_text(bytes.fromhex(body))
    is_raw = not body.isascii() and RAW_BYTE.search(body)
    if "\\" in body and (backslashes or prefix.upper() == "E"):
        escapes = _ESCAPES | {"0": "\0"} if is_raw else _ESCAPES
        body = re.sub(r"(?s)''|\\(.)", lambda e: escapes.get(e[1], e[1]) if e[1] else "'", body)
    else:
        body = body.replace("''", "'")
    return body.encode(errors="surrogateescape").hex() if is_raw else body


def unescaped(cell: str) -> str:
    return re.sub(r"\\(.)", lambda e: _ESCAPES.get(e[1], e[1]), cell)


def without_names(sql: str) -> str:
    """Blank out the names. Only literals can be rows, and t1 or the version in /*!40101 is none."""
    return _NAME_OR_STRING.sub(lambda found: found[1] or NO_VALUE, sql)


def unquoted(name: str) -> str:
    name = RAW_BYTE.sub("\ufffd", name)
    if name[0] in "\"`'" and len(name) > 1:
        return name[1:-1].replace(name[0] * 2, name[0])
    return name[1:-1] if name[0] == "[" and name[-1] == "]" else name
