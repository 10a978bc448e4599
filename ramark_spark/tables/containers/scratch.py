"""The private temporary folder into which one file is unpacked, and the account of what that takes."""

import csv
import io
import shutil
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ramark_spark.errors import TableError
from ramark_spark.tables import limits
from ramark_spark.tables.compression import Readable
from ramark_spark.tables.containers.leftovers import LONG_TEXT, Leftovers, could_hold_rows
from ramark_spark.tables.text.json_lines import json_text

EMBEDDED = "embedded "
"""This starts the label of a table that lies in a document's script, comment or running text."""

_BUFFERED = 4 << 20


class Scratch:
    """This is a file's temporary folder. Limits hold for the whole file, however its archives are nested."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.name, self._packed = name, packed_bytes
        self._written = self._unpacked = self.members = 0
        self._root: Path | None = None
        self._remove: Any = None
        self._names: dict[str, str] = {}

    def folder(self, name: str) -> Path:
        """A new folder, which messages call by this name."""
        if self._root is None:
            self._root = Path(tempfile.mkdtemp(prefix="ramark-")).resolve()
            self._remove = weakref.finalize(self, shutil.rmtree, self._root, ignore_errors=True)
        folder = self._root / f"{len(self._names) + 1:06d}"
        folder.mkdir()
        self._names[str(folder)] = name
        return folder

    def reworded(self, message: str) -> str:
        """Return the message with the names that the user knows in place of temporary paths."""
        for folder, name in self._names.items() if str(self._root) in message else ():
            message = message.replace(f"{folder}/", f"{name}!").replace(folder, name)
        return message

    def close(self) -> None:
        if self._remove is not None:
            self._remove()

    def count_member(self) -> None:
        self.members += 1
        if self.members > limits.MAX_MEMBERS:
            raise limits.too_many_members(self.name)

    def expect(self, size: int) -> None:
        """Refuse what an archive declares, before any of it is unpacked."""
        self.afford(size)
        if self._unpacked + size > limits.MAX_UNPACKED_BYTES:
            raise limits.too_much_unpacked(self.name)

    @property
    def unpacked(self) -> int:
        """The bytes that lie in the folder."""
        return self._written

    @property
    def room(self) -> int:
        """The bytes that may still be unpacked."""
        return limits.MAX_UNPACKED_BYTES - self._unpacked

    def afford(self, size: int) -> None:
        limits.check_expansion(self._written + size, self._packed, self.name)

    def spend(self, size: int) -> None:
        self.afford(size)
        self._written += size

    def copy(self, stream: Readable, path: Path) -> None:
        """Copy a stream into a file, which appears whole or not at all."""
        try:
            with path.open("xb") as file:
                while block := stream.read(1 << 20):
                    self.expect(len(block))
                    self._written += len(block)
                    self._unpacked += len(block)
                    file.write(block)
        except BaseException:
            path.unlink(missing_ok=True)
            raise


@dataclass
class Spool:
    """One table of a document, rewritten as CSV or JSON Lines so that the ordinary readers type it."""

    path: Path
    form: str | None
    """The form is None for a piece of text whose form is still to be recognised."""
    header: bool | None = None
    pending: list[str] = field(default_factory=list)


class Spools:
    """The tables that have been taken out of one document, by name."""

    def __init__(self, scratch: Scratch, name: str) -> None:
        self._scratch, self.name = scratch, name
        self._folder: Path | None = None
        self._held = 0
        self._keys: dict[object, str] = {}
        self._line = io.StringIO()
        self._writer = csv.writer(self._line)
        self.tables: dict[str, Spool] = {}
        self.faults: dict[str, str] = {}
        """By label, why rows that are surely there could not be read."""
        self._doubts: dict[str, str] = {}
        self._leftovers: dict[str, Leftovers] = defaultdict(Leftovers)

    def expect_rows(self, count: int, width: int = 0) -> None:
        """Refuse more rows than the file may unpack to, before the first is written."""
        self._scratch.afford(count * max(2 * width, limits.ROW_BYTES))

    def add_records(self, name: str, records: Iterable[Mapping[str, Any]]) -> None:
        """Add records to a table, whose cells keep their types."""
        spool = None
        for record in records:
            spool = spool or self._spool(name, "jsonl")
            self._write(spool, line := json_text(record, plain_text) + "\n")
            if len(line) > LONG_TEXT:
                self._check_cells(name, record.values())

    def add_rows(self, name: str, rows: Iterable[Sequence[Any]], header: Sequence[str] | bool | None) -> None:
        """Add rows of untyped cells. `header` is their names, or whether the first row holds them."""
        spool = None
        for row in rows:
            spool = spool or self._spool(name, "csv", header)
            self._write(spool, line := self._csv(row))
            if len(line) > LONG_TEXT:
                self._check_cells(name, row)

    def add_found(
        self, name: str, found: Iterable[Sequence[Any] | str], header: Sequence[str] | bool | None
    ) -> None:
        """Add the rows that were found in a text. A string among them is text that is in no row."""

        def rows() -> Iterator[Sequence[Any]]:
            for each in found:
                if isinstance(each, str):
                    self.leave("text", each)
                else:
                    yield each

        self.add_rows(name, rows(), header)

    def add_heading(self, name: str, header: Sequence[str]) -> None:
        """Add a table that has no rows."""
        self._spool(name, "csv", header)

    def add_text(self, name: str, text: str) -> None:
        self._write(self._spool(name, None), text)

    def add_embedded(self, place: str, text: str) -> None:
        """Add embedded text. A long piece is tried as a file, and a short one joins the leftovers."""
        if len(text) > LONG_TEXT and could_hold_rows(text):
            self.add_text(f"{EMBEDDED}{place} {len(self.tables) + 1}", text.strip() + "\n")
        else:
            self.leave(place, text)

    def leave(self, place: str, text: str) -> None:
        """Account for text that is in no table. `place` is a plural, such as "comments", or "text"."""
        self._leftovers[place].add(text)

    def doubt(self, label: str, reason: str) -> None:
        self._doubts.setdefault(label, reason)

    def doubts(self) -> dict[str, str]:
        """By label, what could hold rows and was not understood."""
        return self._doubts | {
            f"({place})": f"{self.name} has values in its {place} that could be rows, and form no table."
            for place, leftovers in self._leftovers.items()
            if leftovers.could_be_rows()
        }

    def _check_cells(self, name: str, cells: Iterable[Any]) -> None:
        label = f"{name} (a cell)"
        for cell in cells if label not in self._doubts else ():
            is_long = isinstance(cell, str | bytes) and len(cell) > LONG_TEXT
            if is_long and could_hold_rows(plain_text(cell)):
                self.doubt(label, f"{self.name} has a cell in {name} that could hold rows of its own.")

    def _spool(self, name: str, form: str | None, header: Sequence[str] | bool | None = None) -> Spool:
        names = None if header is None or isinstance(header, bool) else tuple(header)
        if (key := (name, form, names)) not in self._keys:
            self._scratch.count_member()
            self._folder = self._folder or self._scratch.folder(self.name)
            label = name if name not in self.tables else f"{name} ({len(self.tables) + 1})"
            spool = Spool(self._folder / str(len(self._keys)), form, None if header is None else bool(header))
            self._keys[key], self.tables[label] = label, spool
            self._write(spool, self._csv(names) if names else "")
        return self.tables[self._keys[key]]

    def _csv(self, row: Sequence[Any]) -> str:
        # The writer's buffers take eight bytes a character, and a document may repeat a cell at no cost.
        if sum(len(cell) for cell in row if isinstance(cell, str)) > limits.MAX_CELL_BYTES:
            raise TableError(
                f"{self.name} has a row above the limit of {limits.MAX_CELL_BYTES >> 20} MiB. "
                "Leave the oversized column out."
            )
        self._line.seek(0)
        self._line.truncate()
        self._writer.writerow(row)
        # The reader takes a backslash before a quote for Spark's way of escaping it.
        return self._line.getvalue().replace("\0", "").replace('\\"', '\\ "')

    def _write(self, spool: Spool, text: str) -> None:
        self._scratch.spend(len(text))
        spool.pending.append(text)
        self._held += len(text) + 64
        if self._held > _BUFFERED:
            self.flush()

    def flush(self) -> None:
        for spool in self.tables.values():
            if spool.pending:
                with spool.path.open("ab") as file:
                    file.write("".join(spool.pending).encode(errors="replace"))
                spool.pending.clear()
        self._held = 0


def plain_text(value: object) -> str:
    """Spell as text a cell for which JSON has no type."""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    return str(value)
