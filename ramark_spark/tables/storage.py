"""Local paths and object-store URIs behind one interface.

Storage options are those of delta-rs, so one set serves a log and its data alike. The path in an object
store's URI is the key as it stands, as for Hadoop: `#` and `%20` are just characters.
"""

import os
import re
import secrets
import tempfile
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import fs as arrow_fs

from ramark_spark.errors import OutputExistsError, RamarkError, TableError
from ramark_spark.progress import notice
from ramark_spark.tables.options import StorageOptions
from ramark_spark.tables.stores import patience
from ramark_spark.tables.stores.base import FileEntry, PathStore
from ramark_spark.tables.stores.files import FileStore, hadoop_store

__all__ = ["FileEntry", "StorageOptions"]

Location = str | os.PathLike[str]

_URI = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://([^/]*)/?(.*)", re.DOTALL)
_AZURE_SCHEMES = ("abfs", "abfss")
_SCHEMES = ("s3", "s3a", "gs", "az", "azure", "adl", "hdfs", *_AZURE_SCHEMES)
_SECRET_OPTION = re.compile("key|secret|token|password|sas|credential|account", re.IGNORECASE)


def is_local(uri: Location) -> bool:
    text = os.fspath(uri)
    return text.startswith(("file:/", "dbfs:/")) or not _URI.match(text)


def absolute(uri: Location) -> str:
    """The spelling that means the same in any process: an absolute path or a URI."""
    text = os.fspath(uri)
    if not text or "\0" in text:
        raise TableError(f"{text!r} is not a path. Name a file, a folder or a URI.")
    if not is_local(text):
        scheme = text.partition(":")[0]
        if scheme.lower() not in _SCHEMES:
            raise TableError(
                f"{display(text)}: {scheme}:// is not supported. Use a local path, s3://, gs:// or abfss://."
            )
        if display(text) != text:
            raise TableError(f"{display(text)}: pass credentials as storage options, not inside the URI.")
        return f"{scheme}://" + re.sub("/+", "/", text.partition("://")[2]).rstrip("/")
    if text.startswith("file:/"):
        text = unquote(re.sub("^file:(//(localhost)?(?=/))?", "", text))
    elif text.startswith("dbfs:/"):
        text = text.removeprefix("dbfs:")
        text = text if text.startswith("/Volumes/") else "/dbfs" + text
    # Path.expanduser raises on "~name" for an unknown user, and resolve would follow links.
    return os.path.abspath(os.path.expanduser(text))  # noqa: PTH100, PTH111


def display(uri: Location) -> str:
    """The location without user, password or signed query."""
    text = os.fspath(uri)
    if is_local(text):
        return text
    scheme, _, rest = text.partition("://")
    # On Azure the part before @ is the container. A password may hold slashes.
    credentials = r"^[^/@]*:[^@]*@" if scheme in _AZURE_SCHEMES else r"^([^/@]*:[^@]*|[^/]*)@"
    return f"{scheme}://" + re.sub(r"\?[^/]*=.*", "", re.sub(credentials, "", rest), flags=re.DOTALL)


def default_name(table: object) -> str:
    """What results call a table that was given no name."""
    if not isinstance(table, str | os.PathLike):
        return "table"
    path = display(table)
    if path.startswith("catalog:"):
        return path.removeprefix("catalog:")
    last = PurePosixPath(path).name
    return last.split(".")[0] or last or "table"


def for_spark(uri: Location) -> str:
    """The location as a pattern that matches only itself. Spark would look for a bare path on its cluster."""
    location = absolute(uri)
    if is_local(location) and not location.startswith("/Volumes/"):
        location = "file:" + location
    return re.sub(r"([][{}*?\\])", r"\\\1", location)


def join(uri: Location, *parts: str) -> str:
    return "/".join([os.fspath(uri).rstrip("/"), *parts])


def split(location: str) -> tuple[str, str]:
    """The folder and the name of an absolute location. On Windows a local one has backslashes."""
    if is_local(location):
        return os.path.split(location)
    folder, _, name = location.rpartition("/")
    return folder, name


