"""The constants that decide `no_match`, and where each came from. None bears on who is named.

Raising a margin or lowering a share makes `inconclusive` commoner, and a cleared leak rarer.
`python -m benchmarks.verdicts` and `python -m benchmarks.marking` count both.
"""

import math

# Margins. These are choices, set against a score's scatter of about 1 from leak to leak.

HEADROOM = 1.5
"""A table is cleared only if a guilty recipient would have passed the threshold by this much."""
HEADROOM_OF_A_SINUSOID = 1.0
"""This is HEADROOM for a sinusoid, in the powers of ten that its score counts."""
ERASURE_SHOWN_BY = 1.65
"""An erased sinusoid's shrinkage must show by so many deviations, as it then does 19 times in 20."""
POOL, POOL_EXCLUDED_BY = 20, 2.0
"""A table is cleared only if an equal pool of so many recipients is excluded by so many deviations."""
SUSPICIOUS_LOG10_E = math.log10(20)
"""No table is cleared if the recipients' e-value reaches 20, as at most one clean table's in twenty does."""
HEIR_EXCLUDED_BY = 3.0
"""A recipient who scores this far below the forecast is not the one who passed on an inherited mark."""
NEARLY_ALL_ROWS = 0.8
"""A test of the whole table rules an heir out only if the earlier owner's rows are this share of it."""

# The size of a mark. Each is set below what real tables' releases were measured to have.

DELIVERED_IN_PAIRS = 0.375
"""The factor of `Basis.response` per unit of strength. Four real tables' releases show 0.42 to 0.59."""
DELIVERED_IN_COLUMNS = 0.75
"""A release is credited with this share of the second layer. Numbers get all of it; categories may not."""
LINEAR_UP_TO = 2.0
"""A stronger mark moves the carriers by less than its strength says, so it is credited with no more."""
KEPT_BY_A_COPULA = 0.6
"""This share of a mark in the slowest carriers is kept when only the correlations are copied."""
COPY_AS_GUIDANCE = 2.0
"""The strength of a release whose mark is forecast to score no more than that of a copy of strength 1.
The tests of copies hold the forecast to between half of the real scores and all of them."""
FAINTEST_COPY = 0.02
"""A copy whose strength the ledger has lost is given this. It is a choice, far below any default's."""
SHORT_SHRINKAGE, ROWS_OF_A_SHORT_SINUSOID = 0.07, 3000
"""A sinusoid of the first kind shrinks a table by this for each unit of strength, and needs so many rows."""


def size_of_a_sinusoid(strength: float) -> float:
    """Return an unedited release's S, which is also about its `SinusoidView.shrinkage`."""
    return 0.4 * strength / (strength + 2)


# What counts as untouched. These are choices, where an unedited table has a detail and a noise of about 1.

INTACT_DETAIL, INTACT_NOISE = 0.85, 1.5
"""With less detail, or more noise in single columns, the second layer may have been erased."""
FAINT = 0.03
"""A carrier's mean under so many of its deviations is as faint as a mark. Three real tables showed no loss
of such structure, and after `benchmarks.informed` they kept 0.5 to 0.72."""
NUDGED_DETAIL, NUDGED_COLUMNS = 0.8, 0.5
"""With less detail than this, or no larger share of its columns, a nudged copy's mark may be gone."""

# The reserve. These are choices: a source holds it at the rate of its other rows, and a union not at all.

RESERVE_HELD, RESERVE_LACKED = 0.6, 1 / 3
"""The shares of that rate from which the reserve counts as held, and below which as lacked."""
RESERVE_HELD_BY_A_FOLLOWER = 0.9
"""A table that only follows another's lots is cleared by its reserve alone, so it must hold nearly all."""
FEWEST_RESERVED = 5
"""At least this many of the reserve's rows must be found, beyond three times those that chance would find."""
NEARLY_WHOLE = 0.9
"""A table with this share of a source's rows is also judged by which of them it lacks."""
LISTED_AMONG_GAPS = 0.37
"""At the default share, so many of the rows that a copy lacks are reserved or contested: 3.7 points of 10."""
