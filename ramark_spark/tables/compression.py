"""Compressed streams and zip archives, opened so that a small file cannot swell without bound."""

import bz2
import copy
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import pyarrow as pa

from ramark_spark.errors import TableError
from ramark_spark.tables import limits

ZIP = b"PK\x03\x04"

_CODECS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # pzstd starts with a skippable frame.
    "lz4": rb"\x04\x22\x4d\x18",
    "bz2": rb"BZh\d1AY&SY",
    "xz": rb"\xfd7zXZ\0",
}
_MOST_DIRECTORY_BYTES = 8 << 20
_FINDER_FILE = re.compile(r"(^|/)(\._[^/]*|\.DS_Store)$")


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def codec_of(start: bytes) -> str | None:
    return next((codec for codec, magic in _CODECS.items() if re.match(magic, start)), None)


@contextmanager
def inflated(file: pa.NativeFile, name: str) -> Iterator[Readable]:
    """The bytes of a plain or compressed file, or of a zip archive's only member."""
    start = file.read(min(file.size(), 10))
    file.seek(0)
    with ExitStack() as stack:
        if codec := codec_of(start):
            opened = lzma.open(file) if codec == "xz" else pa.CompressedInputStream(file, codec)  # noqa: SIM115
            yield _Metered(stack.enter_context(opened), file, name)
        elif start.startswith(ZIP):
            archive = stack.enter_context(open_zip(file, name))
            if len(members := zip_files(archive)) != 1:
                raise TableError(f"{name} is an archive of {len(members)} files. Unpack it first.")
            yield _Metered(stack.enter_context(zip_member(archive, members[0])), file, name)
        else:
            yield file


class _Metered:
    """This stream compares its output with its input so far, so that a bomb is refused near its start."""

    def __init__(self, stream: Readable, file: pa.NativeFile, name: str) -> None:
        self._stream, self._file, self._name = stream, file, name
        self._produced = 0

    def read(self, size: int, /) -> bytes:
        data = self._stream.read(size)
        self._produced += len(data)
        limits.check_expansion(self._produced, self._file.tell(), self._name)
        return data


class _ZipBytes(io.RawIOBase):
    """This file refuses a huge directory, which `zipfile` would take in whole with one read."""

    def __init__(self, file: pa.NativeFile, name: str) -> None:
        self._file, self._name = file, name
        self.is_listed = False

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return int(self._file.tell())

    def seek(self, offset: int, whence: int = 0, /) -> int:
        return int(self._file.seek(offset, whence))

    def read(self, size: int = -1, /) -> bytes:
        left = self._file.size() - self._file.tell()
        size = left if size < 0 else min(size, left)
        if size > _MOST_DIRECTORY_BYTES and not self.is_listed:
            raise limits.too_many_members(self._name)
        return bytes(self._file.read(size)) if size > 0 else b""


def open_zip(file: pa.NativeFile, name: str) -> zipfile.ZipFile:
    """An archive whose declared contents are within the limits of number and expansion."""
    guarded = _ZipBytes(file, name)
    archive = zipfile.ZipFile(guarded)
    guarded.is_listed = True
    if len(archive.infolist()) > limits.MAX_MEMBERS:
        raise limits.too_many_members(name)
    limits.check_expansion(sum(info.file_size for info in archive.infolist()), file.size(), name)
    return archive


def zip_files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List an archive's files, without folders and without what macOS adds."""
    return [
        info
        for info in archive.infolist()
        if not info.filename.endswith("/")
        and not (_FINDER_FILE.search(info.filename) and info.file_size < 8192)
    ]


@contextmanager
def zip_member(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> Iterator[Readable]:
    """Open a member. `zipfile` bounds a read's output only for Deflate, so bzip2 and LZMA are fed by hand."""
    if info.flag_bits & 1:
        raise ValueError("it is protected by a password")
    if info.compress_type == zipfile.ZIP_BZIP2:
        stored = copy.copy(info)
        stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
        del stored.CRC  # It is that of the unpacked bytes, and bzip2 has its own.
        with archive.open(stored) as packed, bz2.open(packed) as stream:
            yield stream
    else:
        with archive.open(info) as member:
            yield _SmallReads(member) if info.compress_type == zipfile.ZIP_LZMA else member


class _SmallReads:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def read(self, size: int, /) -> bytes:
        data = bytearray()
        while len(data) < size and (block := self._stream.read(min(size - len(data), 4096))):
            data += block
        return bytes(data)
