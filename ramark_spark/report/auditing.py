"""The report of an audit."""

import math

from ramark_spark.auditing.privacy import LIMIT, Privacy
from ramark_spark.auditing.result import AuditResult, Utility, fidelity_rows
from ramark_spark.printable import counted
from ramark_spark.report.charts import meter
from ramark_spark.report.markup import Content, Html, banner, bullets, facts, name, section, table, tag
from ramark_spark.report.wording import one_in


def audit_report(result: AuditResult, command: str | None) -> list[Content]:
    return [
        _banner(result),
        _meaning(result),
        _survival(result),
        _utility(result.utility) if result.utility else None,
        _fidelity(result),
        _privacy(result.privacy) if result.privacy else None,
        _closeness(result),
        section("Notes", bullets(*map(name, result.notes))) if result.notes else None,
        section(
            "How to repeat this",
            facts(
                (
                    "Data set",
                    [
                        name(result.dataset),
                        " ",
                        tag("code", result.dataset_id) if result.dataset_id else None,
                    ],
                ),
                ("Seed", str(result.seed)),
                ("Accepted false-alarm rate", one_in(math.log10(result.false_alarm))),
            ),
            tag("pre", tag("code", command)) if command else None,
        ),
    ]


def _banner(result: AuditResult) -> Html:
    traced, trials = sum(entry.traced for entry in result.survival), len(result.survival)
    wrong = sum(entry.wrong_owners for entry in result.survival)
    tiles: list[tuple[str, Content]] = [
        ("Innocent owners named", f"{wrong:,}"),
        ("Owners tested", f"{result.owners:,}"),
    ]
    if utility := result.utility:
        tiles.append(
            (f"Change in {_metric(utility)} from the mark", f"{utility.marked - utility.unmarked:+.3f}")
        )
    return banner(
        "alert" if wrong or not traced else "clear" if traced == trials else "doubt",
        "Audit",
        f"The leaker was traced in {traced} of {counted(trials, 'trial')}",
        [
            f"Rehearsed releases of {result.rows:,} rows of ",
            name(result.dataset),
            f", with the {result.scheme} mark at strength {result.strength:g}.",
        ],
        *tiles,
    )


def _metric(utility: Utility) -> str:
    return utility.metric.replace("^2", "²")


def _meaning(result: AuditResult) -> Html:
    missed = [entry.title for entry in result.survival if not entry.traced]
    shows = bullets(
        "What the mark costs on this data set, and which edits it survives at this size and strength.",
        ["A leak would not have been traced in these cases: ", name("; ".join(missed)), "."]
        if missed
        else None,
    )
    does_not = bullets(
        "That the mark survives other attacks, or these in combination. Each was tried once.",
        "That the released rows are private. Distances can reveal copying, but guarantee nothing.",
    )
    return tag("div.pair", section("What this shows", shows), section("What it does not prove", does_not))


def _survival(result: AuditResult) -> Html:
    values = [value for entry in result.survival for value in (entry.score, entry.threshold or 0.0)]
    highest = 1.02 * max([1.0, *filter(math.isfinite, values)])
    rows: list[list[Content]] = [
        [
            [
                name(entry.title),
                "" if entry.utility is None else f" (the copy's utility is {entry.utility:.3f})",
            ],
            [
                tag("strong.good", "traced") if entry.traced else tag("strong.bad", "missed"),
                f" {entry.carried_by}" if entry.layers else None,
                tag("strong.bad", f", {entry.wrong_owners} wrongly named") if entry.wrong_owners else None,
            ],
            f"{entry.score:.1f}"
            + ("" if entry.threshold is None else f"\xa0(needs\xa0{entry.threshold:.1f})"),
            meter(entry.score, entry.threshold, highest, "good" if entry.traced else "mark"),
        ]
        for entry in result.survival
    ]
    return section("What the mark survives", table(["The leak", "Outcome", "Score", "Margin"], rows))


def _utility(utility: Utility) -> Html:
    rows: list[list[Content]] = [
        ["Real rows", f"{utility.real:.3f}", None, None],
        ["Unmarked rows", f"{utility.unmarked:.3f}", None, None],
    ]
    rows += [
        [
            f"Marked at strength {trial.strength:g}",
            f"{trial.utility:.3f}",
            f"{trial.loss:.3f}" + ("" if trial.loss_error is None else f" ± {trial.loss_error:.3f}"),
            tag("strong.good", "yes") if trial.within_budget else tag("strong.bad", "no"),
        ]
        for trial in utility.strengths
    ]
    strongest = utility.strongest_within_budget
    advice = (
        f"No strength that was tried loses less than the budget of {utility.budget:g}."
        if strongest is None
        else f"The strongest mark within the budget of {utility.budget:g} has strength {strongest:g}."
    )
    return section(
        "What the mark costs",
        tag(
            "p",
            "CatBoost learned to predict ",
            name(utility.target),
            f" and was scored on real rows. {advice}",
        ),
        table(["Trained on", _metric(utility), "Loss", "Within budget"], rows),
    )


def _fidelity(result: AuditResult) -> Html:
    rows = fidelity_rows(result)
    return section("Likeness to the real table", _comparison(["Measure", "Unmarked", "Marked"], *rows))


def _privacy(privacy: Privacy) -> Html:
    return section(
        "Does it give people away?",
        tag("p", tag("strong.bad" if privacy.concerns else "strong.good", privacy.verdict)),
        bullets(*privacy.findings()),
        tag("p.note", LIMIT),
    )


def _closeness(result: AuditResult) -> Html:
    near = result.closeness
    return section(
        "Closeness to the private rows",
        _comparison(
            ["Measure", f"{near.compared_with.capitalize()} rows", "Released rows"],
            ("Median distance to the nearest private row", near.real_median_distance, near.median_distance),
            ("5th percentile of that distance", near.real_low_distance, near.low_distance),
            ("Share of exact copies", near.real_copies, near.copies),
            ("Share nearer to private rows than to the holdout", 0.5, near.nearer_to_private),
        ),
        tag("p.note", "Released rows that lie much nearer than real ones do suggest that the model copies.")
        if result.dataset_id
        else None,
    )


def _comparison(header: list[str], *rows: tuple[str, float | None, float | None]) -> Html:
    return table(
        header, [[what, f"{a:.3f}", f"{b:.3f}"] for what, a, b in rows if a is not None and b is not None]
    )
