"""What form a file has, and its bytes."""

import codecs
import hashlib
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.compression import ZIP, Readable, codec_of, inflated, open_zip, zip_files
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.pieces import DAMAGED

STAGING_FOLDER = "_ramark_staging"
"""This folder is present in a Delta target while shards await their commit."""

SUFFIXES = {
    "csv": "csv", "tsv": "tsv", "tab": "tsv", "parquet": "parquet", "parq": "parquet", "pq": "parquet",
    "jsonl": "jsonl", "ndjson": "jsonl", "xlsx": "xlsx", "arrow": "arrow", "feather": "arrow",
}  # fmt: skip
COMPRESSIONS = {"gz": "gzip", "bz2": "bz2", "zst": "zstd"}

GLANCE_BYTES = 1 << 16

CONTAINERS = {
    "zip": "a zip archive", "tar": "a tar archive", "packed": "a compressed binary file",
    "sqlite": "an SQLite database", "sql": "an SQL script", "avro": "an Avro file", "npy": "a NumPy array",
    "markdown": "a text document", "html": "a web page", "xml": "an XML document",
    "workbook": "an Excel workbook", "stata": "a Stata file", "sas": "a SAS file",
}  # fmt: skip
"""The forms that are unpacked before their tables are read."""

RULE_LINE = re.compile(r"(?=.*[|+┼╪╋╇])(?=.*[-=─═━])[-=─═━ :|+├┤┼┌┐┬└┘┴╞╡╪┡┩╇┏┓┳╋]{3,}")
"""What lies under the header of a table that is drawn in text, as Markdown, psql and Spark draw them."""

_READ_SUFFIXES = {
    **SUFFIXES, "json": "jsonl", "psv": "csv", "xlsm": "xlsx", "arrows": "arrow", "ipc": "arrow",
    "orc": "orc", "avro": "avro",
}  # fmt: skip
_DOCUMENT_SUFFIXES = {"md": "markdown", "markdown": "markdown", "sql": "sql", "html": "html", "htm": "html"}
_SIGNATURES = {
    "parquet": rb"PAR1\x15|PARE|PAR1.{0,27}\0",
    "arrow": rb"ARROW1\0|\xff\xff\xff\xff...\0",
    "orc": rb"ORC.{0,60}[\0\x04-\x08\x0e-\x19]",
    "sqlite": rb"SQLite format 3\0",
    "avro": rb"Obj\x01.{0,4000}avro\.",
    "npy": rb"\x93NUMPY",
    "tar": rb".{257}ustar[\0 ]",
    "zip": rb"PK\x03\x04",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "sas": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIBRARY",
}
_EXPORT = "export the table as CSV or Parquet"
_OTHER_CODEC = "compressed by a method that is not read, such as Snappy or LZO; unpack it first"
_UNREAD = {
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with `git lfs pull`",
    rb"\x80[\x02-\x05][\x95c}\](\x8a\x8c]|c(copy_reg|copyreg)\n_reconstructor|\(dp0\n": (
        f"a Python pickle, which could run code and is never opened; {_EXPORT}"
    ),
    rb"\$FL[23]@\(#\)": f"an SPSS file; {_EXPORT}",
    rb"HEADER RECORD\*{7}LIB": f"a SAS transport file of version 8; {_EXPORT}",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_EXPORT}",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05][\0\xff]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb".{8}DUCK.\0\0\0": f"a DuckDB database; {_EXPORT}",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": f"an Access database; {_EXPORT}",
    rb"PGDMP[\x01\x02]": "a PostgreSQL archive; turn it into plain SQL with `pg_restore -f`",
    rb"FEA1.{0,8}\0": f"a Feather file of version 1; {_EXPORT}",
    rb"SEQ[\x04-\x06]|RCF\x01[\0\x01]": f"a Hadoop sequence file or RCFile; {_EXPORT}",
    rb"7z\xbc\xaf\x27\x1c": "a 7-Zip archive; unpack it first",
    rb"Rar!\x1a\x07": "a RAR archive; unpack it first",
    rb"\xff\x06\0\0sNaPpY|\x82SNAPPY\0|\x89LZO\0|\x1f\x9d": _OTHER_CODEC,
    rb"-----BEGIN PGP MESSAGE|age-encryption\.org/|Salted__": "encrypted; decrypt it first",
}
_UNREAD_SUFFIXES = {
    "dbf": f"a dBASE file; {_EXPORT}",
    **dict.fromkeys(("pkl", "pickle", "joblib"), f"a Python pickle, which is never opened; {_EXPORT}"),
    **dict.fromkeys(("snappy", "deflate", "br", "lzma"), _OTHER_CODEC),
    **dict.fromkeys(("gpg", "pgp"), "encrypted; decrypt it first"),
}  # fmt: skip
"""Formats whose first bytes do not give them away."""
_NOT_DATA = {
    rb"%PDF-": "a PDF document; export the table as CSV",
    rb"\x89PNG\r\n|\xff\xd8\xff|GIF8[79]a|RIFF....WEBP|II\*\0|MM\0\*": "a picture, not a table",
    rb"\0\x05\x16\x07|\0\0\0\x01Bud1": "macOS's record of another file, not a table",
    rb"\x37\x7f\x06[\x82\x83]": "an SQLite write-ahead log, which is read with its database",
}
_SEARCHED_BYTES = 4 << 20
_QUOTED_CELL = re.compile(r'(?m)(^|[,;\t])"(?:[^"]++|"")*+"?')
_SQL_START = re.compile(
    r"(?i)--|/\*|\\\w|(pragma|begin|start|set|use|create|drop|lock|insert|replace|copy|truncate|delete|rem)\s"
    r"|begin;"
)
_SQL_STATEMENT = re.compile(
    r"(?im)(^|;) {0,20}(create\s[\w ]{0,30}?table\s|(insert|replace)\s[\w ]{0,20}?(into\s|\[)"
    r"|copy\s.*\sfrom\s+stdin)"
    r"|^-- .*(sql dump|database dump|mariadb dump)"
)


