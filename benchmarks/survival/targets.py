"""The targets that the default and `sinusoid` are held to."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from benchmarks.attackers import ATTACKERS, PAPERS
from benchmarks.comparison import paper
from benchmarks.data import HOUSE
from benchmarks.protocol import UNMARKED
from benchmarks.survival.findings import MOST_LOSS, SurvivalFindings
from benchmarks.survival.plan import SETTINGS, TABLES, TRACED_EDITS, SurvivalResult
from benchmarks.wording import NOT_RUN, pair

FEWEST_TRIALS = 3
_NAMED = dict.fromkeys(("tabddpm", "argn", "trees", "copula"), 0.9) | {
    "sdv_copula": 0.8,
    "sdv_tvae": 0.6,
    "sdv_ctgan": 0.7,
}
"""The owner should be named in this share of the trials after each generator."""


@dataclass(frozen=True)
class SurvivalTarget:
    line: int
    """0 safety, 1 the budget, 2 faithful attackers, 3 lossy attackers, 4 `sinusoid`, 5 edits."""
    wanted: str
    measured: str
    met: bool | None
    """None if it was not measured."""
    complete: bool = True
    """Whether every cell has enough trials."""

    @property
    def status(self) -> str:
        if self.met is None:
            return NOT_RUN
        return ("met" if self.met else "missed") + ("" if self.complete else ", on too few trials")


def targets(findings: SurvivalFindings) -> Iterator[SurvivalTarget]:
    def share(
        line: int,
        wanted: str,
        least: float,
        cells: Sequence[list[SurvivalResult]],
        counts: Callable[[SurvivalResult], bool],
    ) -> SurvivalTarget:
        """Over all the cells together; the tables that fall short by themselves are named."""
        results = [result for cell in cells for result in cell]
        if not results:
            return SurvivalTarget(line, wanted, NOT_RUN, None)
        parts = {title: [counts(r) for r in results if r.table == table] for table, title in TABLES.items()}
        short = [f"{title} {sum(p)} of {len(p)}" for title, p in parts.items() if sum(p) < least * len(p)]
        passed = sum(map(counts, results))
        measured = f"{passed} of {len(results)}" + (f" ({', '.join(short)})" if short else "")
        enough = all(len(cell) >= FEWEST_TRIALS for cell in cells)
        return SurvivalTarget(line, wanted, measured, passed >= least * len(results) - 1e-9, enough)

    def cells(attack: str, setting: str = "default") -> list[list[SurvivalResult]]:
        return [findings.of(setting, table, attack) for table in SETTINGS[setting].tables]

    leaks = [result for result in findings.results if result.attack != UNMARKED]
    yield share(0, "No wrong owner is named", 1, [list(findings.results)], lambda r: not r.wrong)
    yield share(0, "No leak is cleared", 1, [leaks], lambda r: not r.cleared)
    yield from _budgets(findings, "default")
    for name, least in _NAMED.items():
        wanted = f"Named in {least:.0%} after {ATTACKERS[name]}"
        yield share(2 if least == 0.9 else 3, wanted, least, cells(name), lambda r: r.named)
    for name in ("sdv_copula", "sdv_tvae", "sdv_ctgan", "ctabgan"):
        wanted = f"Named or first lead in 90% after {ATTACKERS[name]}"
        yield share(3, wanted, 0.9, cells(name), lambda r: r.named or r.first_lead)
    yield from _budgets(findings, "sinusoid")
    wanted = "`sinusoid` named as released, under a proved bound"
    yield share(4, wanted, 1, cells("none", "sinusoid"), lambda r: r.named and r.bound == "proved")
    wanted = "`sinusoid` named in 80% after TabDDPM"
    yield share(4, wanted, 0.8, cells("tabddpm", "sinusoid"), lambda r: r.named)
    yield from _papers_aucs(findings, "sinusoid", PAPERS)
    for setting in ("target", "sinusoid-target"):
        yield from _budgets(findings, setting)
    yield from _papers_aucs(findings, "target", ("ctabgan", "tvae"))
    edited = [findings.of("default", HOUSE, edit) for edit in TRACED_EDITS]
    yield share(
        5, "Named on House-16H after each edit that 0.1.0 always traced", 1, edited, lambda r: r.named
    )


def _budgets(findings: SurvivalFindings, setting: str) -> Iterator[SurvivalTarget]:
    """Any other setting than the default is held to the paper's budget, which has only the loss."""
    for table in SETTINGS[setting].tables:
        line, subject = (1, "The default") if setting == "default" else (4, f"`{setting}`")
        wanted = f"{subject} within its budget on {TABLES[table]}"
        if cost := findings.cost(setting, table):
            met = cost.within_budget if setting == "default" else cost.loss <= MOST_LOSS
            measured = f"loss {cost.loss:.2%}, AUC {cost.added_auc:+.3f}"
            yield SurvivalTarget(line, wanted, measured, met, cost.pairs >= FEWEST_TRIALS)
        else:
            yield SurvivalTarget(line, wanted, NOT_RUN, None)


def _papers_aucs(
    findings: SurvivalFindings, setting: str, attackers: Iterable[str]
) -> Iterator[SurvivalTarget]:
    for table in SETTINGS[setting].tables:
        for attacker in attackers:
            name = PAPERS[attacker]
            theirs, ours = paper.auc(table, "sinusoid", attacker), findings.aucs(setting, table, attacker)
            yield SurvivalTarget(
                4,
                f"`{setting}` reaches the paper's {pair(*theirs)} after {name} on {TABLES[table]}",
                pair(*ours) if ours else NOT_RUN,
                ours and all(round(a, 2) >= b for a, b in zip(ours, theirs, strict=True)),
                len(findings.of(setting, table, attacker)) >= FEWEST_TRIALS,
            )