def _store(uri: Location, storage_options: StorageOptions) -> tuple[PathStore, str]:
    """A store and the path within it. An object store's paths start below the bucket."""
    location = absolute(uri)
    if not (parts := _URI.match(location)):
        return FileStore(arrow_fs.LocalFileSystem()), location
    settings = sorted(
        item for item in os.environ.items() if item[0].startswith(("AWS_", "AZURE_", "GOOGLE_"))
    )
    with failures("open", uri, storage_options):
        options = tuple(sorted(_as_text(storage_options).items()))
        return _remote_store(f"{parts[1].lower()}://{parts[2]}/", options, tuple(settings)), parts[3]


@lru_cache(maxsize=16)
def _remote_store(root: str, options: tuple[tuple[str, str], ...], _environment: Hashable) -> PathStore:
    if root.startswith("hdfs:"):
        return hadoop_store(root, dict(options))
    from ramark_spark.tables.stores.objects import ObjectStore
    from ramark_spark.tables.stores.settings import Clients

    return ObjectStore(Clients(root, dict(options)))


def delta_options(uri: Location, storage_options: StorageOptions) -> dict[str, str]:
    """The options that delta-rs is to have for this location."""
    if is_local(uri) or os.fspath(uri).lower().startswith("hdfs:"):
        return _as_text(storage_options)
    from ramark_spark.tables.stores.settings import for_delta

    return for_delta(os.fspath(uri), _as_text(storage_options))


def _as_text(storage_options: StorageOptions) -> dict[str, str]:
    return {key: str(value) for key, value in (storage_options or {}).items()}


