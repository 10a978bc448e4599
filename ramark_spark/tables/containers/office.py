"""What an office file holds beside its sheets, text and slides: caches, notes, pictures and attachments."""

import io
import re
import zipfile
from collections.abc import Iterable

from ramark_spark.tables import limits
from ramark_spark.tables.compression import zip_member
from ramark_spark.tables.containers.leftovers import file_could_hold_rows

DOCUMENT_CONTENT = re.compile(r"word/document\.xml|content\.xml|ppt/slides/slide\d+\.xml|.*/embeddings/.*")
WORKBOOK_CONTENT = re.compile(
    r"xl/((worksheets/[^/]+|sharedStrings)\.(xml|bin)|(workbook|styles|calcChain)\.bin)"
)

_SETTINGS = re.compile(
    r".*\.rels|docProps/thumbnail\.\w+|Thumbnails/.*|.*/printerSettings\d*\.bin|layout-cache|settings\.xml"
)
# Values stand between tags, or in the attribute v of a pivot table's cache. Other attributes are layout.
_TAG = re.compile(rb'<(?:[^<>]*?\sv="([^"<>]*+)")?[^<>]*+>')
_LAYOUT = re.compile(rb"<(xdr:(?:col|row)(?:Off)?|wp:posOffset|x:\w+|(?:c:)?f)>[^<]*+")


def unread_members(archive: zipfile.ZipFile, members: Iterable[zipfile.ZipInfo]) -> list[str]:
    """Return the names of the members that could hold rows."""
    found = []
    for info in members:
        if _SETTINGS.fullmatch(info.filename):
            continue
        with zip_member(archive, info) as stream:
            content = stream.read(limits.MAX_CELL_BYTES)
        is_cut = len(content) == limits.MAX_CELL_BYTES
        is_own = re.match(r"(xl|word|ppt|docProps|META-INF)/|\[|(styles|meta)\.xml", info.filename)
        if is_own and content.lstrip(b"\xef\xbb\xbf").startswith(b"<"):
            content = _TAG.sub(rb" \1 ", _LAYOUT.sub(b"", content))
        if is_cut or file_could_hold_rows(io.BytesIO(content)):
            found.append(info.filename)
    return sorted(found)
