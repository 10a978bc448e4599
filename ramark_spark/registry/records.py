"""The registry's stored format: its tables and what their rows mean."""

import hashlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc

from ramark_spark.profile.keys import Secret

FORMAT = 3
"""This is the format's version. Raise it with any change to the schemas, seals, attachments or entries."""

TIME = pa.timestamp("us", "UTC")

JOURNAL = pa.schema(
    [("format", pa.int64()), ("fingerprint", pa.string()), ("table_name", pa.string()), ("batch", pa.int64())]
)
"""This schema never changes, so that an upgrade is one append on any store. `journal.py` has the rows."""

ENVELOPE = pa.schema(
    [("batch", pa.int64()), ("position", pa.int64()), ("recorded_at", TIME), ("seal", pa.binary())]
)
"""Every row of a sealed table has these columns. A batch is one append; its seal is on its first row."""


@dataclass(frozen=True)
class TableFormat:
    name: str
    sealed: pa.Schema
    attachment: str | None = None
    """A large binary column that is stored encrypted, and read only on demand. Its hash is sealed."""

    @property
    def checked(self) -> pa.Schema:
        """Every column but the attachment."""
        return pa.schema([*self.sealed, *ENVELOPE])


OWNERS = TableFormat("owners", pa.schema([("name", pa.string()), ("retired", pa.bool_())]))

DATASETS = TableFormat(
    "datasets",
    pa.schema([("id", pa.string()), ("name", pa.string()), ("profile_sha256", pa.string())]),
    attachment="profile",
)

LEDGER = TableFormat(
    "ledger",
    pa.schema(
        [
            ("id", pa.string()),
            ("status", pa.string()),
            ("owner", pa.string()),
            ("dataset", pa.string()),
            ("scheme", pa.string()),
            ("strength", pa.float64()),
            ("rows", pa.int64()),
            ("seed", pa.int64()),
            ("target", pa.string()),
            ("engine", pa.string()),
            ("version", pa.int64()),
            ("score", pa.float64()),
            ("threshold", pa.float64()),
            ("traceable", pa.bool_()),
        ]
    ),
)

TABLE_FORMATS = (OWNERS, DATASETS, LEDGER)

ANCHORED = pa.schema(
    [
        ("layers", pa.list_(pa.string())),
        ("lasting_score", pa.float64()),
        ("delivery", pa.int64()),
        ("source_version", pa.int64()),
        ("digest", pa.string()),
        ("spared", pa.string()),
        ("is_strongest", pa.bool_()),
        ("visibility", pa.float64()),
    ]
)
"""A ledger row keeps these in the anchor of its seal, since an upgrade cannot add columns to every store."""

RELEASES = pa.schema(
    [*LEDGER.sealed, ("dataset_name", pa.string()), ("started_at", TIME), ("released_at", TIME), *ANCHORED]
)
"""The ledger as it is listed: one row for each release, with its scheme's name in place of the label."""


@dataclass(frozen=True)
class ReleaseGroup:
    """A data set's releases under one scheme, one secret and one salt."""

    scheme: str
    """This is the scheme's label."""
    secret: Secret
    recipients: frozenset[str]
    weakest: float
    spared: frozenset[str] = frozenset()
    """Some of the releases have no mark in these columns."""


INHERITED = "inherited"
"""The status of a ledger row that records no release. Its data set's source carried the owner's mark under
the scheme of that name, from the data set whose id stands as its target."""


@dataclass(frozen=True)
class Inheritance:
    """A mark that was found in a data set's source."""

    owner: str
    dataset: str
    """The id of the earlier data set."""
    scheme: str


@dataclass(frozen=True)
class Forgotten:
    """What is kept of a data set's reference once it is erased: hashes of column names, and no value."""

    marked: Sequence[str]
    """These are of the marked columns' plain names. A table that has such columns is never cleared."""


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str
    schemes: tuple[str, ...]
    """The labels of the schemes under which a release has been started."""
    groups: tuple[ReleaseGroup, ...] = field(default=(), compare=False)
    unaccounted: tuple[Secret, ...] = field(default=(), compare=False)
    """The data set may have releases under these secrets, of any scheme, that the ledger has lost."""
    inherited: tuple[Inheritance, ...] = field(default=(), compare=False)
    forgotten: Forgotten | None = field(default=None, compare=False)
    revision: int = field(default=0, compare=False)
    """A lasting data set's profile has been stored so many times. Any other has 0."""


@dataclass(frozen=True)
class ReleaseRecord:
    id: str
    dataset: str
    """The data set's id."""
    owner: str
    scheme: str
    """This is the scheme's label: the name that users see, or that name, a slash and more."""
    strength: float
    rows: int
    seed: int
    target: str
    engine: str
    layers: Sequence[str] | None = None
    """These are the layers of the mark that the copy has."""
    delivery: int | None = None
    """This is the source's number among those of a lasting data set."""
    source_version: int | None = None
    digest: str | None = None
    """Copies of one data set with the same digest hold the same rows."""
    spared: str | None = None
    """Recipients predict this column, and the mark spares it."""
    is_strongest: bool | None = None
    """This is set if the strength is the one that was found to cost 1% of that column's score."""
    visibility: float | None = None


def rows_with(rows: pa.Table, **wanted: Collection[str]) -> pa.Table:
    """Return the rows that have one of the given values in each of these columns."""
    tests = [pc.is_in(rows[name], _storable(values)) for name, values in wanted.items()]
    if not tests:
        return rows
    is_kept = reduce(pc.and_, tests)
    return rows.filter(is_kept) if pc.any(is_kept).as_py() else rows[:0]


def _storable(values: Collection[str]) -> pa.Array:
    """Leave out what no row can hold, such as a path that is not UTF-8."""
    return pa.array([value for value in values if not re.search("[\ud800-\udfff]", value)], pa.string())


def owner_rows(names: Sequence[str] | pa.Array, *, retired: bool = False) -> pa.Table:
    return pa.table([names, pa.repeat(retired, len(names))], schema=OWNERS.sealed)


def dataset_row(dataset_id: str, name: str, profile: bytes) -> pa.Table:
    row = pa.table([[dataset_id], [name], [hashlib.sha256(profile).hexdigest()]], schema=DATASETS.sealed)
    return row.append_column(DATASETS.attachment, pa.array([profile], pa.binary()))