class NoTableError(TableError):
    """The file is sound, but holds nothing like a table."""


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    uri: str
    name: str
    size: int
    modified_ns: int
    partition: dict[str, str | None] = field(default_factory=dict)
    storage_options: StorageOptions = field(default=None, repr=False)

    def open(self) -> pa.NativeFile:
        return storage.open_file(self.uri, self.storage_options)

    def reading(self) -> AbstractContextManager[None]:
        """Report what a library raises within the block as damage to this file."""
        return storage.failures("read", self.name, self.storage_options, DAMAGED)


def split_suffix(uri: str) -> tuple[str, str | None]:
    """Return a file's suffix and compression, such as ("csv", "gzip") for sales.CSV.gz."""
    suffixes = uri.rstrip("/").rpartition("/")[2].lower().split(".")[1:]
    compression = COMPRESSIONS[suffixes.pop()] if suffixes and suffixes[-1] in COMPRESSIONS else None
    return (suffixes[-1] if suffixes else ""), compression


def format_by_name(uri: str) -> str | None:
    form = _READ_SUFFIXES.get(split_suffix(uri)[0])
    return "csv" if form == "tsv" else form


def recognise(part: Part) -> str:
    """A plain form or one of `CONTAINERS`. A leaked file's name may say anything, so its bytes decide."""
    with part.open() as file:
        outside = file.read(min(part.size, 512))
        names = []
        if outside.startswith(ZIP):
            with open_zip(file, part.name) as archive:
                if book := _workbook_form(archive):
                    return book
                names = [info.filename for info in zip_files(archive) if not info.flag_bits & 1]
                if len(names) != 1 or len(zip_files(archive)) != 1:
                    return "zip"
    start, (suffix, _) = first_bytes(part), split_suffix(names[0] if names else part.uri)
    is_packed = bool(names or codec_of(outside))
    form = next((form for form, magic in _SIGNATURES.items() if re.match(magic, start, re.DOTALL)), None)
    if form == "workbook" and suffix in ("doc", "ppt", "msg", "msi"):  # They share Excel's container.
        raise NoTableError(f"{part.name} is an old Office document, not a table.")
    if form == "tar" and not names:
        return form
    if is_packed and (form or codec_of(start)):
        return "zip" if names else "packed"
    if form:
        return form
    _refuse_foreign(part, start, suffix)
    if (named := format_by_name(part.uri)) in ("parquet", "arrow", "orc", "avro"):
        return named  # whose reader will say what is wrong with it
    form = _text_form(part, start, suffix)
    if form == "csv" and named == "xlsx":
        raise TableError(f"{part.name} is not an xlsx workbook. Save it again, or rename it if it is CSV.")
    return "jsonl" if form == "csv" and named == "jsonl" else form


def _workbook_form(archive: zipfile.ZipFile) -> str | None:
    """Return "xlsx", or "workbook" for the binary and the Strict kind, which openpyxl does not read."""
    names = archive.namelist()
    if (
        "[Content_Types].xml" not in names
        or any(member.startswith(("word/", "ppt/")) for member in names)
        or any(i.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for i in archive.infolist())
    ):
        return None
    if "xl/workbook.xml" in names:
        with archive.open("xl/workbook.xml") as index:
            return "workbook" if b"purl.oclc.org/ooxml/spreadsheetml" in index.read(4096) else "xlsx"
    return "workbook" if "xl/workbook.bin" in names else "xlsx"


def _refuse_foreign(part: Part, start: bytes, suffix: str) -> None:
    for kinds, error in ((_UNREAD, TableError), (_NOT_DATA, NoTableError)):
        for magic, kind in kinds.items():
            if re.match(magic, start, re.DOTALL):
                raise error(f"{part.name} is {kind}.")
    if suffix in _UNREAD_SUFFIXES and is_binary(as_text(start)):
        raise TableError(f"{part.name} is {_UNREAD_SUFFIXES[suffix]}.")


