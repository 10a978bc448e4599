"""Which of a test's cases run on every change. `make test-full` runs the others too."""

import pytest


def full(*values, **options):
    """A case that `make test` leaves out."""
    return pytest.param(*values, marks=pytest.mark.full, **options)


def full_except(cases, *kept):
    """All the cases of one parameter, of which `make test` runs those that are `kept`."""
    assert all(case in cases for case in kept)
    return [case if case in kept else full(case) for case in cases]
