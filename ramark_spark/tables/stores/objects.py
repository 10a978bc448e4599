"""S3, Azure and Google Cloud Storage, through obstore.

These have keys and no folders. Consoles and Hadoop stand in for a folder with an empty object, called
`name/`, `name_$folder$` or just `name`; such a marker is a folder here, and never a file.
"""

import io
import urllib.error
import urllib.request
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import obstore
import pyarrow as pa
from obstore import exceptions

from ramark_spark.tables.stores import patience
from ramark_spark.tables.stores.base import FileEntry
from ramark_spark.tables.stores.settings import Clients

_HADOOP_MARKER = "_$folder$"
_ONE_REQUEST_BYTES = 64 << 20
_READ_BYTES = 16 << 20
"""obstore resumes a read only in its first three minutes, so a long one is made of several."""


class ObjectStore:
    def __init__(self, clients: Clients) -> None:
        self._clients, self._client = clients, clients.reader

    def stat(self, path: str) -> FileEntry | None:
        found = self._head(path) if path else None
        if found is not None and found.size:
            return found
        if self._holds_anything(path) or not path:
            return FileEntry(path, True, 0, 0)
        return found

    def _head(self, path: str) -> FileEntry | None:
        try:
            return _file(obstore.head(self._client, path), path)
        except FileNotFoundError:
            return None

    def _holds_anything(self, path: str) -> bool:
        try:
            return bool(next(iter(obstore.list(self._client, path or None, chunk_size=1)), None))
        except exceptions.InvalidPathError:  # It holds a key that cannot be read, which `listing` will say.
            return True

    def listing(self, path: str) -> list[FileEntry]:
        try:
            found = obstore.list_with_delimiter(self._client, path or None)
        except exceptions.InvalidPathError as error:
            raise OSError(
                f"it holds a key with '//', '.' or '..' in it, which must be renamed ({error})"
            ) from None
        folders = {prefix.rpartition("/")[2] for prefix in found["common_prefixes"]}
        files = [
            _file(item, item["path"].rpartition("/")[2]) for item in found["objects"] if item["path"] != path
        ]
        folders |= {
            file.path.removesuffix(_HADOOP_MARKER)
            for file in files
            if not file.size and file.path.endswith(_HADOOP_MARKER) and file.path != _HADOOP_MARKER
        }
        files = [f for f in files if f.size or not (f.path in folders or f.path.endswith(_HADOOP_MARKER))]
        return [*files, *(FileEntry(name, True, 0, 0) for name in folders)]

    def open(self, path: str) -> pa.NativeFile:
        return pa.PythonFile(_Object(self._client, path), mode="r")

    def upload(self, draft: Path, path: str, overwrite: bool) -> None:
        seconds = patience.upload_seconds(min(draft.stat().st_size, _ONE_REQUEST_BYTES))
        retries = patience.Retries(self._clients.settings)
        while True:
            try:
                return self._put(self._clients.allowing(seconds), draft, path, overwrite)
            except FileExistsError:
                if not self._holds(draft, path):  # Else an attempt arrived, and only its answer was lost.
                    raise
                return None
            except (exceptions.BaseError, OSError) as error:
                if not retries.wait_after(error):
                    raise
                seconds *= 2  # Other uploads may share the link.

    def _put(self, client: Any, draft: Path, path: str, overwrite: bool) -> None:
        # One request is atomic, and can be conditional. On Azure, uploads in parts to one name collide.
        in_parts = draft.stat().st_size > _ONE_REQUEST_BYTES
        if not overwrite and not in_parts:
            try:
                obstore.put(client, path, draft, mode="create", use_multipart=False)
                return
            except (exceptions.AlreadyExistsError, exceptions.PreconditionError):
                raise FileExistsError(path) from None
            except (NotImplementedError, exceptions.NotSupportedError):
                pass  # Conditional writes are switched off for this store.
        if not overwrite and self._head(path) is not None:
            raise FileExistsError(path)
        obstore.put(client, path, draft, use_multipart=in_parts)

    def _holds(self, draft: Path, path: str) -> bool:
        if (found := self._head(path)) is None or found.size != draft.stat().st_size:
            return False
        with draft.open("rb") as ours, _Object(self._client, path) as theirs:
            blocks = range(0, found.size, _READ_BYTES)
            return all(ours.read(_READ_BYTES) == theirs.read(_READ_BYTES) for _ in blocks)

    def remove(self, path: str, is_folder: bool) -> None:
        keys = [item["path"] for item in obstore.list(self._client, path).collect()] if is_folder else [path]
        try:
            if keys:
                obstore.delete(self._client, keys)
        except exceptions.BaseError:
            # obstore deletes even one key by a batch request, which OneLake and some S3 stores refuse.
            with suppress(exceptions.BaseError, NotImplementedError, ValueError, OSError):
                return self._remove_singly(keys)
            raise
        return None

    def _remove_singly(self, keys: Sequence[str]) -> None:
        """Send a DELETE for each key, to a URL that obstore signs with the store's own credentials."""
        proxy = self._clients.settings.get("proxy_url")
        proxies = {"http": proxy, "https": proxy} if proxy else None
        opener = urllib.request.build_opener(urllib.request.ProxyHandler(proxies))
        for key in keys:
            url = obstore.sign(self._client, "DELETE", key, timedelta(minutes=5))
            try:
                opener.open(
                    urllib.request.Request(url, method="DELETE"), None, patience.SILENCE_SECONDS
                ).close()
            except urllib.error.HTTPError as error:
                error.close()
                if error.code != 404:
                    raise


class _Object(io.RawIOBase):
    """An object as a file. A read fails if the object was replaced since it was opened."""

    def __init__(self, client: Any, path: str) -> None:
        found = obstore.head(client, path)
        self._client, self._path, self._size, self._position = client, path, found["size"], 0
        self._unchanged = {"if_match": found["e_tag"]} if found["e_tag"] else {}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        end = self._size if size is None or size < 0 else min(self._position + size, self._size)
        parts = []
        for start in range(self._position, end, _READ_BYTES):
            options: Any = {"range": (start, min(start + _READ_BYTES, end)), **self._unchanged}
            parts.append(obstore.get(self._client, self._path, options=options).bytes())
        self._position = max(self._position, end)
        return b"".join(parts)


def _file(item: Any, path: str) -> FileEntry:
    return FileEntry(path, False, item["size"], round(item["last_modified"].timestamp() * 1000) * 10**6)
