"""The tables of what a leaker who knows the method achieves, and at what cost."""

from collections.abc import Callable, Iterator
from statistics import mean

from benchmarks.data import TITLES
from benchmarks.informed.trials import ATTACKS
from benchmarks.store import Figures, Results
from benchmarks.wording import Tables, middle, number, table, tally


def tables(results: Results) -> Tables:
    trials = results.under()

    def of(name: str, attack: str) -> list[Figures]:
        return [t for t in trials if (t["table"], t["attack"]) == (name, attack)]

    def grid(figure: Callable[[list[Figures]], str | None]) -> str:
        rows = ([title, *(figure(of(name, attack)) for name in TITLES)] for attack, title in ATTACKS.items())
        return table(["The attack", *TITLES.values()], rows)

    def cheapest() -> Iterator[list[object]]:
        """For each table, the most useful of the attacked tables that gave not even a lead."""
        for name, title in TITLES.items():
            hidden = [t for t in trials if t["table"] == name and t["verdict"] in ("inconclusive", "cleared")]
            if hidden and (released := of(name, "none")):
                best = max(hidden, key=lambda t: t["utility"])
                loss = 1 - best["utility"] / mean(t["utility"] for t in released)
                before = number(mean(t["real_auc"] for t in released))
                yield [title, ATTACKS[best["attack"]], number(loss, ".1%"), before, number(best["real_auc"])]

    cleared, alone = (
        sum(t[k] == "cleared" for t in trials) or "none" for k in ("verdict", "verdict_as_only_recipient")
    )
    return {
        "cheapest": table(["Table", "The attack", "Utility lost", "AUC before", "AUC after"], cheapest()),
        "verdict": grid(lambda own: ", ".join(t["verdict"] for t in own) or None),
        "score": grid(lambda own: middle(t["score"] for t in own)),
        "utility": grid(lambda own: middle((t["utility"] for t in own), ".3f")),
        "auc": grid(lambda own: middle((t["real_auc"] for t in own), ".2f")),
        "tally": f"{tally(trials)} Of the leaks, {cleared} were cleared, and {alone} would have been\n"
        "with the leaker as the only recipient.",
    }
