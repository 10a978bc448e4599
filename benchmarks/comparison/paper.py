"""The RaMark paper's published figures: its table of retraining attacks."""

from benchmarks.data import HIGGS, HOUSE

_ATTACKERS = ("tabddpm", "tabdiff", "ctabgan", "tvae")

# Det_AUC against each attacker, then Tra_AUC. The paper's own scheme is the product's `sinusoid`.
_AUC = {
    HIGGS: {
        "s2r2w": (0.51, 0.50, 0.51, 0.51, 0.03, 0.01, 0.02, 0.01),
        "tabularmark": (0.51, 0.51, 0.50, 0.51, 0.50, 0.51, 0.51, 0.50),
        "wgtd": (0.51, 0.53, 0.57, 0.55, 0.53, 0.51, 0.50, 0.50),
        "pkf": (0.52, 0.52, 0.51, 0.51, 0.52, 0.53, 0.50, 0.54),
        "tabwak": (0.51, 0.55, 0.53, 0.53, 0.51, 0.51, 0.54, 0.52),
        "muse": (0.50, 0.54, 0.54, 0.53, 0.51, 0.50, 0.53, 0.53),
        "b2mark": (0.60, 0.60, 0.56, 0.57, 0.05, 0.05, 0.03, 0.04),
        "sinusoid": (1.00, 0.98, 0.82, 0.79, 1.00, 0.97, 0.79, 0.78),
    },
    HOUSE: {
        "s2r2w": (0.51, 0.51, 0.52, 0.51, 0.02, 0.01, 0.02, 0.01),
        "tabularmark": (0.50, 0.51, 0.50, 0.51, 0.50, 0.51, 0.50, 0.50),
        "wgtd": (0.50, 0.53, 0.50, 0.50, 0.50, 0.51, 0.50, 0.51),
        "pkf": (0.50, 0.52, 0.51, 0.51, 0.50, 0.50, 0.50, 0.50),
        "tabwak": (0.51, 0.55, 0.53, 0.53, 0.51, 0.51, 0.53, 0.50),
        "muse": (0.50, 0.54, 0.54, 0.53, 0.51, 0.50, 0.52, 0.53),
        "b2mark": (0.59, 0.59, 0.56, 0.56, 0.06, 0.05, 0.04, 0.04),
        "sinusoid": (1.00, 0.98, 0.80, 0.79, 1.00, 0.97, 0.80, 0.79),
    },
}

ATTACKER_MLE = {
    HIGGS: dict(zip(_ATTACKERS, (0.685, 0.680, 0.639, 0.605), strict=True)),
    HOUSE: dict(zip(_ATTACKERS, (0.598, 0.590, 0.481, 0.470), strict=True)),
}
MARKED_MLE = {HIGGS: 0.704, HOUSE: 0.610}


def auc(dataset: str, method: str, attacker: str) -> tuple[float, float] | None:
    """Det_AUC and Tra_AUC, if the paper has them."""
    if (row := _AUC.get(dataset, {}).get(method)) is None:
        return None
    position = _ATTACKERS.index(attacker)
    return row[position], row[len(_ATTACKERS) + position]
