"""Where each column sits in the vector that the diffusion runs on."""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

ONE_HOT_SCALE = 1.25
"""Height of a category's one-hot vector, so that categories settle at the noise levels where numbers do.
Stored models depend on it."""


@dataclass(frozen=True)
class LatentLayout:
    """The latent vector has normal scores first, then one one-hot block for each categorical slot.

    Blocks are sorted by size, so that all those of one size share a single softmax.
    """

    numeric: int
    sizes: tuple[int, ...]

    @property
    def width(self) -> int:
        return self.numeric + sum(self.sizes)

    @property
    def slots(self) -> int:
        return self.numeric + len(self.sizes)

    @cached_property
    def starts(self) -> list[int]:
        """The first position of each categorical slot's block, in the slots' own order."""
        starts, position = [0] * len(self.sizes), self.numeric
        for slot in sorted(range(len(self.sizes)), key=self.sizes.__getitem__):
            starts[slot] = position
            position += self.sizes[slot]
        return starts

    @cached_property
    def ends(self) -> NDArray[np.intp]:
        """Where the numbers end, and then each block in the vector's order."""
        return np.cumsum([self.numeric, *sorted(self.sizes)])

    @cached_property
    def groups(self) -> list[tuple[slice, list[int]]]:
        """For each block size, the positions that its blocks fill and their slots."""
        ordered = sorted(range(len(self.sizes)), key=self.sizes.__getitem__)
        groups = []
        for size, members in groupby(ordered, key=self.sizes.__getitem__):
            slots = list(members)
            start = self.starts[slots[0]]
            groups.append((slice(start, start + size * len(slots)), slots))
        return groups
