"""Makes the report and the manual's page. Every figure in them is computed from the stored results."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import median
from string import Template
from textwrap import fill

from benchmarks.attackers import ATTACKERS, PAPERS
from benchmarks.comparison import paper, report
from benchmarks.comparison.plan import load as load_baselines
from benchmarks.marking import beside_baselines
from benchmarks.protocol import BYSTANDER, OWNERS, UNMARKED, mean_of
from benchmarks.store import Results
from benchmarks.survival.findings import SurvivalFindings
from benchmarks.survival.plan import NEGATIVES, SETTINGS, TABLES, SurvivalResult
from benchmarks.survival.targets import targets
from benchmarks.wording import NOT_RUN, number, pair, table
from ramark_spark.auditing import attacks

_TEMPLATE = Path(__file__).with_name("page.md")


def summary(results: Sequence[SurvivalResult]) -> str:
    findings = SurvivalFindings(results)
    rows = ([target.line, target.wanted, target.measured, target.status] for target in targets(findings))
    parts = _tables(findings) | {"targets": table(["Line", "Target", "Measured", "Status"], rows)}
    return "\n\n".join(f"## {name.capitalize()}\n\n{text}" for name, text in parts.items())


def manual(results: Sequence[SurvivalResult]) -> str:
    findings = SurvivalFindings(results)
    leaks = [result for result in results if result.attack != UNMARKED]
    return Template(_TEMPLATE.read_text()).substitute(
        _tables(findings),
        owners=" or ".join(f"{count:,}" for count in sorted({r.owners for r in results} or {OWNERS})),
        trials=f"{len(results):,}",
        wrong=sum(result.wrong for result in results),
        cleared=sum(result.cleared for result in leaks),
        leaks=f"{len(leaks):,}",
        shortfalls=_shortfalls(findings),
        baselines=report.comparison(load_baselines(Results("comparison"))),
        marking=beside_baselines(Results("marking")),
    )


def _tables(findings: SurvivalFindings) -> dict[str, str]:
    return {
        "default": _retraining(findings, "default", ["none", *ATTACKERS]),
        **{
            setting: _retraining(findings, setting, [a for a in ATTACKERS if findings.of(setting, None, a)])
            for setting in ("strong", "extreme")
        },
        "cost": _cost(findings),
        "edits": _edits(findings),
        "sinusoid": _sinusoid(findings),
    }


def _title(setting: str) -> str:
    return "Default" if setting == "default" else f"`{setting}`"


def _named(results: Sequence[SurvivalResult]) -> str:
    if not results:
        return NOT_RUN
    leads = sum(result.first_lead and not result.named for result in results)
    return f"{sum(result.named for result in results)}{f'+{leads}' if leads else ''} of {len(results)}"


def _outcome(results: Sequence[SurvivalResult]) -> str:
    if not results:
        return NOT_RUN
    score, utility = median(r.score for r in results), mean_of(r.utility for r in results)
    return f"{_named(results)} ({score:.1f}; {number(utility)})"


def _retraining(findings: SurvivalFindings, setting: str, attackers: Iterable[str]) -> str:
    names = SETTINGS[setting].tables
    rows = (
        [
            ATTACKERS.get(attacker, "None: as released") + " (ours)" * (attacker in (*PAPERS, "copula")),
            *(_outcome(findings.of(setting, name, attacker)) for name in names),
        ]
        for attacker in attackers
    )
    return table(["The leaker's generator", *(TABLES[name] for name in names)], rows)


def _cost(findings: SurvivalFindings) -> str:
    def cell(setting: str, name: str) -> str:
        if not (cost := findings.cost(setting, name)):
            return NOT_RUN if name in SETTINGS[setting].tables else "-"
        error = "" if cost.error is None else f" ± {100 * cost.error:.1f}"
        aucs = ", ".join(pair(*both) for both in cost.real_auc.values())
        return f"{cost.strength:.3g}: {100 * cost.loss:.1f}{error}% ({cost.pairs}); {aucs}"

    rows = ([title, *(cell(setting, name) for setting in SETTINGS)] for name, title in TABLES.items())
    return table(["Table", *map(_title, SETTINGS)], rows)


def _edits(findings: SurvivalFindings) -> str:
    """The levels of one edit share a row, and the tables a cell."""
    found = {result.attack for result in findings.results} - {"none", *NEGATIVES, *ATTACKERS}
    edits = sorted(found, key=attacks.parse)
    settings = [setting for setting in SETTINGS if any(findings.of(setting, None, edit) for edit in edits)]

    def cell(setting: str, levels: list[str]) -> str:
        groups = [findings.of(setting, None, edit) for edit in levels]
        missed = [
            t for name, t in TABLES.items() for g in groups for r in g if r.table == name and not r.named
        ]
        where = f" (missed on {', '.join(dict.fromkeys(missed))})" if missed else ""
        return ", ".join(map(_named, groups)) + where if any(groups) else NOT_RUN

    def rows() -> Iterator[list[str]]:
        for _, kind in groupby(edits, lambda edit: attacks.parse(edit)[0]):
            levels = list(kind)
            words = zip(*(attacks.title(edit).split() for edit in levels), strict=True)
            title = " ".join(", ".join(dict.fromkeys(choices)) for choices in words)
            yield [title, *(cell(setting, levels) for setting in settings)]

    def heading(setting: str) -> str:
        used = {result.table for result in findings.of(setting) if result.attack in found}
        return f"{_title(setting)}, on {', '.join(title for key, title in TABLES.items() if key in used)}"

    return table(["Edit", *map(heading, settings)], rows())


def _sinusoid(findings: SurvivalFindings) -> str:
    def cells(name: str, attacker: str) -> list[str]:
        ours = _outcome(findings.of("sinusoid", name, attacker))
        if aucs := findings.aucs("sinusoid", name, attacker):
            negatives = min(len(findings.of("sinusoid", name, kind)) for kind in (UNMARKED, BYSTANDER))
            ours += f", {pair(*aucs)} against {negatives}"
        if attacker == "none":
            return [ours, f"utility {paper.MARKED_MLE[name]:.2f}"]
        theirs = pair(*paper.auc(name, "sinusoid", attacker))
        return [ours, f"{theirs}, utility {paper.ATTACKER_MLE[name][attacker]:.2f}"]

    names = SETTINGS["sinusoid"].tables
    return table(
        ["`sinusoid` after", *(part for name in names for part in (TABLES[name], "The paper"))],
        (
            [PAPERS.get(attacker, "No attack"), *(part for name in names for part in cells(name, attacker))]
            for attacker in ("none", *PAPERS)
        ),
    )


def _shortfalls(findings: SurvivalFindings) -> str:
    every = list(targets(findings))
    missed = [f"{target.wanted}: {target.measured}." for target in every if target.met is False]
    met, unknown = [t for t in every if t.met], sum(target.met is None for target in every)
    text = (
        f"Of the project's {len(every)} targets, {len(met)} are met ({sum(not t.complete for t in met)} of "
        f"them with a cell under three trials), {unknown} not run, and {len(missed)} missed"
    )
    return fill(f"{text}{':' if missed else '.'} {' '.join(missed)}", 125)
