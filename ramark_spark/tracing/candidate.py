"""A data set that a suspect may come from, and what was released of it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from ramark_spark.profile.keys import Keys
from ramark_spark.profile.profile import Profile
from ramark_spark.tracing.scheme import Scheme


@dataclass(frozen=True)
class KeySet:
    """A data set's releases under one scheme and one secret."""

    scheme: Scheme
    keys: Keys
    """Every registered owner has a key here, in the owners' order."""
    recipients: tuple[int, ...] = ()
    """The places of the owners who were given a release."""
    weakest: float | None = None
    """The lowest strength among the releases. If it is not known, the scheme's default stands in."""
    spared: Collection[str] = ()
    """Some of the releases have no mark in these columns."""


@dataclass(frozen=True)
class Heir:
    """A later data set, whose source carried one owner's mark and whose copies went to others."""

    id: str
    name: str
    owner: str
    scheme: str
    """The name of the scheme under which that owner's mark was made."""
    columns: Sequence[str] = ()
    """The `name_hashes` of the columns that its copies have. Empty if they are not known."""


@dataclass(frozen=True)
class Candidate:
    id: str
    name: str
    profile: Profile = field(repr=False)
    key_sets: list[KeySet]
    heirs: Sequence[Heir] = ()
    has_unseen_relatives: bool = False
    """A key file sets this if the registry has other versions of the table, given only to other owners."""

    @property
    def has_reserve(self) -> bool:
        return any(key_set.scheme.has_reserve for key_set in self.key_sets)

    @property
    def gives_source_rows(self) -> bool:
        return any(key_set.scheme.gives_source_rows for key_set in self.key_sets)
