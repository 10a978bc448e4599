"""Makes the report and the manual's page. Every figure in them is computed from the stored results."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from statistics import median
from string import Template
from textwrap import fill

from benchmarks import forecasts
from benchmarks.attackers import ATTACKERS, PAPERS
from benchmarks.comparison import paper, report
from benchmarks.comparison.plan import load as load_baselines
from benchmarks.marking import beside_baselines
from benchmarks.protocol import BYSTANDER, OWNERS, UNMARKED, mean_of
from benchmarks.store import Results
from benchmarks.survival.findings import SurvivalFindings
from benchmarks.survival.plan import FURTHER_TABLES, NEGATIVES, SETTINGS, TABLES, SurvivalResult
from benchmarks.survival.targets import targets
from benchmarks.wording import NOT_RUN, number, pair, table
from ramark_spark.auditing import attacks
from ramark_spark.printable import listed

_TEMPLATE = Path(__file__).with_name("page.md")
_WITH_ENDS = "0.3"
_TITLES = {"default": "Default", "target": "`--target`", "sinusoid-target": "`sinusoid` with `--target`"}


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
        older=_older(results),
        forecasts=forecasts.report(Results("forecasts")),
        baselines=report.comparison(load_baselines(Results("comparison"))),
        marking=beside_baselines(Results("marking")),
    )


def _tables(findings: SurvivalFindings) -> dict[str, str]:
    return {
        "default": _retraining(
            findings, "default", ["none", *(a for a in ATTACKERS if findings.of("default", None, a))]
        ),
        **{
            setting: _retraining(findings, setting, [a for a in ATTACKERS if findings.of(setting, None, a)])
            for setting in ("strong", "extreme")
        },
        "cost": _cost(findings),
        "edits": _edits(findings),
        "sinusoid": _beside_the_paper(findings, "sinusoid", PAPERS),
        "target": _beside_the_paper(findings, "target", ("ctabgan", "tvae")),
    }


def _title(setting: str) -> str:
    return _TITLES.get(setting, f"`{setting}`")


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
    names = [*SETTINGS[setting].tables, *(name for name in FURTHER_TABLES if findings.of(setting, name))]
    rows = (
        [
            ATTACKERS.get(attacker, "None: as released") + " (ours)" * (attacker in (*PAPERS, "copula")),
            *(_outcome(findings.of(setting, name, attacker)) for name in names),
        ]
        for attacker in attackers
    )
    return table(["The leaker's generator", *((TABLES | FURTHER_TABLES)[name] for name in names)], rows)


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


def _beside_the_paper(findings: SurvivalFindings, setting: str, attackers: Iterable[str]) -> str:
    def cells(name: str, attacker: str) -> list[str]:
        ours = _outcome(findings.of(setting, name, attacker))
        if aucs := findings.aucs(setting, name, attacker):
            negatives = min(len(findings.of(setting, name, kind)) for kind in (UNMARKED, BYSTANDER))
            ours += f", {pair(*aucs)} against {negatives}"
        if attacker == "none":
            return [ours, f"utility {paper.MARKED_MLE[name]:.2f}"]
        theirs = pair(*paper.auc(name, "sinusoid", attacker))
        return [ours, f"{theirs}, utility {paper.ATTACKER_MLE[name][attacker]:.2f}"]

    names = SETTINGS[setting].tables
    return table(
        ["After", *(part for name in names for part in (TABLES[name], "The paper"))],
        (
            [PAPERS.get(attacker, "No attack"), *(part for name in names for part in cells(name, attacker))]
            for attacker in ("none", *attackers)
        ),
    )


def _older(results: Sequence[SurvivalResult]) -> str:
    """Name the generators with cells from before the layers of digits and of ends."""
    old = [r for r in results if r.setting == "default" and r.detector < _WITH_ENDS]
    parts = []
    for attack, title in ({"none": "as released"} | ATTACKERS).items():
        if tables := [
            name for key, name in TABLES.items() if any((r.attack, r.table) == (attack, key) for r in old)
        ]:
            parts.append(title if len(tables) == len(TABLES) else f"{title} on {listed(tables)}")
    return fill(f"These cells are of a version that cut no ends: {'; '.join(parts)}.", 125) if parts else ""
