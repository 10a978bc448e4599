"""The data set that a table is marked as: one that is this table alone, or one that lasts."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ramark_spark.copies.hashing import Hashes, digest_of
from ramark_spark.copies.lasting.delivery import Delivered, Source, delivered
from ramark_spark.copies.lasting.identity import entries_of
from ramark_spark.copies.lasting.reference import Reference
from ramark_spark.copies.lasting.roll import GIVEN, UNSETTLED, Roll, packed
from ramark_spark.copies.lasting.settling import Settled
from ramark_spark.copies.likelihood import Likelihood
from ramark_spark.copies.method import Marker, Method, strength_of
from ramark_spark.copies.reserve import Recogniser, looked_up
from ramark_spark.jobs.enrolment import Enrolment, reference_table
from ramark_spark.profile.embedding import Embedding
from ramark_spark.profile.keys import Secret
from ramark_spark.profile.profile import Profile
from ramark_spark.progress import notice
from ramark_spark.schemes.spread.layers import following_rows
from ramark_spark.tracing.scheme import Scheme
from ramark_spark.tracing.self_check import CHECK_ROWS

_MOSTLY_EARLIER = 0.5
"""A copy is checked together with the owner's earlier ones, if those have this share of the owner's rows."""


@dataclass(frozen=True, repr=False)
class Keying:
    """This gives a data set's owners their keys."""

    enrolment: Enrolment
    scheme: Scheme
    digits: bool

    @cached_property
    def secret(self) -> Secret:
        return self.enrolment.registry.secret_for(self.enrolment.id)

    def material(self, profile: Profile, owner: str) -> bytes:
        return self.scheme.keys(profile, self.secret, self.enrolment.id, [owner]).fetch([0]).tobytes()

    def embedding(self, profile: Profile, owner: str) -> Embedding:
        embedding = self.scheme.embedding(profile, self.material(profile, owner), profile.default_strength)
        return embedding if self.digits else replace(embedding, exchanges=())


class MarkedDataset(ABC):
    keying: Keying
    profile: Profile
    way: Method
    labels: Sequence[str] = ()
    """These tell this source from the data set's others."""

    @abstractmethod
    def marker(self, owner: str, size: float) -> Marker: ...

    @abstractmethod
    def fewest_rows(self, size: float) -> int: ...

    def stored(self) -> bytes:
        """Return what the registry is to hold of the data set."""
        return self.profile.to_bytes()

    def pooled(self, owner: str) -> tuple[pa.Table, float] | None:
        """Return the owner's rows so far and their mark's strength, if this copy is only a part of them."""
        return None

    def ledger_fields(self, owner: str) -> dict[str, Any]:
        return {}

    def result_fields(self) -> dict[str, Any]:
        return {}


class SingleTable(MarkedDataset):
    """Other rows make another data set."""

    def __init__(self, keying: Keying, profile: Profile, way: Method) -> None:
        self.keying, self.profile, self.way = keying, profile, way
        # The copies of a profile of format 2 or earlier keep their ids, so that none is appended twice.
        self.labels = [str(way.survey.digest)] if profile.source_columns else []

    def marker(self, owner: str, size: float) -> Marker:
        return self.way.marker(self.profile, self.keying.embedding(self.profile, owner), size)

    def fewest_rows(self, size: float) -> int:
        return self.way.fewest_rows(size)


class LastingDataset(MarkedDataset):
    """The table is one delivery. Its rows' fates are settled here, and stored before any is written."""

    def __init__(
        self,
        keying: Keying,
        profile: Profile,
        roll: Roll,
        source: Source,
        owners: Sequence[str],
        share: float,
        relatives: Sequence[Recogniser] = (),
    ) -> None:
        for owner in owners:
            if (before := roll.shares.get(owner, share)) != share:
                what = "how these rows are nudged" if roll.moves else "which of these rows they get"
                notice(
                    f"{owner} had a {source.way.setting_name} of {before:g}, and now has {share:g}. So it is "
                    f"decided afresh {what}."
                )
        reference = Reference(profile, roll.reference, roll.rows, following_rows)
        self._done: Delivered = delivered(source, reference, roll, owners, share, keying.embedding, relatives)
        self.keying, self.profile, self.way = keying, self._done.profile, source.way
        self.labels, self._source, self._share = [source.digest], source, share

    @property
    def entries(self) -> Hashes:
        """These are the roll's, after this delivery."""
        return self._done.roll.entries

    def marker(self, owner: str, size: float) -> Marker:
        return self._done.markers[owner]

    def fewest_rows(self, size: float) -> int:
        return self.way.survey.rows - max(self._done.withheld.values())

    def stored(self) -> bytes:
        return packed(self.profile, self._done.roll)

    def pooled(self, owner: str) -> tuple[pa.Table, float] | None:
        roll, profile = self._done.roll, self.profile
        fates = roll.fates(owner)
        if roll.moves or len(self._done.entries) > _MOSTLY_EARLIER * np.count_nonzero(fates != UNSETTLED):
            return None
        fates = fates[looked_up(entries_of(roll.reference), roll.entries)[0]]
        had = np.flatnonzero(fates != UNSETTLED)[:CHECK_ROWS]  # The reference is in random order.
        likelihood = Likelihood.of(profile, self.keying.embedding(profile, owner).code)
        before, is_given = profile.reference[:, had], fates[had] == GIVEN
        rows = reference_table(replace(profile, reference=before[:, is_given]))
        return rows, strength_of(likelihood, before, is_given)

    def ledger_fields(self, owner: str) -> dict[str, Any]:
        if isinstance(marker := self._done.markers[owner], Settled):
            own = [str(digest_of(marker.withheld))]
        else:
            own = [owner, self._share.hex(), str(self.keying.digits), *self.way.copy_labels]
        digest = self.keying.secret.derive("delivered", self._source.digest, *own).hex()[:32]
        return {"delivery": self._done.number, "digest": digest}

    def result_fields(self) -> dict[str, Any]:
        identity = self._source.identity
        key = list(identity.columns) if identity.is_key else []
        return {
            "delivery": self._done.number,
            "key": key,
            "unit": list(identity.unit),
            "rows_erased": self._done.erased,
        }
