"""How large each noise level's student is, and what that saves. Both follow from a table's shape alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ramark_spark.generator.layout import LatentLayout
from ramark_spark.generator.quantised.trunk import WAVES

UNITS = 32
"""Every layer has so many units. For their multiplications, thin layers learn more than wide ones."""
_FEWEST_LAYERS, _FURTHER_LAYERS, _USUAL_COLUMNS = 2, 7, 17
_DECISIVE, _SPREAD = 0.14, 1.25
"""Most is to be learned at about this noise level, give or take so much in its logarithm."""
_NOISIEST_WAVED = 1.0
_PLAIN_COSTS, _DISTILLED_COSTS = (9_000, 130_000), (2_200, 65_000)
"""Beside its networks, a released row takes as long as so many multiplications of bytes: for each latent
value at each noise level, and for each column. They were measured on House-16H and adult."""


@dataclass(frozen=True)
class StudentSize:
    inputs: int
    layers: int
    outputs: int

    @classmethod
    def at(cls, layout: LatentLayout, sigma: float) -> "StudentSize":
        breadth = min(max((layout.slots / _USUAL_COLUMNS) ** 0.5, 0.75), 1.5)
        further = _FURTHER_LAYERS * breadth * math.exp(-0.5 * (math.log(sigma / _DECISIVE) / _SPREAD) ** 2)
        waves = WAVES * layout.numeric * (sigma < _NOISIEST_WAVED)
        return cls(layout.width + waves, _FEWEST_LAYERS + round(further), layout.width)

    @property
    def units(self) -> int:
        return self.layers * UNITS

    @property
    def multiplications(self) -> int:
        hidden = self.units * (2 * self.inputs + self.units - UNITS) // 2
        return hidden + (self.inputs + self.units) * self.outputs

    @property
    def weights(self) -> int:
        """Teaching works on a whole matrix of this size."""
        return (self.inputs + self.units) * (self.units + self.outputs)


def can_be_distilled(layout: LatentLayout, network_weights: int) -> bool:
    """Say whether students are smaller than the network. With hundreds of columns or labels they are not."""
    return StudentSize.at(layout, _DECISIVE).weights <= network_weights


def estimated_speedup(layout: LatentLayout, sigmas: Sequence[float], multiplications: int) -> float:
    """Estimate how many times as fast students release rows as a network of so many products a level."""

    def rest(of_value: int, of_column: int) -> int:
        return of_value * len(sigmas) * layout.width + of_column * layout.slots

    students = sum(StudentSize.at(layout, sigma).multiplications for sigma in sigmas)
    return (len(sigmas) * multiplications + rest(*_PLAIN_COSTS)) / (students + rest(*_DISTILLED_COSTS))
