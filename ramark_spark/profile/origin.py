"""What a layer of the mark may know of a new data set, besides its profile."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.guidance import LatentColumn
from ramark_spark.profile.profile import Profile


@dataclass(frozen=True, repr=False)
class OfModel:
    rows: int
    """The private table had so many rows."""
    latent: Sequence[LatentColumn]
    values: Sequence[Floats]
    """These are the reference's values, in each of the profile's columns."""
    trial: pa.Table
    """These are the reference's first rows, as a rewrite is given them."""
    rewritten: Callable[[Mapping[str, Floats]], Sequence[Floats]]
    """This gives the `trial` rows new numbers, and returns what a trace then reads in each column."""
    people: int | None = None
    """The private table's rows were of so many people, if they recur."""
    packed: Collection[str] = ()
    """Not every number is valid in these columns, which hold dates such as 20240131 or times such as 1745."""
    followed: Callable[[Mapping[str, Floats]], pa.Table] | None = None
    """Where rules may compute some columns from others, this returns the `trial` after such a rewrite."""


@dataclass(frozen=True)
class OfNudging:
    """A nudged table's layers need only its profile."""


@dataclass(frozen=True, repr=False)
class OfWithholding:
    spare: Indices
    """The reference's rows that may be withheld by lot, in random order. No likelihood holds them back."""
    hashes: NDArray[np.uint64]
    """These are the salted hashes of those rows."""
    keys: pa.ChunkedArray | None
    """These are their values in the profile's `key_column`."""
    units: int = 0
    """The spare rows are drawn from so many new fates: those of rows, or of units that share one."""
    identities: NDArray[np.uint64] | None = None
    """A lasting data set gives the hashes of all of its reference's rows. Rows of one unit have the same."""


Origin = OfModel | OfNudging | OfWithholding
AddLayers = Callable[[Profile, Origin], Profile]
"""This returns a new data set's profile, with what each layer of the mark keeps in it."""
