"""How the false-alarm rate is shared among the tests of one verdict.

By the union bound, any shares that are fixed before the table is seen, and add up to 1, keep the rate.
"""

import math
from dataclasses import dataclass

import numpy as np

from ramark_spark.profile.cells import Floats

RECIPIENTS_SHARE = 0.9
"""This share of the rate goes to those who were given the data set. All owners share the rest equally."""
LEAD_RATE = 0.01
"""The chance, at most, that any innocent recipient is listed as a lead."""


@dataclass(frozen=True)
class Budget:
    """The part of the false-alarm rate that goes to one key set."""

    false_alarm: float
    owners: int
    recipients: tuple[int, ...] = ()
    """These are the recipients' places among the owners."""
    key_sets: int = 1
    """This many key sets share the rate equally: every one that is tested, on every table."""

    @property
    def tests_of_recipient(self) -> float:
        """The factor by which a recipient's p-value is corrected: one over their share."""
        if not self.recipients:
            return self.tests_of_other
        return self.key_sets / (
            RECIPIENTS_SHARE / len(self.recipients) + (1 - RECIPIENTS_SHARE) / self.owners
        )

    @property
    def tests_of_other(self) -> float:
        return self.key_sets * max(1, self.owners) / (1 - RECIPIENTS_SHARE if self.recipients else 1)

    @property
    def tests_of_lead(self) -> int:
        return self.key_sets * max(1, len(self.recipients))

    @property
    def lead_rate(self) -> float:
        return max(LEAD_RATE, self.false_alarm)

    def among(self, keys: int) -> list[int]:
        """The recipients among the first `keys` owners. A release's self-check holds only its own key."""
        return [place for place in self.recipients if place < keys]

    def log10_tests(self, keys: int) -> Floats:
        """Return log10 of the factor that corrects the p-value of each of the first `keys` owners."""
        tests = np.full(keys, math.log10(self.tests_of_other))
        tests[self.among(keys)] = math.log10(self.tests_of_recipient)
        return tests