def reason(error: BaseException, storage_options: StorageOptions = None) -> str:
    """A library's error as one short line with no credential in it."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", getattr(error, "strerror", None) or str(error))
    text = text.partition("\nDebug source:")[0]  # obstore says it all again as a Rust structure.
    for key, value in _as_text(storage_options).items():
        if len(value) > 3 and _SECRET_OPTION.search(key):
            text = text.replace(value, "***")
    text = re.sub(r"(://[^\s?]*)\?\S*", r"\1", text)
    return " ".join(text.split())[:400].rstrip(".") or type(error).__name__


@contextmanager
def failures(
    verb: str, uri: Location, storage_options: StorageOptions = None, remedy: str = ""
) -> Iterator[None]:
    """Turn what a file system or a decoder raises into one RamarkError."""
    try:
        yield
    except (RamarkError, MemoryError):
        raise
    except BaseException as error:
        # Arrow, zip, XML and delta-rs errors share no narrower base, and a Rust panic is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        remedy = patience.REMEDY if patience.was_cut_off(error) else remedy
        message = f"Cannot {verb} {display(uri)}: {reason(error, storage_options)}. {remedy}".strip()
        # The cause is dropped where it could quote a credential.
        raise TableError(message) from (None if storage_options else error)


@contextmanager
def tidying(
    uri: Location, storage_options: StorageOptions = None, remedy: str = "No table needs them."
) -> Iterator[None]:
    """Make a failure to delete needless files a notice: it must not hide how the write itself ended."""
    try:
        with failures("tidy", uri, storage_options):
            yield
    except RamarkError as error:
        notice(f"{error} Working files may be left in {display(uri)}. {remedy}")


def stat(uri: Location, storage_options: StorageOptions = None) -> FileEntry | None:
    store, path = _store(uri, storage_options)
    with failures("reach", uri, storage_options):
        return store.stat(path)


def exists(uri: Location, storage_options: StorageOptions = None) -> bool:
    return stat(uri, storage_options) is not None


def listing(uri: Location, storage_options: StorageOptions = None) -> list[FileEntry]:
    """What a folder holds directly, by name. A missing folder holds nothing."""
    store, path = _store(uri, storage_options)
    with failures("list", uri, storage_options):
        return sorted(store.listing(path))


def open_file(uri: Location, storage_options: StorageOptions = None) -> pa.NativeFile:
    store, path = _store(uri, storage_options)
    return store.open(path)


def read_bytes(uri: Location, storage_options: StorageOptions = None, *, what: str, limit: int) -> bytes:
    """A whole file. `what` names it in errors, as in "model"."""
    entry = stat(uri, storage_options)
    if entry is None:
        raise TableError(f"There is no {what} at {display(uri)}. Check the path.")
    if entry.is_folder:
        raise TableError(f"{display(uri)} is a folder; the {what} should be one file.")
    if entry.size > limit:
        raise TableError(
            f"{display(uri)} holds {entry.size:,} bytes, above the {what} limit of {limit:,}. Check the path."
        )
    with failures("read", uri, storage_options), open_file(uri, storage_options) as file:
        return bytes(file.read(entry.size)) if entry.size else b""


def check_permission(location: str, name: str) -> None:
    """Raise now if nothing could be written at this absolute location, where it is local."""
    if is_local(location):
        path = Path(location)
        folder = path if path.is_dir() else next(parent for parent in path.parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise TableError(f"Cannot write {name}: {folder} is not a folder that you may write to.")


def already_exists(uri: Location) -> OutputExistsError:
    return OutputExistsError(
        f"{display(uri)} already exists. Choose another path, or ask to overwrite it (--overwrite)."
    )


@contextmanager
def atomic_output(
    uri: Location, storage_options: StorageOptions = None, *, overwrite: bool = False, private: bool = False
) -> Iterator[pa.NativeFile]:
    """A stream whose file appears whole when the block ends, or not at all."""
    if os.fspath(uri).startswith("catalog:"):
        raise TableError(f"{display(uri)} is in a catalog, and this output is a file. Give a path.")
    entry = stat(uri, storage_options)
    if entry and entry.is_folder:
        raise TableError(f"{display(uri)} is a folder. Name a file.")
    if entry and not overwrite:
        raise already_exists(uri)
    local, path = is_local(uri), Path(absolute(uri))
    draft = (path.parent if local else Path(tempfile.gettempdir())) / f".ramark-{secrets.token_hex(8)}.tmp"
    try:
        with failures("write", uri, storage_options):
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.touch(0o666 if local and not private else 0o600, exist_ok=False)
            with pa.OSFile(str(draft), "wb") as stream:
                yield stream
            if local:
                _publish(draft, path, overwrite)
            else:
                _upload(draft, uri, storage_options, overwrite)
    finally:
        with suppress(OSError):
            draft.unlink()


def _upload(draft: Path, uri: Location, storage_options: StorageOptions, overwrite: bool) -> None:
    store, path = _store(uri, storage_options)
    try:
        store.upload(draft, path, overwrite)
    except FileExistsError:
        raise already_exists(uri) from None


def _publish(draft: Path, path: Path, overwrite: bool) -> None:
    with suppress(OSError), draft.open("rb") as file:  # Some mounted stores have no fsync.
        os.fsync(file.fileno())
    if not overwrite:
        try:
            # Unlike a rename, a link fails if another writer got there first.
            return path.hardlink_to(draft)
        except OSError:
            if os.path.lexists(path):
                raise already_exists(path) from None
    draft.replace(path)
    return None


def write_bytes(
    uri: Location,
    data: bytes,
    storage_options: StorageOptions = None,
    *,
    overwrite: bool = False,
    private: bool = False,
) -> None:
    """Write a file atomically. A private local file gets mode 0600."""
    with atomic_output(uri, storage_options, overwrite=overwrite, private=private) as stream:
        stream.write(data)


def remove(uri: Location, storage_options: StorageOptions = None) -> None:
    """Delete a file, or a folder with all that it holds. What is already gone is no error."""
    store, path = _store(uri, storage_options)
    if entry := stat(uri, storage_options):
        with failures("delete", uri, storage_options), suppress(FileNotFoundError):
            store.remove(path, entry.is_folder)


def remove_if_empty(uri: Location) -> None:
    """Delete an empty local folder. Object stores have none."""
    if is_local(uri):
        with suppress(OSError):
            Path(absolute(uri)).rmdir()