def _text_form(part: Part, start: bytes, suffix: str) -> str:
    text = as_text(start).lstrip(" \t\r\n\x1e")
    if re.match(r"(?i)<(!doctype\s+html|(html|head|body|table|div|meta|style|h1|p)[\s>])|<!--", text):
        return "html"
    if re.match(r"(?i)<\?xml|<!doctype|<[\w:.-]+(\s[^<>]*)?>\s*<", text):
        return "html" if re.search(r"(?i)<html[\s>]", text[:1024]) else "xml"
    if re.match(r'(\[\s*)?\{\s*"([^"\\]|\\.)*+"\s*:|\[\s*\[\s*(["\d-]|null|true|false)', text):
        return "jsonl"
    if re.match(r'\[("|-?\d|null|true|false).*\]\s*\n\[.*\]\s*\n', text):
        return "jsonl"
    if (suffix == "sql" or _SQL_START.match(text)) and _SQL_STATEMENT.search(text):
        return "sql"
    document = _DOCUMENT_SUFFIXES.get(suffix)
    # A drawn table within a quoted cell is that cell's text.
    if _has_rule(text if document else _QUOTED_CELL.sub("", text)):
        is_drawn = 2 * sum("|" in line for line in text.splitlines()) > text.count("\n")
        # A banner above a CSV file's rows does not make a document of it.
        return "markdown" if document or is_drawn or not looks_delimited(text, strict=True) else "csv"
    if document == "markdown" and "```" in text.lstrip("`").rstrip("`\r\n "):
        return document
    if len(start) < GLANCE_BYTES or is_binary(text) or looks_delimited(text, strict=bool(document)):
        return "csv"
    # The first table of a long document or log may lie beyond the glance.
    if document or (
        format_by_name(part.uri) is None and _has_rule(as_text(first_bytes(part, _SEARCHED_BYTES)))
    ):
        return document or "markdown"
    return "csv"


def _has_rule(text: str) -> bool:
    """Say whether text has a drawn table's rule. Dashes for missing values between pipes are none."""
    lines = (found[0].strip() for found in re.finditer(r"(?m)^[^\w\n]{3,}+$", text))
    return any(RULE_LINE.fullmatch(line) and re.search(r"[-=─═━]{3}|:-|-:|^\| ?-", line) for line in lines)


def first_bytes(part: Part, size: int = GLANCE_BYTES) -> bytes:
    with decompressed(part) as stream:
        return stream.read(size)


def as_text(start: bytes) -> str:
    """Decode a file's start well enough to see its shape, whatever its encoding."""
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if start.startswith(marks):
            return start.decode(encoding, "replace")
    return start.replace(b"\0", b"").decode("utf-8-sig", "replace")


def is_binary(text: str) -> bool:
    """Say whether control characters make this binary. Hive's delimiters, U+0001 to U+0003, are text."""
    return len(re.findall("[\x04-\x08\x0e-\x1a]", text)) > len(text) / 50


def looks_delimited(text: str, *, strict: bool, delimiter: str | None = None) -> bool:
    """Whether a file's first lines are rows of cells. `strict` is for a name that suggests something else."""
    lines = [line for line in text.splitlines() if line.strip()]
    is_cut = len(text) > GLANCE_BYTES // 8
    for mark in delimiter or ",\t;|\x01":
        if mark not in text:
            continue
        unquoted = re.sub(r'"[^"]*"', "x", text)
        counts = [line.count(mark) for line in unquoted.splitlines()[:400] if line.strip()]
        if not strict and is_cut and len(counts) < 12 and max(counts, default=0) > 500:
            return True  # too wide for a glance to hold many rows
        counts = counts[:-1]
        usual = max({count for count in counts if count}, key=counts.count, default=0)
        rows = counts.count(usual) if usual else 0
        if rows >= (2 if is_cut else 5) and rows >= (0.8 if strict else 0.5) * len(counts):
            return True
        if (
            not strict
            and len(lines) > 5
            and sum(mark in line for line in lines[:20]) >= 0.9 * len(lines[:20])
        ):
            return True
    words = [line.split() for line in lines[-21:-1]]
    numbers = sum(
        bool(re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?|nan|NaN|NA", w)) for row in words for w in row
    )
    return len(words) >= 5 and min(map(len, words)) > 1 and numbers >= 0.8 * sum(map(len, words))


@contextmanager
def decompressed(part: Part) -> Iterator[Readable]:
    with part.open() as file, inflated(file, part.name) as stream:
        yield stream


def content_hash(parts: Sequence[Part]) -> str:
    """Hash the files' content. For one file this is its SHA-256, as `sha256sum` prints it."""
    digest = hashlib.sha256()
    for part in parts:
        if part.partition or len(parts) > 1:
            digest.update(repr((part.partition, part.size)).encode())
        with storage.failures("read", part.name, part.storage_options), part.open() as file:
            while block := file.read(4 << 20):
                digest.update(block)
    return f"sha256:{digest.hexdigest()}"


def change_stamp(parts: Sequence[Part]) -> str:
    return hashlib.sha256(
        repr([(part.uri, part.size, part.modified_ns) for part in parts]).encode()
    ).hexdigest()
