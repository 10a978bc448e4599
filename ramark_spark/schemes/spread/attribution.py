"""Which layers carried each named owner's mark, and how many of the rows are that owner's."""

from dataclasses import replace

import numpy as np

from ramark_spark.profile.keys import Keys
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.score import Scores
from ramark_spark.tracing.scheme import Decision

CARRIED = 3.5
"""A layer carried a mark if it scores this by itself, as an innocent key's does about once in 500 times."""


def attributed(evidence: Evidence, scores: Scores, keys: Keys) -> Decision:
    """Add what is said of the owners who are named. None of it bears on who is."""
    decision, by_view, layout = scores.decision, scores.by_view, evidence.layout
    lasting = [view for view, part in enumerate(evidence.parts) if not any(layer.in_rows for layer in part)]
    alone = {
        layer: views
        for layer in layout.spans
        if (views := [view for view, part in enumerate(evidence.parts) if list(part) == [layer]])
    }
    measures, finders = {}, {}
    for owner in decision.named:
        own = {layer: float(by_view[views, owner].max()) for layer, views in alone.items()}
        best = max(own, key=own.__getitem__)
        if by_view[:, owner].argmax() == len(evidence.parts):  # others' marks hide it in each layer alone
            best = max(own, key=lambda layer: np.linalg.norm(evidence.linear.weights[layout.spans[layer]]))
        carried = [layer for layer, score in own.items() if score >= CARRIED or layer is best]
        material, rows = keys.fetch([owner]).tobytes(), None
        for layer, found in zip(layout.spans, evidence.layers, strict=True):
            if layer in carried and (
                held := found.holding(layout.part(layer, material), len(decision.named) == 1)
            ):
                rows = max(1, round(held.rows))
                if held.finder:
                    finders[owner] = held.finder
        measures[owner] = {"layers": tuple(layer.name for layer in carried), "rows": rows}
    without_rows = by_view[lasting].max(axis=0) if lasting else np.zeros(keys.count)
    has_rows = any(layer.in_rows for layer in layout.spans)
    return replace(decision, measures=measures, finders=finders, lasting=without_rows if has_rows else None)
