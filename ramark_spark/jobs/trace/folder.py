"""A plain folder's files, opened as an archive's members are."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress

from ramark_spark.errors import TableError
from ramark_spark.tables import limits, storage
from ramark_spark.tables.containers.contents import Contents
from ramark_spark.tables.containers.leftovers import file_could_hold_rows
from ramark_spark.tables.containers.walk import is_blank, survey_folder
from ramark_spark.tables.delta.files import is_delta
from ramark_spark.tables.folders import table_parts
from ramark_spark.tables.formats import NoTableError, decompressed
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_contents, open_table, open_worded


class FolderFiles:
    """This adds a folder's files to `contents`. What is unpacked lasts until `opened` is closed."""

    def __init__(self, folder: str, options: ReadOptions, contents: Contents, opened: ExitStack) -> None:
        self._root, self._options = storage.absolute(folder), options
        self._contents, self._opened, self._size = contents, opened, 0

    def add_all_but(self, done: Collection[str]) -> None:
        survey = survey_folder(self._root, self._options, files_alone=True, done=done)
        self._contents.unreadable |= {self._label(path): why for path, why in survey.unreadable.items()}
        for path in survey.tables:
            with self._guarded(path):
                self._add(path)
        for path, why in survey.ignored.items():
            self._pass_over(path, why)

    def _label(self, path: str) -> str:
        return path.removeprefix(storage.join(self._root, ""))

    @contextmanager
    def _guarded(self, path: str) -> Iterator[None]:
        try:
            yield
        except NoTableError as error:
            self._pass_over(path, str(error))
        except TableError as error:
            self._contents.unreadable[self._label(path)] = str(error)

    def _add(self, path: str) -> None:
        label, contents = self._label(path), self._contents
        if is_delta(path, self._options.storage_options):
            contents.tables[label] = table = open_table(path, self._options)
            self._opened.callback(contents.adopt(label, open_worded(table, self._options)))
            return
        if is_blank(path, self._options):
            contents.ignored[label] = f"{storage.display(path)} is empty."
            return
        (part,) = table_parts(path, self._options.storage_options)
        self._size += part.size
        if self._size > limits.MAX_UNPACKED_BYTES:  # Text that was read stays in memory.
            raise TableError(
                f"{part.name} is in a folder that is too large to trace at once. Scan the folder."
            )
        self._opened.callback(contents.adopt(label, open_contents(part, self._options)))

    def _pass_over(self, path: str, why: str) -> None:
        """Keep the folder from being cleared if a file that is no table could hold rows."""
        if not is_blank(path, self._options):
            could_hold_rows = True
            with suppress(TableError):
                (part,) = table_parts(path, self._options.storage_options)
                with part.reading(), decompressed(part) as stream:
                    could_hold_rows = file_could_hold_rows(stream)
            if could_hold_rows:
                doubt = f"{storage.display(path)} could hold rows, and is not read as a table."
                self._contents.unreadable[self._label(path)] = doubt
                return
        self._contents.ignored[self._label(path)] = why
