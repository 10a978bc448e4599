"""A text file's bytes as UTF-8, whatever its encoding."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Iterator
from itertools import islice

from ramark_spark.errors import TableError
from ramark_spark.progress import notice
from ramark_spark.tables import limits
from ramark_spark.tables.formats import Part, decompressed, first_bytes

BLOCK_BYTES = 4 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_ALPHABETS = {
    "cp1252": (
        "äöüßéèà", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áàâãçéêíóôõú", "àèéìíòóùúçï", "åäöéšž",
        "æøåéó", "áðéíóúþæö", "äöõüšž",
    ),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäľĺôŕ", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
    "cp1254": ("çğıöşüâîİ",),
    "mac_roman": ("äöüßéèà", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áàâãçéêíóôõú", "åäöæø"),
    "cp850": ("äöüßéèà", "àâæçéèêëîïôœùûüÿ", "áéíñóúü", "áàâãçéêíóôõú", "åäöæø"),
}  # fmt: skip
"""The letters beyond ASCII of each language that a Latin code page serves, commonest page first."""
_PUNCTUATION = "\u00a0€£¥¢°§©®™«»\u2018\u2019“”„\u2013\u2014…·•\u00d7±µ²³½¼ºª¿¡\u00b4"
_OTHER_SCRIPTS = [
    "cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874", "cp932",
    "euc_jp", "gb18030", "big5", "cp949",
]  # fmt: skip


class TextFile:
    """This reads a part any number of times with one encoding: the one marked, given or recognised.

    A `wary` reader guesses no code page but plain Western text, and asks for any other.
    """

    def __init__(self, part: Part, encoding: str | None, *, wary: bool = False) -> None:
        self._part, self._encoding, self._wary = part, encoding, wary
        self.name, self.has_mark = part.name, False

    @property
    def encoding(self) -> str | None:
        """Once the file has been read: a codec that writes no mark of its own, or None for plain ASCII."""
        return self._encoding and codecs.lookup(self._encoding).name.removesuffix("-sig")

    def blocks(self) -> Iterator[bytes]:
        """Valid UTF-8 in blocks that end anywhere, without a byte-order mark."""
        decoder, offset = None, 0
        with decompressed(self._part) as stream:
            raw = stream.read(max(BLOCK_BYTES, 4))
            mark, marked = next(((mark, name) for mark, name in _MARKS if raw.startswith(mark)), (b"", None))
            raw = raw.removeprefix(mark) or stream.read(BLOCK_BYTES)
            self.has_mark = bool(mark)
            self._encoding = marked or self._encoding or _wide_encoding(raw[:4096])
            while raw:
                # ASCII says nothing, so the choice waits for the first block that has something else.
                if self._encoding is None and not raw.isascii():
                    raw += stream.read(1 << 16)
                    self._encoding = self._recognise(raw)
                block = raw
                if self._encoding is not None:
                    decoder = decoder or codecs.getincrementaldecoder(self._encoding)()
                    try:
                        block = decoder.decode(raw).encode().replace(codecs.BOM_UTF8, b"")
                    except UnicodeError as error:
                        raise self._undecodable(error, offset) from None
                if b"\0" in block:
                    raise TableError(
                        f"{self.name} holds NUL bytes, so it is damaged or is not a table. "
                        "If it is text, name its encoding with --encoding."
                    )
                yield block
                offset += len(raw)
                raw = stream.read(BLOCK_BYTES)
        if decoder and decoder.getstate()[0]:
            raise TableError(f"{self.name} ends in the middle of a character. Copy or export it again.")

    def _recognise(self, raw: bytes) -> str:
        try:
            codecs.getincrementaldecoder("utf-8")().decode(raw)
        except UnicodeDecodeError as error:
            # Valid UTF-8 hardly arises by chance, so a file with some of it is mixed or damaged.
            text = raw.decode("utf-8", "replace")
            faults = text.count("\ufffd")
            if b"\0" in raw or len(re.findall(r"[^\0-\x7f\ufffd]", text)) >= faults:
                return "utf-8"
            start = max(raw.rfind(b"\n", 0, error.start), raw.rfind(b"\r", 0, error.start), 0)
            lines = [line for line in raw[start : start + (1 << 20)].splitlines() if not line.isascii()]
            sample = b"\n".join(lines[:500])[: 1 << 15]
            encoding = _code_page(sample)
            if encoding is None:
                return "utf-8"
            example = raw[max(error.start - 12, 0) : error.start + 12].decode(encoding, "ignore")
            if self._wary and (encoding != "cp1252" or _oddness(sample, encoding) > 0.2):
                line = raw.count(b"\n", 0, error.start) + 1
                raise TableError(
                    f"{self.name}, line {line:,} is not UTF-8. As {encoding} it gives {example!r}; "
                    f"pass --encoding {encoding} if that is right, or else the file's real encoding."
                ) from None
            notice(
                f"{self.name} is not UTF-8 and is read as {encoding}, which gives {example!r}. "
                "If that is wrong, pass --encoding."
            )
            return encoding
        return "utf-8"

    def _undecodable(self, error: UnicodeError, offset: int) -> TableError:
        before, found = b"", b""
        if isinstance(error, UnicodeDecodeError):
            before, found = error.object[: error.start], error.object[error.start : error.end]
        line = 1 + before.count(b"\n")
        with decompressed(self._part) as stream:
            while offset > 0 and (raw := stream.read(min(offset, BLOCK_BYTES))):
                line, offset = line + raw.count(b"\n"), offset - len(raw)
        return TableError(
            f"{self.name}, line {line:,}: {found!r} is not {self._encoding}. "
            "If the file is text, name its encoding with --encoding, such as cp1252, cp1251 or shift_jis."
        )

    def lines(self) -> Iterator[str]:
        """Lines without their ends, which may be LF, CRLF or CR."""
        pending, number = b"", 1
        for block in self.blocks():
            *whole, pending = (pending + block).splitlines(keepends=True) or [b""]
            number += len(whole)
            if len(pending) > limits.MAX_ROW_BYTES:
                raise limits.row_too_long(self.name, number)
            yield from (line.rstrip(b"\r\n").decode() for line in whole)
        if pending:
            yield pending.rstrip(b"\r\n").decode()

    def whole(self, keep_bytes: re.Pattern[bytes] | None = None) -> str:
        """Return the whole text, for a document that cannot be parsed in pieces.

        If `keep_bytes` is found in the file, it is UTF-8 whose other bytes are kept as surrogates.
        """
        pieces, size, width = [], 0, 1
        for piece in self.document(as_stored=keep_bytes is not None and self._has_bytes(keep_bytes)):
            pieces.append(piece)
            size, width = size + len(piece), max(width, character_bytes(piece))
            if 2 * width * size > limits.MAX_PARSED_BYTES:
                raise limits.document_too_dense(self.name)
        return "".join(pieces)

    def _stored_blocks(self) -> Iterator[bytes]:
        with decompressed(self._part) as stream:
            yield from iter(lambda: stream.read(BLOCK_BYTES), b"")

    def _has_bytes(self, sign: re.Pattern[bytes]) -> bool:
        start = first_bytes(self._part, 4096)
        is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or _wide_encoding(start)
        if is_wide or self.encoding not in (None, "utf-8"):
            return False
        blocks = islice(self._stored_blocks(), limits.MAX_DOCUMENT_BYTES // BLOCK_BYTES + 1)
        return any(map(sign.search, blocks))

    def document(self, *, as_stored: bool = False) -> Iterator[str]:
        """The pieces of a text that is within the limit for one document."""
        decoder, size = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape"), 0
        for block in self._stored_blocks() if as_stored else self.blocks():
            if (size := size + len(block)) > limits.MAX_DOCUMENT_BYTES:
                raise limits.document_too_long(self.name)
            yield decoder.decode(block)

    def locate(self, text: str) -> str | None:
        pattern = re.compile(rf"(?<!\d){re.escape(text)}(?!\d)")
        return next((f"line {n:,}" for n, line in enumerate(self.lines(), 1) if pattern.search(line)), None)


def character_bytes(text: str) -> int:
    """Return the bytes that Python takes for each character, which are what the widest one needs."""
    return 1 if text.isascii() else min(sys.getsizeof(text) // len(text), 4)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, known by where the zero bytes of ASCII characters fall."""
    if start[2::4].count(0) > len(start) / 5 and start[1::4].count(0) > len(start) / 8:
        return "utf-32-le" if start[3::4].count(0) > start[::4].count(0) else "utf-32-be"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(len(start) / 40, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(sample: bytes) -> str | None:
    """The likeliest legacy encoding of some lines."""
    # In Latin scripts accented letters stand among plain ones; in others they fill whole words.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) for run in runs if len(run) > 2) < sum(map(len, runs)) / 3:
        oddness = {page: _oddness(sample, page) for page in _ALPHABETS}
        best = min(oddness, key=oddness.__getitem__)
        if oddness[best] < 0.5:
            return best
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", sample))
    # Almost any Chinese or Korean bytes are also valid half-width katakana, which real text seldom is.
    matches = from_bytes(words, cp_isolation=_OTHER_SCRIPTS)
    plausible = (m for m in matches if len(re.findall("[\uff61-\uff9f]", str(m))) < len(str(m)) / 3)
    return next((match.encoding for match in plausible), None)


def _oddness(sample: bytes, page: str) -> float:
    """The share of characters beyond ASCII that make no sense in a code page."""
    text = sample.decode(page, "replace")
    if "\ufffd" in text:
        return 1.0
    odd, letters, padded = 0.0, [], f" {text} "
    places = [found.start() for found in re.finditer(r"[^\0-\x7f]", text)]
    for place in places:
        before, character, after = padded[place], padded[place + 1], padded[place + 2]
        if character in _PUNCTUATION:
            inside_word = (
                before.isalpha() and after.isalpha() and character not in "\u00a0\u2019\u2013\u2014\u00b4·"
            )
            odd += 1.0 if inside_word else 0.2 * (before.isalpha() or after.isalpha())
        elif (
            unicodedata.category(character) not in ("Ll", "Lu")
            or (character.isupper() and before.isalpha() and (before.islower() or after.islower()))
            or (character in "ìòù" and after.isalpha())  # These end words; ě, ň and ů share their bytes.
        ):
            odd += 1
        else:
            letters.append(character)
    # A list of names mixes languages, so a letter of another one that the page serves is only a little odd.
    alphabets = [alphabet + alphabet.upper() for alphabet in _ALPHABETS[page]]
    odd += 0.1 * min(sum(letter not in alphabet for letter in letters) for alphabet in alphabets)
    odd += sum(all(letter not in alphabet for alphabet in alphabets) for letter in letters)
    return odd / max(len(places), 1) + (0.0 if page == "cp1252" else 0.04)
