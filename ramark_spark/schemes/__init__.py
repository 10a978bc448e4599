"""The schemes. A new one is a folder here with a `Scheme` in it, and an entry in this table.

Users see a scheme's name. Ledgers and key files store its label: the name, or the name, a slash and more.
A scheme whose keys or signal change gets a new label, and its old one stays here so that its releases trace.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from ramark_spark.errors import RamarkError

if TYPE_CHECKING:
    from ramark_spark.tracing.scheme import Scheme


class _Entry(NamedTuple):
    location: str
    """This is the scheme's module and class. It loads on first use, so a ledger's list waits for no Numba."""
    offered: bool
    """Whether `release` uses it for its name. Every entry is traced."""


_BY_LABEL = {
    "spread": _Entry("spread.scheme:Spread", offered=True),
    "sinusoid": _Entry("sinusoid.scheme:ShortSinusoid", offered=False),
    "sinusoid/2": _Entry("sinusoid.scheme:Sinusoid", offered=True),
    "withhold": _Entry("spread.existing:Withhold", offered=False),
    "withhold/following": _Entry("spread.following:Following", offered=False),
    "nudge": _Entry("spread.existing:Nudge", offered=False),
}
_OFFERED = {label.partition("/")[0]: label for label, entry in _BY_LABEL.items() if entry.offered}

LABELS = tuple(_BY_LABEL)
NAMES = tuple(dict.fromkeys(label.partition("/")[0] for label in LABELS))
SCHEMES = tuple(_OFFERED)
"""The names that `release` offers."""


def check_scheme(name: str, among: tuple[str, ...] = NAMES) -> None:
    if name not in among:
        raise RamarkError(f"Unknown scheme {name!r}. Choose {' or '.join(among)}.")


def scheme_named(name: str) -> Scheme:
    """The scheme of a new release."""
    check_scheme(name, SCHEMES)
    return scheme_labelled(_OFFERED[name])


def scheme_labelled(label: str) -> Scheme:
    """The scheme of a stored release."""
    if label not in _BY_LABEL:
        raise RamarkError(f"Only a later version of ramark-spark knows the scheme {label!r}. Upgrade it.")
    module, _, kind = _BY_LABEL[label].location.partition(":")
    scheme: Scheme = getattr(import_module(f"{__name__}.{module}"), kind)()
    return scheme
