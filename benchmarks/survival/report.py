"""The tables of what a release survives and costs. They hold whichever trials are stored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

from benchmarks import data
from benchmarks.attackers import ATTACKERS, PAPERS
from benchmarks.comparison import paper
from benchmarks.protocol import BYSTANDER, UNMARKED, mean_of
from benchmarks.store import Results
from benchmarks.survival.findings import SurvivalFindings
from benchmarks.survival.plan import NEGATIVES, SETTINGS, SurvivalResult, reported
from benchmarks.wording import (
    DAGGER,
    EARLIER,
    Tables,
    count,
    middle,
    number,
    paragraphs,
    table,
    with_footnote,
)
from ramark_spark.auditing import attacks

Trials = Sequence[SurvivalResult]
Figure = Callable[[Trials], str | None]

GENERATORS = {"none": "None: as released"} | {
    name: title + " (ours)" * (name in (*PAPERS, "copula")) for name, title in ATTACKERS.items()
}
_MARKS = {
    "default": "default",
    "strong": "`strong`",
    "extreme": "`extreme`",
    "target": "`--target`",
    "sinusoid": "`sinusoid`",
    "sinusoid-target": "`sinusoid` with `--target`",
}


def findings_of(results: Results) -> SurvivalFindings:
    return SurvivalFindings(list(reported(results).values()))


def tables(results: Results) -> Tables:
    findings = findings_of(results)
    default = {(title,): ("default", name) for name, title in GENERATORS.items()}
    stronger = {
        (_MARKS[s], ATTACKERS[name]): (s, name) for s, name in product(("strong", "extreme"), ATTACKERS)
    }
    edits = {r.attack for r in findings.of("default")} - {*GENERATORS, *NEGATIVES}
    edited = {(attacks.title(edit),): ("default", edit) for edit in sorted(edits, key=attacks.parse)}
    with_leads = {
        label: key
        for label, key in default.items()
        if any(r.first_lead and not r.named for r in findings.of(key[0], None, key[1]))
    }
    generator, both = ["The leaker's generator"], ["Strength", "The leaker's generator"]
    return {
        "named": _grid(findings, generator, default, named),
        "leads": _grid(findings, generator, with_leads, _named_or_first),
        "score": _grid(findings, generator, default, _score),
        "utility": _grid(findings, generator, default, _utility),
        "stronger": _grid(findings, both, stronger, named),
        "stronger_score": _grid(findings, both, stronger, _score),
        "edits": _grid(findings, ["The edit"], edited, named),
        "cost": _cost(findings),
        "paper": _beside_the_paper(findings),
        "tally": _tally(findings.results),
    }


def named(trials: Trials) -> str | None:
    return count(r.named for r in trials)


def daggered(cell: str | None, trials: Trials) -> str | None:
    return cell and cell + f" {DAGGER}" * any(r.is_earlier for r in trials)


def _named_or_first(trials: Trials) -> str | None:
    return count(r.named or r.first_lead for r in trials)


def _score(trials: Trials) -> str | None:
    return middle(r.score for r in trials)


def _utility(trials: Trials) -> str | None:
    return number(mean_of(r.utility for r in trials))


def _dated(text: str, trials: Trials) -> str:
    """If every trial is of an earlier version, one sentence stands for all the daggers."""
    if trials and all(r.is_earlier for r in trials):
        return paragraphs(text.replace(f" {DAGGER}", ""), f"These trials {EARLIER}")
    return with_footnote(text)


def _grid(
    findings: SurvivalFindings,
    labels: list[str],
    rows: Mapping[tuple[str, ...], tuple[str, str]],
    figure: Figure,
) -> str:
    """A row for each setting and attack, and a column for each table."""
    cells = {
        label: [findings.of(setting, name, attack) for name in data.TITLES]
        for label, (setting, attack) in rows.items()
    }
    lines = ([*label, *(daggered(figure(each), each) for each in row)] for label, row in cells.items())
    shown = [r for row in cells.values() for each in row for r in each]
    return _dated(table([*labels, *data.TITLES.values()], lines, len(labels)), shown)


def _cost(findings: SurvivalFindings) -> str:
    def rows() -> Iterator[list[object]]:
        for (setting, mark), (name, title) in product(_MARKS.items(), data.TITLES.items()):
            if cost := findings.cost(setting, name):
                yield [
                    mark, daggered(title, findings.of(setting, name, "none")), f"{cost.strength:.3g}",
                    cost.pairs, number(cost.loss, ".1%"), number(cost.error, ".1%"),
                    number(cost.added_auc, "+.2f"),
                ]  # fmt: skip

    header = ["Mark", "Table", "Strength", "Pairs", "Utility lost", "Its standard error", "AUC added"]
    return _dated(table(header, rows()), [r for r in findings.results if r.attack == "none"])


def _beside_the_paper(findings: SurvivalFindings) -> str:
    rows, shown = [], []
    for setting in ("sinusoid", "sinusoid-target", "target"):
        for name, attack in product(SETTINGS[setting].tables, GENERATORS):
            if not (trials := findings.of(setting, name, attack)):
                continue
            det, tra = findings.aucs(setting, name, attack)
            theirs = paper.auc(name, "sinusoid", attack) if attack in PAPERS else (None, None)
            utility = paper.MARKED_MLE[name] if attack == "none" else paper.ATTACKER_MLE[name].get(attack)
            negatives = min(len(findings.of(setting, name, kind)) for kind in (UNMARKED, BYSTANDER))
            shown += trials
            rows.append([
                _MARKS[setting], data.TITLES[name], ATTACKERS.get(attack, "no attack"),
                daggered(named(trials), trials), negatives or None,
                *map(number, (det, theirs[0], tra, theirs[1])), _utility(trials), number(utility),
            ])  # fmt: skip
    pairs = (heading for each in ("Det", "Tra", "Utility") for heading in (each, f"{each} in the paper"))
    return _dated(table(["Mark", "Table", "After", "Named", "Negatives", *pairs], rows, 3), shown)


def _tally(trials: Trials) -> str:
    leaks = [r for r in trials if r.attack != UNMARKED]
    wrong, cleared = sum(r.wrong > 0 for r in trials), sum(r.cleared for r in leaks)
    return (
        f"An innocent owner was named in {wrong or 'none'} of the {len(trials):,} traces, "
        f"and {cleared or 'none'} of the {len(leaks):,} leaks were cleared."
    )
