"""Writes the stored trials into the manual: `python -m benchmarks.pages`.

In a page, whatever stands between `<!-- BENCHMARK.NAME -->` and `<!-- end -->` is replaced by the part NAME
of that benchmark's report. All other text is edited in the page itself.
"""

import re
from pathlib import Path

import click

from benchmarks import (
    ROOT,
    data,
    deliveries,
    few_rows,
    forecasts,
    marking,
    models,
    quality,
    related,
    verdicts,
)
from benchmarks.comparison import report as comparison
from benchmarks.informed import report as informed
from benchmarks.store import RESULTS, Results
from benchmarks.survival import plot
from benchmarks.survival import report as survival
from benchmarks.survival.plan import TRACED_EDITS
from benchmarks.timing import devices
from benchmarks.wording import Tables, count, table, with_footnote

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "results").glob("*.md"))]
PLOT = ROOT / "docs" / "results" / "retraining.svg"
_REPORTS = {
    "comparison": comparison,
    "deliveries": deliveries,
    "devices": devices,
    "few_rows": few_rows,
    "forecasts": forecasts,
    "informed": informed,
    "marking": marking,
    "models": models,
    "quality": quality,
    "related": related,
    "survival": survival,
    "verdicts": verdicts,
}
_PLACE = re.compile(r"^<!-- (\w+\.\w+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def parts(folder: Path = RESULTS) -> Tables:
    reports = {name: module.tables(Results(name, folder)) for name, module in _REPORTS.items()}
    named = {f"{name}.{part}": text for name, report in reports.items() for part, text in report.items()}
    return named | {"all.headlines": _headlines(folder)}


def filled(text: str, tables: Tables) -> str:
    return _PLACE.sub(lambda found: f"<!-- {found[1]} -->\n{tables[found[1]]}\n\n<!-- end -->", text)


def points(folder: Path = RESULTS) -> list[plot.Point]:
    return plot.points_of(Results("survival", folder), Results("informed", folder))


def _headlines(folder: Path) -> str:
    """Each figure adds up the trials of some attacks, over all the tables that had them."""
    few, copies = Results("few_rows", folder), Results("marking", folder)
    findings = survival.findings_of(Results("survival", folder))

    def of_copies(results: Results, part: str, leak: str, members: int = 1) -> str | None:
        trials = (each for name in data.TITLES for each in results.under(f"{part}/{name}/{leak}/"))
        return count(each["named"] == members for each in trials)

    def of_releases(*attacks: str) -> str | None:
        trials = [each for attack in attacks for each in findings.of("default", None, attack)]
        return survival.daggered(survival.named(trials), trials)

    real = {
        "1,000 unedited rows": of_copies(few, "union", "1,000 rows of one"),
        "the copy with light noise added": of_copies(copies, "default", "noise"),
        "the union of five recipients' copies": of_copies(few, "union", "5", 5),
        "half of such a union": count(
            each["named"] for each in copies.under("collusion/half of the union/5/")
        ),
    }
    synthetic = {
        "ten unedited rows": of_copies(few, "release", "10 rows/as given"),
        "the release with noise, a filter or another edit": of_releases(*TRACED_EDITS),
        "the output of trees, TabularARGN or TabDDPM, trained on it": of_releases("trees", "argn", "tabddpm"),
        "the output of SDV's GaussianCopula": of_releases("sdv_copula"),
        "the output of SDV's TVAE": of_releases("sdv_tvae"),
        "the output of SDV's CTGAN": of_releases("sdv_ctgan"),
        "the output of a VAE or a GAN that does not clip": of_releases(
            "ctabgan", "tvae", "sdv_tvae_unclipped", "sdv_ctgan_unclipped"
        ),
    }
    rows = (
        [kind, *row] for kind, leaks in (("Real", real), ("Synthetic", synthetic)) for row in leaks.items()
    )
    return with_footnote(table(["Rows", "The leak was", "Trials that named the owner"], rows, 2))


@click.command()
def main() -> None:
    """Bring the manual's tables and its plot up to date with benchmarks/results."""
    tables = parts()
    for page in PAGES:
        if (text := filled(page.read_text(), tables)) != page.read_text():
            page.write_text(text)
            click.echo(f"Wrote {page.relative_to(ROOT)}.")
    plot.draw(points(), PLOT)


if __name__ == "__main__":
    main()
