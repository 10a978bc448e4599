"""Opening a file through any nesting of archives, workbooks and documents."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from ramark_spark.errors import RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables import limits, storage
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.compression import ZIP, open_zip, zip_files
from ramark_spark.tables.containers.archives import Unpacking
from ramark_spark.tables.containers.avro import unpack_avro
from ramark_spark.tables.containers.binary import WRITE_AHEAD_LOG, unpack_npy, unpack_sqlite
from ramark_spark.tables.containers.confined.reading import CONFINED, unpack_confined
from ramark_spark.tables.containers.delta_log import leads_outside, logged_files
from ramark_spark.tables.containers.documents.drawn_tables import unpack_drawn
from ramark_spark.tables.containers.documents.json_documents import json_shape, may_nest, unpack_json
from ramark_spark.tables.containers.documents.markup import unpack_html
from ramark_spark.tables.containers.documents.sql_script import unpack_sql
from ramark_spark.tables.containers.documents.xml_documents import unpack_xml
from ramark_spark.tables.containers.inventory import WHOLE, Contents, within
from ramark_spark.tables.containers.layouts.choice import unpack_layout
from ramark_spark.tables.containers.leftovers import file_could_hold_rows, wraps_numbers
from ramark_spark.tables.containers.office import WORKBOOK_CONTENT, unread_members
from ramark_spark.tables.containers.pasted.layout import unpack_pasted
from ramark_spark.tables.containers.scratch import Scratch, Spools
from ramark_spark.tables.containers.sources import MemberSource, plain_source
from ramark_spark.tables.containers.transposed import turn_upright
from ramark_spark.tables.containers.walk import check_holds_table, is_blank, looks_like_rows, survey_folder
from ramark_spark.tables.containers.worded.cells import WORDED, unpack_worded
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.delta.source import DeltaSource
from ramark_spark.tables.folders import folder_parts, table_parts
from ramark_spark.tables.formats import (
    CONTAINERS,
    NoTableError,
    Part,
    as_text,
    content_hash,
    decompressed,
    first_bytes,
    format_by_name,
    recognise,
)
from ramark_spark.tables.limits import PastLimitsError, TooWideError
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.pieces import DAMAGED
from ramark_spark.tables.text.decoding import TextFile
from ramark_spark.tables.text.source import TextSource
from ramark_spark.tables.text.workbook import Sheet

_DATABASE_LOGS = (WRITE_AHEAD_LOG, "-shm")
_ARCHIVES = ("zip", "tar", "packed")
_NOMINAL_BYTES = limits.MAX_UNPACKED_BYTES // limits.MAX_EXPANSION
"""A table that is not a file may unpack to as much as a file of this size."""
_CONVENTIONS = {
    "stata": "a labelled value is read as its label, and every kind of missing value as null",
    "sas": "formats are not applied, so a date may be a number, and every kind of missing value is null",
}


class Opener:
    def __init__(self, name: str, parts: Sequence[Part], options: ReadOptions, *, is_trace: bool) -> None:
        self._parts, self._options, self._is_trace = parts, options, is_trace
        self._scratch = Scratch(name, sum(part.size for part in parts) if parts else _NOMINAL_BYTES)
        self._contents = Contents(name, self._scratch)
        self._fingerprint = cache(partial(content_hash, parts))
        self._laid_out: set[str] = set()
        """The labels of texts that were read by a layout, and so are not searched for rows again."""

    def open(self) -> Contents:
        contents = self._contents
        try:
            with self._parts[0].reading():
                form = recognise(self._parts[0])
            with self._guarded(WHOLE):
                self._file(WHOLE, self._parts, form, 0)
            # Pictures and PDFs alone are no table, but beside one they keep it from being cleared.
            if (self._is_trace and contents.tables) or (not contents.tables and form not in _ARCHIVES):
                contents.unreadable |= contents.doubts | contents.unreadable
            if self._options.sheet is not None and form != "xlsx":
                contents.keep_only(self._options.sheet)
            if not contents.tables and contents.unreadable:
                raise TableError(next(iter(contents.unreadable.values())))
            if not contents.tables:
                empty = f"{contents.name} is {CONTAINERS.get(form, 'a file')} with no table in it."
                raise NoTableError(" ".join([empty, *list(contents.doubts.values())[:1]]))
            contents.ignored = {k: why for k, why in contents.ignored.items() if k not in contents.doubts}
        except BaseException as error:
            self._scratch.close()
            if isinstance(error, PastLimitsError):
                error.args = (self._scratch.reworded(str(error)),)
            raise
        return contents

    def open_worded(self, source: TableSource) -> Contents:
        contents = self._contents
        try:
            with self._guarded(WORDED):
                self._worded(WHOLE, source)
        except PastLimitsError as error:  # The table itself can still be traced.
            contents.unreadable[WORDED] = str(error)
        contents.unreadable |= contents.doubts
        return contents

    @contextmanager
    def _guarded(self, label: str) -> Iterator[None]:
        """Record one member's fault, so that it does not keep the others from being read."""
        try:
            with storage.failures("read", self._name(label), self._options.storage_options, DAMAGED):
                yield
        except PastLimitsError:
            raise
        except NoTableError as error:
            self._contents.ignored[label] = self._scratch.reworded(str(error))
        except RamarkError as error:
            self._contents.unreadable[label] = self._scratch.reworded(str(error))

    def _doubt(self, label: str, why: str = "could hold rows, and is not read as a table") -> None:
        self._contents.doubts[label] = f"{self._name(label)} {why}."

    def _pass_over(self, label: str, part: Part) -> None:
        with storage.failures("read", self._name(label)), decompressed(part) as stream:
            if file_could_hold_rows(stream):
                self._doubt(label)
                if self._is_trace and looks_like_rows(part):  # even in an archive that has no table
                    self._contents.unreadable[label] = self._contents.doubts[label]

    def _member(self, label: str, parts: Sequence[Part], depth: int, *, is_text: bool = False) -> None:
        """A file within the file. `is_text` is for a piece of a document, which has to look like a table."""
        try:
            if is_text:
                check_holds_table(parts[0], self._options, is_trace=self._is_trace, strict=True)
            form = recognise(parts[0])
        except NoTableError:
            self._pass_over(label, parts[0])
            raise
        is_unnamed = form == "csv" and not format_by_name(parts[0].uri)
        try:
            self._file(label, parts, form, depth)
        finally:
            if is_unnamed and label not in self._laid_out and wraps_numbers(as_text(first_bytes(parts[0]))):
                self._pass_over(label, parts[0])

    def _name(self, label: str) -> str:
        return within(self._contents.name, label)

    def _add(self, label: str, source: TableSource) -> None:
        if label in self._contents.tables:
            label = f"{label} ({len(self._contents.tables) + 1})"
        if self._is_trace and isinstance(source, TextSource):
            for column, question in source.settle_if_short().items():
                place = f"{label} (column {column[:60]})".lstrip()
                self._contents.doubts[place] = self._scratch.reworded(question)
        # A plain file stays what it is, so that Spark can share out its pieces.
        is_plain = label == WHOLE and getattr(source, "parts", None) is self._parts
        member = MemberSource(source, self._parts, self._fingerprint, self._scratch, label in self._laid_out)
        self._contents.tables[label] = source if is_plain else member
        if self._is_trace and label not in self._laid_out:
            self._worded(label, source)

    def _worded(self, label: str, source: TableSource) -> None:
        """Add the rows that a table's cells spell out. The table stays, since it may be a copy itself."""
        spools = Spools(self._scratch, self._name(label))
        try:
            unpack_worded(source, spools)
        except PastLimitsError:
            raise
        except TableError:  # Whoever reads the table meets the fault again.
            return
        self._laid_out |= {within(label, name) for name in spools.tables}
        self._note_unread(label, spools)
        self._add_spools(label, spools, 0)

    def _file(self, label: str, parts: Sequence[Part], form: str, depth: int) -> None:
        if form in _ARCHIVES and depth >= limits.MAX_DEPTH:
            raise limits.past_limits(
                f"{self._contents.name} nests archives deeper than the limit of {limits.MAX_DEPTH}"
            )
        if form in (*_ARCHIVES, "xlsx") and len(parts) > 1:
            for part in parts:
                inner = within(label, part.uri.rpartition("/")[2])
                with self._guarded(inner):
                    self._member(inner, [part], depth)
        elif form in ("zip", "tar"):
            self._archive(label, parts[0], form, depth + 1)
        elif form == "packed":
            path = self._scratch.folder(self._name(label)) / "unpacked"
            with decompressed(parts[0]) as stream:
                self._scratch.copy(stream, path)
            self._member(label, [_local_part(path, self._name(label))], depth + 1)
        elif form == "xlsx":
            self._workbook(label, parts, depth)
        elif form == "jsonl" and self._is_trace and as_text(first_bytes(parts[0], 8)).startswith('"'):
            self._suspect_text(label, parts, depth)  # Each line is a string.
        elif form == "jsonl":
            shape = json_shape(parts[0], self._options.encoding)
            if shape == "rows" and self._is_trace and any(may_nest(p, self._options.encoding) for p in parts):
                shape = "nested"
            if shape != "document":
                self._add(label, plain_source(self._name(label), parts, form, self._options))
            if shape != "rows":
                self._document(label, parts, shape, depth)
        elif form in CONTAINERS:
            self._document(label, parts, form, depth)
        elif form == "csv" and self._is_trace:
            self._suspect_text(label, parts, depth)
        else:
            self._plain(label, parts, form, self._options)

    def _suspect_text(self, label: str, parts: Sequence[Part], depth: int) -> None:
        spools = Spools(self._scratch, self._name(label))
        options = unpack_pasted(parts[0], self._options, spools) if len(parts) == 1 else self._options
        source = TextSource(self._name(label), parts, "csv", options)
        if not spools.tables:
            unpack_layout(source, replace(options, delimiter=self._options.delimiter), spools)
            self._laid_out |= {label, within(label, WORDED)} if spools.tables else set()
        self._note_unread(label, spools)
        if not spools.tables:
            return None if spools.faults else self._plain(label, parts, "csv", options, source)
        if is_second := WORDED in spools.tables:
            self._plain(label, parts, "csv", options, source)
        return self._add_spools(label, spools, depth, is_one_table=len(spools.tables) == 1 and not is_second)

    def _plain(
        self,
        label: str,
        parts: Sequence[Part],
        form: str,
        options: ReadOptions,
        opened: TableSource | None = None,
    ) -> None:
        source = opened or plain_source(self._name(label), parts, form, options)
        try:
            _ = source.width
        except TooWideError:
            spools = Spools(self._scratch, self._name(label))
            if self._is_trace and len(parts) == 1 and form in ("csv", "xlsx", "parquet"):
                turn_upright(parts[0], form, options, spools)
            if not spools.tables:
                raise
            return self._add_spools(label, spools, 0)
        return self._add(label, source)

    def _workbook(self, label: str, parts: Sequence[Part], depth: int) -> None:
        if self._options.sheet is not None and not depth:
            return self._plain(label, parts, "xlsx", self._options)
        titles = Sheet(parts[0], 1).titles()
        for title, is_filled in titles.items():
            inner = within(label, title) if len(titles) > 1 else label
            self._scratch.count_member()
            with self._guarded(inner):
                if not is_filled:
                    raise NoTableError(f"{self._name(inner)} is empty.")
                named = [replace(parts[0], name=self._name(inner))]
                self._plain(inner, named if inner else parts, "xlsx", replace(self._options, sheet=title))
        return self._beside_sheets(label, parts[0])

    def _beside_sheets(self, label: str, part: Part) -> None:
        with part.open() as file:
            if file.read(len(ZIP)) != ZIP:
                return
            with open_zip(file, part.name) as book:
                others = [info for info in zip_files(book) if not WORKBOOK_CONTENT.fullmatch(info.filename)]
                for name in unread_members(book, others):
                    self._doubt(within(label, name))

    def _archive(self, label: str, part: Part, form: str, depth: int) -> None:
        unpacking = Unpacking(part, self._scratch)
        with self._guarded(label):  # What came before a break is still read.
            (unpacking.zip if form == "zip" else unpacking.tar)()
        root = str(unpacking.folder)
        survey = survey_folder(root, replace(self._options, storage_options=None), is_trace=self._is_trace)

        def inner(path: str) -> str:
            return within(label, path.removeprefix(f"{root}/") if path != root else "*")

        for reasons, found in (
            (self._contents.ignored, unpacking.ignored | survey.excluded | survey.ignored),
            (self._contents.unreadable, unpacking.unreadable | survey.unreadable),
        ):
            reasons.update({inner(path): self._scratch.reworded(reason) for path, reason in found.items()})
        for name in unpacking.passed_over:
            self._doubt(inner(name))
        for path in survey.ignored:
            if not (path.endswith(_DATABASE_LOGS) and path[:-4] in survey.tables):
                with self._guarded(inner(path)):
                    self._pass_over(inner(path), _local_part(Path(path), self._name(inner(path))))
        for folder in map(Path, survey.excluded):  # Git's history, or the shards of an unfinished job
            if folder.name != "_spark_metadata" and folder.is_dir() and any(folder.iterdir()):
                self._doubt(inner(str(folder)))
        pending = survey.tables[::-1]
        while pending:
            path = pending.pop()
            with self._guarded(inner(path)):
                self._unpacked(inner(path), path, depth)
            if inner(path) in self._contents.unreadable and Path(path).is_dir():
                with suppress(RamarkError):  # A damaged part must not hide a leak beside it.
                    pending += [part.uri for part in folder_parts(path, None)]

    def _unpacked(self, label: str, path: str, depth: int) -> None:
        if is_delta(path):
            files = set().union(*logged_files(path, None))
            if any(map(leads_outside, files)):
                raise TableError(
                    f"{self._name(label)} is a Delta table whose log points outside the archive."
                )
            table = DeltaSource.at(path, ReadOptions())
            kept = [file for file in files if not file.startswith("_") and Path(path, file).is_file()]
            if len(kept) > len({piece.uri for piece in table.pieces}):
                self._doubt(f"{label} (earlier versions)", "could hold rows, and are not read")
            return self._add(label, table)
        if Path(path).is_file() and (not Path(path).stat().st_size or is_blank(path, ReadOptions())):
            raise NoTableError(f"{self._name(label)} is empty.")
        parts = [replace(part, name=self._scratch.reworded(part.name)) for part in table_parts(path, None)]
        return self._member(label, parts, depth)

    def _document(self, label: str, parts: Sequence[Part], form: str, depth: int) -> None:
        spools, encoding = Spools(self._scratch, self._name(label)), self._options.encoding
        for part in parts:
            with self._guarded(label):  # What came before a fault is still read.
                text = TextFile(part, encoding)
                if form == "sqlite":
                    unpack_sqlite(part, spools, self._scratch)
                elif form == "avro":
                    unpack_avro(part, spools)
                elif form == "npy":
                    unpack_npy(part, spools)
                elif form in CONFINED:
                    unpack_confined(part, form, spools, self._scratch)
                    self._beside_sheets(label, part)
                elif form == "sql":
                    unpack_sql(text, spools)
                elif form == "markdown":
                    unpack_drawn(text.lines(), spools)
                elif form == "html":
                    unpack_html(text, spools)
                elif form == "xml":
                    unpack_xml(text, spools)
                else:
                    unpack_json(text, spools, is_document=form == "document")
        if form == "markdown" and self._is_trace and not spools.tables:  # Its lists may be the rows.
            lists = Spools(self._scratch, spools.name)
            unpack_layout(TextSource(spools.name, parts, "csv", self._options), self._options, lists)
            spools = lists if lists.tables else spools
        self._note_unread(label, spools)
        if not spools.tables and form != "nested" and label not in self._contents.unreadable:
            raise NoTableError(f"{self._name(label)} has no table in it.")
        if form in _CONVENTIONS and not self._is_trace:
            notice(f"{self._name(label)}: {_CONVENTIONS[form]}.")
        is_one_table = form in ("avro", "npy", *CONFINED) and len(spools.tables) == 1
        self._add_spools(label, spools, depth, is_one_table=is_one_table)

    def _note_unread(self, label: str, spools: Spools) -> None:
        self._contents.unreadable |= {within(label, name): why for name, why in spools.faults.items()}
        self._contents.doubts |= {within(label, name): why for name, why in spools.doubts().items()}

    def _add_spools(self, label: str, spools: Spools, depth: int, *, is_one_table: bool = False) -> None:
        spools.flush()
        for name, spool in spools.tables.items():
            inner = label if is_one_table else within(label, name)
            part = _local_part(spool.path, self._name(inner))
            header = self._options.header if spool.header is None else spool.header
            options = replace(self._options, encoding="utf-8", delimiter=",", header=header)
            with self._guarded(inner):
                if spool.form == "csv":
                    self._plain(inner, [part], "csv", options)
                elif spool.form == "jsonl":
                    self._add(inner, plain_source(part.name, [part], "jsonl", replace(options, decimal=".")))
                elif depth >= limits.MAX_DEPTH:
                    raise TableError(f"{part.name} is nested deeper than the limit of {limits.MAX_DEPTH}.")
                else:
                    self._member(inner, [part], depth + 1, is_text=True)


def _local_part(path: Path, name: str) -> Part:
    return Part(str(path), name, path.stat().st_size, 0)
