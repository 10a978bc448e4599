"""How much better than expected a model fits each row that it was asked about.

fit = surprise * (the answer, less what is usual for rows that are as surprising, in its deviations)

This sees no key and no side of a pair, and treats the rows alike in any order, as the bounds require.
"""

import numpy as np

from ramark_spark.probing.guess import Guesses
from ramark_spark.profile.cells import Floats, Indices

_STRATUM, _FEWEST = 200, 12
"""Answers are compared among about so many rows with like guesses, and never among fewer than the second."""
_FARTHEST = 2.0
"""No answer counts for more deviations than this, and no surprise for more times the usual one."""


def fits(guesses: Guesses, answers: Floats) -> Floats:
    """Weigh `answers` of shape (rows, columns), which may be in any units, or be chances or labels."""
    surprise, unusual = guesses.surprise, np.zeros(len(answers))
    groups = guesses.truth if guesses.has_classes else np.sign(surprise)
    for group in np.unique(groups):
        own = np.flatnonzero(groups == group)
        among = own if guesses.has_classes else np.arange(len(answers))
        answer = _telling(answers[among], guesses.guess[among], answers)
        strata = np.quantile(guesses.guess[own], np.linspace(0, 1, len(own) // _STRATUM + 2)[1:-1])
        places = np.searchsorted(strata, guesses.guess[own])
        for stratum in (own[places == place] for place in np.unique(places)):
            unusual[stratum] = _unusual(answer, guesses, stratum)
    most = _FARTHEST * np.sqrt(np.mean(surprise**2))
    return np.asarray(surprise.clip(-most, most) * unusual)


def _telling(own: Floats, guess: Floats, answers: Floats) -> Floats:
    """Return the column of the answers that rises most with the guess. A lone one may be turned round."""
    centred = own - own.mean(axis=0)
    agreement = (guess - guess.mean()) @ centred / np.linalg.norm(centred, axis=0).clip(1e-300)
    best = int(agreement.argmax())
    return np.asarray(answers[:, best] * (-1 if agreement[best] < 0 else 1))


def _unusual(answer: Floats, guesses: Guesses, rows: Indices) -> Floats | float:
    answer = answer[rows] - answer[rows].mean()
    if len(rows) < _FEWEST or not np.ptp(answer):
        return 0.0
    known = np.stack([np.ones(len(rows)), guesses.guess[rows], guesses.surprise[rows]], axis=1)
    left = answer - known @ np.linalg.lstsq(known, answer, rcond=1e-6)[0]
    # What an exact fit leaves is only rounding.
    return np.asarray(left / max(left.std(), 1e-3 * answer.std())).clip(-_FARTHEST, _FARTHEST)
