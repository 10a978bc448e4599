"""What `tables.storage` asks of a store."""

from pathlib import Path
from typing import NamedTuple, Protocol

import pyarrow as pa


class FileEntry(NamedTuple):
    """A file or folder; in a listing, `path` is relative to the folder listed."""

    path: str
    is_folder: bool
    size: int
    modified_ns: int


class PathStore(Protocol):
    """A store holds files at literal paths: no character in them is an escape."""

    def stat(self, path: str) -> FileEntry | None: ...

    def listing(self, path: str) -> list[FileEntry]: ...

    def open(self, path: str) -> pa.NativeFile: ...

    def upload(self, draft: Path, path: str, overwrite: bool) -> None:
        """Make a local file appear at `path`. Raises FileExistsError rather than replace one unasked."""

    def remove(self, path: str, is_folder: bool) -> None: ...
