"""The verdict under `sinusoid`: who is named, who is a lead, and whether the table may be cleared.

A key is tested twice, for its wave and for its narrowing, and its p-value is twice the smaller of the two. A
score is -log10 of that. Every key gets an estimate of it, which only picks the few keys whose p-value is then
proved. Nobody else can be named or be a lead.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ramark_spark.profile.cells import Floats, Indices
from ramark_spark.profile.keys import Keys, Material, decoy_material
from ramark_spark.schemes.sinusoid import chance
from ramark_spark.schemes.sinusoid.chance import Crowd, cap, proved_chance
from ramark_spark.schemes.sinusoid.contrast import ROUGH_ROWS, Contrast, Waves, contrast_of, on_every_row
from ramark_spark.schemes.sinusoid.key import Mapping, directions
from ramark_spark.schemes.sinusoid.narrowing import Narrowing
from ramark_spark.schemes.sinusoid.view import SinusoidView
from ramark_spark.tracing import limits
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import MatchedSuspect
from ramark_spark.tracing.scheme import Decision

SHORTLIST = 512
MOST_PROVED = 32
_KEYS_A_PASS = 8192


@dataclass(frozen=True)
class WaveEvidence:
    """All that is known of a suspect before any owner's key is looked at."""

    matched: MatchedSuspect
    mapping: Mapping
    exhaustive: bool = False

    @cached_property
    def view(self) -> SinusoidView:
        return SinusoidView(self.matched, self.mapping)

    @cached_property
    def _sampled(self) -> Contrast:
        return contrast_of(self.view)

    @cached_property
    def rough(self) -> Contrast:
        return self._sampled.on_fewer_rows(ROUGH_ROWS)

    @cached_property
    def close(self) -> Waves:
        is_sampled = np.count_nonzero(self._sampled.weights > 0) < self.matched.rows
        return on_every_row(self.view, self._sampled) if self.exhaustive and is_sampled else self._sampled

    @cached_property
    def narrowing(self) -> Narrowing:
        return Narrowing.of(self.view)

    @cached_property
    def _decoys(self) -> Floats:
        return directions(decoy_material(chance.DRAWS // 4, self.matched.aligned.profile.frame.key_bytes))[0]

    @cached_property
    def crowd(self) -> Crowd:
        return Crowd.drawn(self._decoys, self.rough, self.close)[0]

    @cached_property
    def rough_crowd(self) -> Crowd:
        lengths = np.linalg.norm(self.rough(self._decoys[: chance.STRATUM]), axis=1)
        return Crowd(lengths, np.full(len(lengths), 1 / len(lengths)), self._decoys.shape[1] - 1)

    def measure(self, material: Material) -> Floats:
        """Return each key's S and |m|: shape (2, keys)."""
        e_u, e_v = directions(material)
        m = np.concatenate(
            [self.close(e) for e in np.split(e_u, range(_KEYS_A_PASS, len(e_u), _KEYS_A_PASS))]
        )
        return np.stack([np.einsum("kd,kd->k", e_v, m), np.linalg.norm(m, axis=1)])

    def estimate(self, agreement: Floats, lengths: Floats) -> Floats:
        """The wave's p-values that proofs would probably give."""
        own = cap(agreement / lengths.clip(1e-150), self.crowd.dimensions) / chance.DRAWS
        return np.asarray(self.crowd.interpolated(agreement) + own)

    def proved_score(self, key: Material) -> float:
        return float(_score(proved_chance(key, self.rough, self.close), self.narrowing.proved_chance(key)))


def _score(wave: Floats | float, narrowing: Floats | float) -> Floats:
    """Combine the two tests' p-values into a score, by the union bound."""
    return np.asarray(np.log10(1 / (2 * np.minimum(wave, narrowing)).clip(max=1)))


def decide_sinusoid(evidence: WaveEvidence, keys: Keys, budget: Budget, weakest: float) -> Decision:
    view, log10_rate = evidence.view, math.log10(budget.false_alarm)
    threshold, for_others = (
        math.log10(tests) - log10_rate for tests in (budget.tests_of_recipient, budget.tests_of_other)
    )
    if len(view.places) < 2 or keys.count == 0:
        return Decision(np.zeros(keys.count), {}, threshold, for_others, _missing_columns(view))

    recipients = np.array(budget.among(keys.count), np.intp)
    scores, agreement = _estimates(evidence, keys, recipients)
    to_name = budget.log10_tests(keys.count) - log10_rate
    to_lead = math.log10(budget.tests_of_lead / budget.lead_rate)
    needed = to_name.copy()
    needed[recipients] = np.minimum(needed[recipients], to_lead)

    passing = np.flatnonzero(scores >= needed)
    proved = passing[np.argsort(-scores[passing], kind="stable")[:MOST_PROVED]]
    for i, key in zip(proved, keys.fetch(proved), strict=True):
        scores[i] = evidence.proved_score(key)
    named = {int(i): float(to_name[i] + log10_rate - scores[i]) for i in proved if scores[i] >= to_name[i]}
    leads = {
        int(i): math.log10(budget.tests_of_lead) - float(scores[i])
        for i in np.intersect1d(proved, recipients)
        if i not in named and scores[i] >= to_lead
    }

    doubt, expected, pictures, signals = None, None, {}, {}
    if named:
        signals = dict(zip(named, view.signals(keys.fetch(list(named))), strict=True))
        pictures = signals[max(named, key=lambda i: scores[i])].pictures()
    else:
        expected = _forecast(evidence, weakest)
        doubt = _doubt(evidence, keys.fetch(recipients), agreement[recipients], weakest, expected - threshold)
        if len(passing):
            doubt = (
                "the table agrees with an owner's sinusoid more than is usual, though too little to name "
                f"anyone; {doubt or 'more of its rows or columns would settle it'}"
            )
    return Decision(
        scores, named, threshold, for_others, doubt, [*evidence.matched.row_edits, *view.edit_model.edits],
        pictures, leads, expected_score=expected,
        measures={i: signal.measures() for i, signal in signals.items()},
    )  # fmt: skip


def _estimates(evidence: WaveEvidence, keys: Keys, recipients: Indices) -> tuple[Floats, Floats]:
    """Every key's estimated score, and its S. Only the likeliest keys get more than a rough look."""
    narrowing = evidence.narrowing
    if evidence.exhaustive or keys.count <= SHORTLIST:
        agreement, lengths, levels = keys.scores(lambda m: np.vstack([evidence.measure(m), narrowing(m)]))
        return _score(evidence.estimate(agreement, lengths), narrowing.interpolated(levels)), agreement
    engine = evidence.matched.suspect
    agreement, levels = keys.scores(
        lambda material: np.stack(
            [engine.score_keys(evidence.rough.agreement, material), narrowing(material)]
        )
    )
    # A rough look at a crowd of so few shows no chance below one in its size.
    chances = evidence.rough_crowd.interpolated(agreement).clip(1 / chance.STRATUM)
    best = (among[np.argsort(-agreement[among])[:SHORTLIST]] for among in (np.arange(keys.count), recipients))
    shortlist = np.union1d(*best)
    agreement[shortlist], lengths = evidence.measure(keys.fetch(shortlist))
    chances[shortlist] = evidence.estimate(agreement[shortlist], lengths)
    return _score(chances, narrowing.interpolated(levels)), agreement


def _forecast(evidence: WaveEvidence, weakest: float) -> float:
    """The score of the weakest release's wave, were it added to this table's noise."""
    signal, crowd = np.array([limits.size_of_a_sinusoid(weakest)]), evidence.crowd
    length = np.sqrt(signal**2 + crowd.weights @ crowd.lengths**2)
    return float(_score(evidence.estimate(signal, length), 1.0)[0])


def _missing_columns(view: SinusoidView) -> str | None:
    wanted = len(view.matched.aligned.profile.frame.columns)
    if len(view.places) == wanted:
        return None
    return f"too few columns: the table has {len(view.places)} of the {wanted} that carry a sinusoid"


def _doubt(
    evidence: WaveEvidence, recipients: Material, agreement: Floats, weakest: float, margin: float
) -> str | None:
    """Why a table in which no sinusoid was found may still come from a release."""
    view, crowd = evidence.view, evidence.crowd
    if missing := _missing_columns(view):
        return missing
    if edits := view.edit_model.edits:
        return f"the table seems edited ({edits[0]}), and a sinusoid may not survive that"
    if margin < limits.HEADROOM_OF_A_SINUSOID:
        return (
            f"too few rows or columns, or too much noise: with {evidence.matched.rows:,} rows and "
            f"{len(view.places)} continuous columns, a sinusoid might not show; more of the table would help"
        )
    if count := len(recipients):
        # However a pool is shared, its members' S add up to one release's.
        noise = math.sqrt(crowd.weights @ crowd.lengths**2 / crowd.dimensions)
        together = agreement.sum() / (noise * math.sqrt(count) + 1e-150)
        if limits.size_of_a_sinusoid(weakest) < noise * math.sqrt(min(count, limits.POOL)) * (
            together + limits.POOL_EXCLUDED_BY
        ):
            return "a pool of many recipients' copies cannot be ruled out; more of the table would help"
    return view.erasure(recipients, limits.size_of_a_sinusoid(weakest))
