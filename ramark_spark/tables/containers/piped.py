"""A stream as a file, since a table is read more than once."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

from ramark_spark.errors import TableError
from ramark_spark.tables.formats import Part


@contextmanager
def piped(stream: BinaryIO, name: str) -> Iterator[Part]:
    """Keep a stream's bytes in a private temporary file until the block ends. Messages call it `name`."""
    with TemporaryDirectory(prefix="ramark-") as folder:
        path = Path(folder, "piped")
        with path.open("wb") as file:
            shutil.copyfileobj(stream, file)
        if not (size := path.stat().st_size):
            raise TableError(f"{name} is empty. Pipe a table into the command, or paste one.")
        yield Part(str(path), name, size, 0)
