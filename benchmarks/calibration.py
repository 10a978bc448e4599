"""How often innocent owners are named or listed, or a table is said to derive, over fresh secrets."""

from collections import Counter
from functools import partial

import numpy as np

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.profile.keys import Keys, Secret
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.sinusoid import verdict as sinusoid
from ramark_spark.schemes.spread.bound import threshold_for
from ramark_spark.schemes.spread.clearing import decide_spread
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.score import score_keys
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import match_all


def false_findings(table, profile, guilty, *, secrets, rates, owners=200, recipients=20, scheme="spread"):
    """For each rate, how many of the secrets give a false name, lead or derived finding.

    `guilty` is the key material of the owners whose rows are in the table, or None. They are recipients
    under every secret, so that joint decoding has them to cancel; all other keys are the secret's own.
    """
    (_, matched), *_ = match_all(LocalSuspect(open_table(table)), [profile], lambda each: each)[0]
    kind, names = scheme_named(scheme), [str(owner) for owner in range(owners)]
    if scheme == "spread":
        decide = partial(decide_spread, Evidence.of(matched))
    else:
        decide = partial(sinusoid.decide_sinusoid, sinusoid.WaveEvidence(matched, kind.mapping))
    counts = {rate: Counter(names=0, leads=0, derived=0) for rate in rates}
    for number in range(secrets):
        keys = kind.keys(profile, Secret(b"fresh %d" % number), "calibration", names)
        fresh = keys.fetch(range(owners))
        material = fresh if guilty is None else np.concatenate([guilty, fresh[len(guilty) :]])
        first, derived = 0 if guilty is None else len(guilty), None
        for rate, count in counts.items():
            budget = Budget(rate, owners, tuple(range(recipients)))
            decision = decide(Keys.given(material), budget, 1.0)
            if derived is None and scheme == "spread":  # it is false only if no recipient is guilty
                derived = (decide(keys, budget, 1.0) if first else decision).derived_log10_p
            count["names"] += any(i >= first for i in decision.named)
            # A recipient who is named would otherwise have been a lead.
            count["leads"] += any(first <= i < recipients for i in decision.leads | decision.named)
            count["derived"] += bool(derived is not None and derived <= np.log10(rate))
    return counts


def false_names_by_layer(table, profile, *, secrets, rates):
    """For each rate, how many secrets name a lone innocent owner: in all, and by each layer's own p-value."""
    (_, matched), *_ = match_all(LocalSuspect(open_table(table)), [profile], lambda each: each)[0]
    evidence, kind = Evidence.of(matched), scheme_named("spread")
    fresh = (kind.keys(profile, Secret(b"fresh %d" % n), "calibration", ["owner"]) for n in range(secrets))
    keys = Keys.given(np.concatenate([each.fetch([0]) for each in fresh]))
    counts = {}
    for rate in rates:
        # With one owner in the budget, each key is a trial of its own.
        scores = score_keys(evidence.views, evidence.linear, keys, Budget(rate, 1))
        passed = (scores.by_view >= threshold_for(rate, 1)).sum(axis=1).tolist()
        counts[str(rate)] = own = {"named": len(scores.decision.named)}
        for part, count in zip(evidence.parts, passed, strict=False):
            if any(layer.in_rows for layer in part):
                label = "together" if len(part) > 1 else next(iter(part)).name
                own[label] = max(own.get(label, 0), count)
    return counts
