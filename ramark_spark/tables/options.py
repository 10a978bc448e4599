"""What a user may say about how to read a table. Whatever is left out is worked out from the table."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Any

from ramark_spark.errors import RamarkError, TableError

StorageOptions = Mapping[str, str] | None

DATE_ORDERS = ("dmy", "mdy", "ymd")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_DECIMAL_NAMES = {"point": ".", "dot": ".", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | int | None = None
    date_order: str | None = None
    version: int | None = None
    timestamp: str | datetime | None = None
    storage_options: StorageOptions = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                raise RamarkError(
                    f"--encoding {self.encoding!r} is not a text encoding; try utf-8, utf-16 or cp1252."
                ) from None
        if self.delimiter is not None:
            delimiter = str(_DELIMITER_NAMES.get(self.delimiter, self.delimiter))
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise RamarkError(f"--delimiter must be one ASCII character or 'tab', not {delimiter!r}.")
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            object.__setattr__(self, "decimal", _DECIMAL_NAMES.get(self.decimal, self.decimal))
            if self.decimal not in (".", ","):
                raise RamarkError(f"--decimal must be '.' or ',', not {self.decimal!r}.")
        if self.header is not None and not isinstance(self.header, bool):
            raise RamarkError(f"header must be True or False, not {self.header!r}.")
        if self.date_order is not None and self.date_order not in DATE_ORDERS:
            raise RamarkError(f"--date-order must be dmy, mdy or ymd, not {self.date_order!r}.")
        if self.version is not None and (not isinstance(self.version, int) or self.version < 0):
            raise RamarkError(f"A table version is a whole number from 0, not {self.version!r}.")
        if self.version is not None and self.timestamp is not None:
            raise RamarkError("Give a table version or a timestamp, not both.")
        _ = self.moment

    @property
    def moment(self) -> datetime | None:
        """`timestamp` with a time zone: UTC unless it has its own."""
        if (given := self.timestamp) is None:
            return None
        try:
            moment = given if isinstance(given, datetime) else datetime.fromisoformat(str(given))
        except ValueError:
            raise RamarkError(f"{given!r} is not a timestamp; write it as 2025-01-31T12:00:00Z.") from None
        return moment if moment.tzinfo else moment.replace(tzinfo=UTC)

    @property
    def travels(self) -> bool:
        """Whether a version or a timestamp is asked for."""
        return self.version is not None or self.timestamp is not None

    def refuse_travel(self, name: str) -> None:
        if self.travels:
            raise TableError(
                f"{name} is not a Delta table, so it has no versions. Leave out version and timestamp."
            )

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> "ReadOptions":
        """`ReadOptions(**keywords)`, with a clear error for a misspelt option."""
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                raise RamarkError(f"There is no option {name!r}. The read options are {', '.join(known)}.")
        return cls(**keywords)


AUTOMATIC = ReadOptions()
