"""What was found in a file: its tables, and whatever was not read."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ramark_spark.errors import TableError
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.containers.scratch import Scratch

WHOLE = ""
"""The label of the file itself."""

_MOST_LISTED = 20


@dataclass
class Contents:
    """By label, such as "data/book.xlsx!raw": the tables, and the reason why each other thing is not read."""

    name: str
    scratch: Scratch
    tables: dict[str, TableSource] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    """What could hold rows and was not understood. A trace counts it as unreadable."""

    def adopt(self, label: str, other: "Contents") -> Callable[[], None]:
        """Take in another's contents under a label, and return what removes its unpacked files."""
        self.tables |= {within(label, inner): each for inner, each in other.tables.items()}
        self.unreadable |= {within(label, inner): why for inner, why in other.unreadable.items()}
        self.ignored |= {within(label, inner): why for inner, why in other.ignored.items()}
        return other.scratch.close

    def keep_only(self, wanted: str | int) -> None:
        """The table with this label or number, or those within the member of this name."""
        labels, sought = list(self.tables), str(wanted).casefold()
        known = [*labels, *self.unreadable]
        chosen = (
            [label for label in known if label.casefold() == sought]
            or [label for label in known if sought in label.casefold().replace("!", "/").split("/")]
            or [label for label in known if label.casefold().startswith((f"{sought}!", f"{sought}/"))]
            or [label for number, label in enumerate(labels, 1) if str(number) == sought]
        )
        if not chosen and len(known) > 1:
            raise TableError(
                f"{self.name} has no table {wanted!r}. Pass --sheet with one of {listed(labels)}."
            )
        if chosen:
            self.tables = {label: self.tables[label] for label in labels if label in chosen}
            self.unreadable = {
                label: reason
                for label, reason in self.unreadable.items()
                if label in (WHOLE, *chosen) or any(other.startswith(f"{label}!") for other in chosen)
            }


def within(outer: str, inner: str) -> str:
    return f"{outer}!{inner}" if outer and inner else outer or inner


def listed(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_LISTED:,} more" if len(labels) > _MOST_LISTED else ""
    return ", ".join(map(repr, labels[:_MOST_LISTED])) + more
