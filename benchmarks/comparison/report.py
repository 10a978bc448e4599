"""The baselines' table in the manual, computed from the stored results."""

from collections.abc import Sequence

from benchmarks.attackers import PAPERS
from benchmarks.baselines import BASELINES
from benchmarks.comparison import paper
from benchmarks.comparison.metrics import BaselineFindings
from benchmarks.comparison.plan import CONTROLS, BaselineResult
from benchmarks.data import HOUSE
from benchmarks.protocol import mean_of
from benchmarks.wording import NOT_RUN, number, pair, table


def comparison(results: Sequence[BaselineResult], dataset: str = HOUSE) -> str:
    findings = BaselineFindings(results)

    def traced(trials: Sequence[BaselineResult]) -> str:
        return f"{sum(result.traced for result in trials)} of {len(trials)}" if trials else NOT_RUN

    def row(method: str) -> list[str]:
        trials, cell = findings.of(dataset, method), findings.cell(dataset, method, "tabddpm")
        return [
            BASELINES[method].title,
            number(findings.loss(dataset, method), 3),
            pair(mean_of(r.real_auc for r in trials), mean_of(r.real_auc_unmarked for r in trials)),
            traced(findings.of(dataset, method, "none")),
            traced([result for result in trials if result.attack not in (*CONTROLS, *PAPERS)]),
            f"{cell.traced} of {cell.trials}, {pair(cell.det_auc, cell.tra_auc)}" if cell else NOT_RUN,
            pair(*paper.auc(dataset, method, "tabddpm")),
            f"{sum(result.wrong > 0 for result in trials)} of {len(trials)}",
        ]

    named = ["Named as released", "After edits", "After TabDDPM", "The paper"]
    header = ["Baseline", "Loss of R²", "Told from real", *named, "Trials with a wrong owner"]
    return table(header, (row(method) for method in BASELINES if findings.of(dataset, method)))
