"""What every baseline is given, and what it must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from scipy import stats

from benchmarks.baselines.hashing import Words
from ramark_spark.auditing.columns import Floats, floats, with_values

if TYPE_CHECKING:
    from ramark_spark.generator.model import Model

MARKED_SHARE = 0.25
MESSAGE_BITS = 64


@dataclass(frozen=True)
class Provider:
    sample: Callable[[int, bytes], pa.Table]
    """(rows, seed) -> an unmarked table."""
    rows: int
    target: str
    keys: Words
    """One for each owner."""
    secret: int
    """For the choices that all owners share."""
    model: "Model | None" = None
    """Only TabWak looks inside the generator."""

    @cached_property
    def reference(self) -> pa.Table:
        return self.sample(4 * self.rows, b"the baselines' reference")

    @cached_property
    def _attributes(self) -> list[str]:
        names = [name for name in self.reference.column_names if name != self.target]
        return [names[j] for j in np.random.default_rng(self.secret).permutation(len(names))]

    @property
    def marked(self) -> list[str]:
        """A random quarter of the attributes, as in the paper."""
        return self._attributes[: max(2, round(MARKED_SHARE * len(self._attributes)))]

    @cached_property
    def identifying(self) -> list[str]:
        """The other attributes, those without a large point mass first: they stand in for a primary key."""
        others = self._attributes[len(self.marked) :]
        return sorted(others, key=lambda name: len(self.edges(name, 32)) < 31)

    @cached_property
    def ordered(self) -> dict[str, Floats]:
        return {name: np.sort(floats(self.reference[name])) for name in self._attributes}

    def deviation(self, name: str) -> float:
        return float(self.ordered[name].std())

    def edges(self, name: str, count: int) -> Floats:
        """Cuts into at most `count` buckets of equal weight, none empty. A bucket includes its upper edge."""
        ordered = self.ordered[name]
        edges = np.unique(ordered[np.arange(1, count) * len(ordered) // count])
        return edges[edges < ordered[-1]]

    def buckets(self, table: pa.Table, name: str, count: int) -> NDArray[np.intp]:
        return np.searchsorted(self.edges(name, count), floats(table[name]))


class Baseline(ABC):
    title: ClassVar[str]
    ladder: ClassVar[tuple[float, ...]]
    """Strengths, weakest first."""

    def __init__(self, provider: Provider, strength: float) -> None:
        self.provider, self.strength = provider, strength

    @abstractmethod
    def release(self, owner: int, seed: bytes) -> pa.Table: ...

    @abstractmethod
    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        """One for each owner. A method that is not blind compares with the unmarked table of this seed."""

    def threshold(self, chance: float) -> float:
        """The score that one innocent key reaches with this chance, by the method's own null hypothesis."""
        return float(stats.norm.isf(chance))

    def original(self, seed: bytes) -> pa.Table:
        return self.provider.sample(self.provider.rows, seed)

    def present(self, suspect: pa.Table) -> list[tuple[int, str]]:
        return [(j, name) for j, name in enumerate(self.provider.marked) if name in suspect.column_names]

    def random(self, owner: int, seed: bytes) -> np.random.Generator:
        return np.random.default_rng([owner, *seed])


class MessageBaseline(Baseline):
    """Decodes one message from the table; an owner's score is the share of its bits that match their key."""

    @abstractmethod
    def decode(self, suspect: pa.Table, seed: bytes) -> NDArray[np.bool_]: ...

    def message(self, owner: int) -> NDArray[np.bool_]:
        return np.unpackbits(self.provider.keys[owner : owner + 1].view(np.uint8)).astype(bool)

    def scores(self, suspect: pa.Table, seed: bytes) -> Floats:
        decoded = np.packbits(self.decode(suspect, seed)).view(np.uint64)
        return 1 - np.bitwise_count(self.provider.keys ^ decoded) / MESSAGE_BITS

    def threshold(self, chance: float) -> float:
        return float(stats.binom.isf(chance, MESSAGE_BITS, 0.5) + 1) / MESSAGE_BITS


def replaced(table: pa.Table, columns: dict[str, Floats]) -> pa.Table:
    for name, values in columns.items():
        table = with_values(table, name, values, keep_integers=False)
    return table
