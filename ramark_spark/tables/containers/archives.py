"""Zip and tar archives, unpacked as plain files that cannot leave their folder."""

import re
import tarfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, cast

from ramark_spark.errors import TableError
from ramark_spark.tables import storage
from ramark_spark.tables.compression import Readable, open_zip, zip_files, zip_member
from ramark_spark.tables.containers.leftovers import could_hold_rows
from ramark_spark.tables.containers.office import DOCUMENT_CONTENT, unread_members
from ramark_spark.tables.containers.scratch import Scratch
from ramark_spark.tables.formats import Part, decompressed
from ramark_spark.tables.limits import PastLimitsError, too_much_unpacked

_MOST_FOLDERS = 24

_Opening = Callable[[], AbstractContextManager[Readable]]


class Unpacking:
    """One archive's members, in a folder of their own."""

    def __init__(self, part: Part, scratch: Scratch) -> None:
        self._part, self._scratch = part, scratch
        self.folder = scratch.folder(part.name)
        self.unreadable: dict[str, str] = {}
        self.ignored: dict[str, str] = {}
        self.passed_over: list[str] = []
        """What was not unpacked, and could hold rows."""

    def zip(self) -> None:
        with self._part.open() as file, open_zip(file, self._part.name) as archive:
            members, names = zip_files(archive), archive.namelist()
            self._scratch.expect(sum(info.file_size for info in members))
            if could_hold_rows(archive.comment.decode(errors="replace")):
                self.passed_over.append("(comment)")
            if min((info.header_offset for info in archive.infolist()), default=0):
                self.passed_over.append("(bytes before the first member)")
            is_office = {"mimetype", "content.xml"} <= set(names) or "[Content_Types].xml" in names
            if is_office and (content := [m for m in members if DOCUMENT_CONTENT.fullmatch(m.filename)]):
                self.passed_over += unread_members(archive, set(members) - set(content))
                members = content
            for info in members:
                self._scratch.count_member()
                try:
                    self._save(info.filename, partial(zip_member, archive, info))
                except PastLimitsError:
                    raise
                except TableError as error:
                    self.unreadable[info.filename] = str(error)

    def tar(self) -> None:
        self._scratch.expect(self._part.size)
        with (
            decompressed(self._part) as stream,
            tarfile.open(
                fileobj=cast(IO[bytes], _Bounded(stream, self._scratch)),
                mode="r|",
                bufsize=1 << 16,
                tarinfo=_Header,
            ) as archive,
        ):
            for member in archive:
                self._scratch.count_member()
                self._scratch.expect(max(member.size, 0))
                if member.isreg():
                    self._save(member.name, cast(_Opening, partial(archive.extractfile, member)))
                elif not member.isdir():
                    self.ignored[member.name] = "It is a link or a device."
            # Reading on checks the stream's checksum, and shows what lies behind the end mark.
            rest = cast(IO[bytes], archive.fileobj)
            while block := rest.read(1 << 16):
                if block.strip(b"\0"):
                    raise TableError(
                        f"{self._part.name} goes on after its end mark. Unpack it with `tar -xi`."
                    )

    def _save(self, name: str, opened: _Opening) -> None:
        with storage.failures("unpack", f"{self._part.name}!{name}"), opened() as stream:
            self._scratch.copy(stream, self._new_path(name))

    def _new_path(self, name: str) -> Path:
        """Return a member's path, which never leaves the folder and never replaces a namesake."""
        steps = [_file_name(step) for step in re.split(r"[/\\]", name) if step.strip(".")] or ["unnamed"]
        path = self.folder
        for step in steps[:-1][-_MOST_FOLDERS:]:
            path = path / step
            while path.is_file():
                path = path.with_name(f"{path.name}_")
            path.mkdir(exist_ok=True)
        if (path / steps[-1]).exists():
            return path / f"copy {self._scratch.members} of {steps[-1]}"
        return path / steps[-1]


class _Bounded:
    """This stream must fit in the room that is left, though a tar's headers and padding are never saved."""

    def __init__(self, stream: Readable, scratch: Scratch) -> None:
        self._stream, self._name, self._room = stream, scratch.name, scratch.room

    def read(self, size: int, /) -> bytes:
        data = self._stream.read(size)
        self._room -= len(data)
        if self._room < 0:
            raise too_much_unpacked(self._name)
        return data


class _Header(tarfile.TarInfo):
    """This header raises where `tarfile` would silently take a damaged or missing one for the end."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> "_Header":
        try:
            return super().fromtarfile(archive)
        except tarfile.EOFHeaderError:  # type: ignore[attr-defined]
            raise
        except tarfile.HeaderError:
            raise tarfile.ReadError("a member's header is damaged or missing") from None


def _file_name(step: str) -> str:
    """Make a safe and short file name. The end is kept, for the sake of the suffix."""
    return re.sub(r"[\0:]", "_", step).encode(errors="replace")[-150:].decode(errors="ignore")
