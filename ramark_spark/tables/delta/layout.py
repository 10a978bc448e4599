"""What a Delta table declares besides its columns' types, and how a copy declares the same."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from ramark_spark.printable import listed

if TYPE_CHECKING:
    from deltalake import DeltaTable, Schema

_CONSTRAINT = "delta.constraints."


@dataclass(frozen=True)
class TableLayout:
    partitions: tuple[str, ...] = ()
    description: str | None = None
    comments: Mapping[str, str] = field(default_factory=dict)
    """By column, or by the dotted path of a struct's field."""
    not_null: tuple[str, ...] = ()
    """Named in the same way."""
    constraints: Mapping[str, str] = field(default_factory=dict)
    """Each CHECK constraint's expression, by its name. Whoever writes with a layout vouches for them."""

    @classmethod
    def of(cls, table: "DeltaTable") -> "TableLayout":
        metadata, fields = table.metadata(), dict(_fields(json.loads(table.schema().to_json())))
        settings = sorted(metadata.configuration.items())  # delta-rs gives them in no fixed order
        return cls(
            tuple(metadata.partition_columns),
            metadata.description or None,
            {path: text for path, each in fields.items() if (text := each["metadata"].get("comment"))},
            tuple(path for path, each in fields.items() if not each["nullable"]),
            {key.removeprefix(_CONSTRAINT): text for key, text in settings if key.startswith(_CONSTRAINT)},
        )

    @property
    def settings(self) -> dict[str, str]:
        return {_CONSTRAINT + name: expression for name, expression in self.constraints.items()}

    def without_constraints_on(self, columns: Collection[str]) -> "TableLayout":
        """Drop each constraint that may read one of these columns, however it quotes them."""

        def bare(text: str) -> str:
            return "".join(filter(str.isalnum, text.casefold()))

        names = list(map(bare, columns))
        kept = {
            name: text for name, text in self.constraints.items() if not any(c in bare(text) for c in names)
        }
        return replace(self, constraints=kept)

    def for_columns(self, schema: pa.Schema) -> "TableLayout":
        """Return what can be declared of these columns. A variant, for one, has become text."""
        from deltalake import Schema

        fields = dict(_fields(json.loads(Schema.from_arrow(schema).to_json())))
        return replace(
            self,
            partitions=tuple(name for name in self.partitions if can_partition(schema, name)),
            comments={path: text for path, text in self.comments.items() if path in fields},
            # Parquet files that lack a nested field's NOT NULL are refused by some readers.
            not_null=tuple(name for name in self.not_null if name in schema.names),
        )

    def declared(self, schema: pa.Schema) -> "Schema":
        """Return the schema for a Delta log, with the comments and NOT NULLs."""
        from deltalake import Schema

        struct = json.loads(Schema.from_arrow(schema).to_json())
        for path, each in _fields(struct):
            each["nullable"] = each["nullable"] and path not in self.not_null
            each["metadata"] |= {"comment": self.comments[path]} if path in self.comments else {}
        return Schema.from_json(json.dumps(struct))

    def lacking_in(self, copy: "TableLayout") -> list[str]:
        """Say in phrases what this layout has and the copy's does not."""
        comments = [path for path, text in self.comments.items() if copy.comments.get(path) != text]
        not_null = [path for path in self.not_null if path not in copy.not_null]
        checks = [name for name, text in self.constraints.items() if text not in copy.constraints.values()]
        lacks = {
            "the partitioning by": self.partitions if self.partitions != copy.partitions else (),
            "the comments on": comments,
            "NOT NULL on": not_null,
            f"the CHECK constraint{'s' * (len(checks) > 1)}": checks,
        }
        described = ["the description"] * bool(self.description and self.description != copy.description)
        return [f"{what} {listed(list(names))}" for what, names in lacks.items() if names] + described


def can_partition(schema: pa.Schema, name: str) -> bool:
    """Whether the log can hold this column's values as text. Writers disagree on how it holds bytes."""
    kind = schema.field(name).type if name in schema.names else pa.binary()
    return not (pa.types.is_nested(kind) or pa.types.is_binary(kind))


def _fields(kind: object, prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Walk the JSON of a Delta type, and yield each named field with its path."""
    if not isinstance(kind, dict):
        return
    for each in kind.get("fields", ()):
        yield prefix + each["name"], each
        yield from _fields(each["type"], f"{prefix}{each['name']}.")
    for inner in ("elementType", "valueType"):
        yield from _fields(kind.get(inner), prefix)
