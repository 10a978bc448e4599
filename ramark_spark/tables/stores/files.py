"""Stores with real folders, through Arrow: the local disk and HDFS."""

import secrets
from pathlib import Path

import pyarrow as pa
from pyarrow import fs as arrow_fs

from ramark_spark.tables.stores.base import FileEntry


class FileStore:
    def __init__(self, system: arrow_fs.FileSystem, root: str = "file:///") -> None:
        self._system, self._root = system, root

    def stat(self, path: str) -> FileEntry | None:
        info = self._system.get_file_info(path)
        return None if info.type == arrow_fs.FileType.NotFound else _entry(info, path)

    def listing(self, path: str) -> list[FileEntry]:
        found = self._system.get_file_info(arrow_fs.FileSelector(path, allow_not_found=True))
        return [_entry(info, info.path.rstrip("/").rpartition("/")[2]) for info in found]

    def open(self, path: str) -> pa.NativeFile:
        return self._system.open_input_file(path)

    def upload(self, draft: Path, path: str, overwrite: bool) -> None:
        # Arrow's own client, as the streams of delta-rs's refuse the buffers that Arrow hands them.
        system, _ = arrow_fs.FileSystem.from_uri(self._root)
        folder = f"/{path}".rpartition("/")[0]
        system.create_dir(folder or "/")
        hidden = f"{folder}/.ramark-{secrets.token_hex(8)}.tmp"
        arrow_fs.copy_files(str(draft), hidden, destination_filesystem=system)
        if self.stat(path) is not None:
            if not overwrite:
                system.delete_file(hidden)
                raise FileExistsError(path)
            system.delete_file(f"/{path}")
        system.move(hidden, f"/{path}")

    def remove(self, path: str, is_folder: bool) -> None:
        (self._system.delete_dir if is_folder else self._system.delete_file)(path)


def hadoop_store(root: str, options: dict[str, str]) -> FileStore:
    """Open HDFS through delta-rs, which reads it without Java. obstore has no HDFS."""
    from deltalake.fs import DeltaStorageHandler

    return FileStore(arrow_fs.PyFileSystem(DeltaStorageHandler(root, options)), root)


def _entry(info: arrow_fs.FileInfo, path: str) -> FileEntry:
    return FileEntry(path, info.type == arrow_fs.FileType.Directory, info.size or 0, info.mtime_ns or 0)
