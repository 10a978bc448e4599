"""The report of a trace, or of a test against one key."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ramark_spark.printable import counted
from ramark_spark.report import pictures
from ramark_spark.report.markup import (
    Content,
    Html,
    banner,
    bullets,
    facts,
    join,
    name,
    names,
    section,
    table,
    tag,
)
from ramark_spark.report.wording import one_in
from ramark_spark.results import Finding, Match, TraceResult, from_deliveries, how_carried, keys_of
from ramark_spark.schemes.sinusoid.paper.algorithm1 import Detection

Releases = Sequence[Mapping[str, Any]]

_MOST_IN_HEADLINE = 3
_MATCHED_BY = {"name": "its name", "content": "its values", "given": "the examiner's instruction"}
_PREMISE = (
    "It assumes that the keys stayed secret, and that the table owes nothing to an innocent owner's copy, "
    "not even which rows it has. A list of ids that an owner sent back can carry their mark elsewhere."
)


def trace_report(result: TraceResult, releases: Releases | None, command: str | None) -> list[Content]:
    """Return the sections of a trace's report. `releases` has the named owners', if the ledger is at hand."""
    findings = [finding for finding in result.findings if finding.decisive]
    return [
        _banner(result),
        _meaning_for_a_model(result) if result.target else _meaning(result),
        _leads(result) if result.leads else None,
        _inherited(result) if result.inherited else None,
        _gaps(result) if result.registry_damage or result.unread_parts else None,
        _releases(result, releases) if result.matches else None,
        _evidence(result, findings) if findings else None,
        _reading(findings, bool(result.matches)) if findings and not result.target else None,
        _record(result, command),
    ]


def _owners(result: TraceResult) -> list[str]:
    return list(dict.fromkeys(match.owner for match in result.matches))


def _banner(result: TraceResult) -> Html:
    subject: Content = [name(result.table), "" if result.version is None else f", version {result.version}"]
    tiles: list[tuple[str, Content]] = [
        ("Owners tested", f"{result.owners_tested:,}"),
        ("Answers examined" if result.target else "Rows examined", f"{result.rows:,}"),
    ]
    if result.verdict == "no_match":
        return banner("clear", "No match", "No owner's mark was found in this table", subject, *tiles)
    if result.verdict == "inconclusive":
        headline: Content = f"This {'model' if result.target else 'table'} can be neither traced nor cleared"
        if result.derived:
            headline = "This table derives from a release, but nobody can be named"
        return banner("doubt", "Inconclusive", headline, subject, *tiles)
    owners, weakest = _owners(result), max(result.matches, key=lambda match: match.log10_p)
    who = names(owners) if len(owners) <= _MOST_IN_HEADLINE else f"{len(owners):,} owners"
    proved = all(match.bound == "proved" for match in result.matches)
    chance: Content = [tag("small", "at most " if proved else "estimated at "), one_in(weakest.log10_p)]
    headline = [f"This table carries the mark{'s' * (len(owners) > 1)} of ", who]
    if result.target:
        headline = ["This model was trained on the rows of ", who]
    return banner("alert", "Match", headline, subject, ("Chance of a false accusation", chance), *tiles)


def _meaning(result: TraceResult) -> Html:
    shows: list[Content]
    if result.verdict == "match":
        shows = [_shown_by(match, result.owners_tested) for match in result.matches]
        does_not = [
            "Who passed the data on, when, or whether they were allowed to. Anyone who obtained that copy "
            "could have.",
            "That the provider did not make this table. Whoever holds the secret, or an owner's exported "
            "key, can produce the same mark.",
            "That nobody else contributed. A small share of another owner's rows can go unnoticed.",
        ]
    elif result.verdict == "no_match":
        shows = [
            "The table has enough rows, columns and detail for the weakest release's mark to have shown, and "
            "no owner stands out."
        ]
        does_not = [
            "That the table owes nothing to a release. A small share of released rows among many unmarked "
            "ones can go unnoticed, and someone who has unmarked data can cancel a mark.",
            "Anything about owners who were not tested, or about tables that were handed out unmarked.",
        ]
    else:
        reason = result.reason or "no reason was recorded"
        shows = [["The test could not decide. ", name(reason[0].upper() + reason[1:]), "."]]
        does_not = [
            "That any owner is involved. Nobody is named.",
            "That the table is unmarked. A fuller copy, with more rows or columns, may still trace.",
        ]
        if result.derived and result.derived_log10_p is not None:
            shows = [
                ["Nobody is named. ", name(reason[0].upper() + reason[1:]), "."],
                [
                    "The chance that a table which owes nothing to the recipients' copies would agree with "
                    "their marks this well is at most ",
                    one_in(result.derived_log10_p),
                    ".",
                ],
            ]
            does_not = ["That any particular recipient is involved, or how many are."]
    return tag(
        "div.pair",
        section("What this shows", bullets(*shows)),
        section("What it does not prove", bullets(*does_not)),
    )


def _meaning_for_a_model(result: TraceResult) -> Html:
    reason = result.reason or ""
    shows: list[Content] = [
        [
            [
                "The model predicts ",
                name(str(result.target)),
                " better for the rows of “",
                name(match.dataset),
            ],
            ["” that went to ", tag("strong", name(match.owner)), " than for like rows that did not. "],
            "The chance of naming any innocent owner on evidence this strong is at most ",
            [one_in(match.log10_p), ". This is a proved bound. It assumes that the secret stayed secret, "],
            "and that the model owes nothing to an innocent owner's copy.",
        ]
        for match in result.matches
    ] or [["Nobody is named. ", name(reason[:1].upper() + reason[1:]), "."]]
    does_not = [
        "Who trained the model, or whether they were allowed to. Anyone who obtained that copy could have.",
        "That the answers came from the model. Keep a record of how they were obtained.",
    ]
    does_not = does_not if result.matches else ["That the model was not trained on a recipient's copy."]
    return tag(
        "div.pair",
        section("What this shows", bullets(*shows)),
        section("What it does not prove", bullets(*does_not)),
    )


def _shown_by(match: Match, owners: int) -> Content:
    anyone = "an innocent owner" if owners == 1 else f"any innocent owner among the {owners:,}"
    kind = (
        "This is a proved bound."
        if match.bound == "proved"
        else "This is an estimate, extrapolated from other keys' scores, and not a proved bound."
    )
    return [
        tag(
            "p",
            "The table" if match.part is None else ["Its part ", name(match.part)],
            [" derives, at least in part, from the copy of “", name(match.dataset), "”"],
            [" that was marked for ", tag("strong", name(match.owner))],
            "." if match.rows else ": directly, after editing, or through a model that was trained on it.",
        ),
        tag("p", how_carried(match)) if match.layers else None,
        tag("p", from_deliveries(match.deliveries)) if match.deliveries else None,
        tag(
            "p",
            f"The chance of naming {anyone} on evidence this strong is ",
            ["at most " if match.bound == "proved" else "about ", one_in(match.log10_p), f". {kind} "],
            _PREMISE,
        ),
        None
        if match.in_ledger
        else tag("p.warning", "The ledger shows no such copy for this owner. Find out why before you act."),
        None
        if match.power is None
        else tag(
            "p",
            f"The owner's wave has a Lomb-Scargle power of {match.power:.3f}, and log10 of its false alarm "
            f"probability is {match.log10_fap:.1f}. That figure assumes white noise, which tables are not, "
            "so the chance above is the one to quote.",
        ),
    ]


def _leads(result: TraceResult) -> Html:
    rows: list[list[Content]] = [
        [
            name(lead.owner),
            [name(lead.dataset), f" ({lead.scheme})"],
            f"{lead.score:.1f}",
            one_in(lead.log10_p),
        ]
        for lead in result.leads
    ]
    return section(
        "Leads for review",
        tag(
            "p.note",
            "A lead is not an accusation. These recipients score higher than is usual, but too low to be "
            "named, and an innocent one sometimes does. Look for more of the table, or for other evidence.",
        ),
        table(["Recipient", "Data set", "Score", "Chance for some innocent recipient, at most"], rows),
    )


def _inherited(result: TraceResult) -> Html:
    rows: list[list[Content]] = [
        [name(mark.owner), [name(mark.dataset), f" ({mark.scheme})"], name(mark.through)]
        for mark in result.inherited
    ]
    note = (
        "These marks accuse nobody. Each was already in the source of a later data set, so that data set's "
        "copies carry it whoever has them."
    )
    return section("Inherited marks", tag("p.note", note), table(["Mark of", "Data set", "Passed to"], rows))


def _gaps(result: TraceResult) -> Html:
    unread: list[Content] = [
        [name(part), ": ", name(outcome)] for part, outcome in result.unread_parts.items()
    ]
    damage: list[Content] = [["The registry: ", name(damage)] for damage in result.registry_damage]
    return section("What could not be read", bullets(*damage, *unread))


def _releases(result: TraceResult, releases: Releases | None) -> Html:
    title = "What the ledger says was released"
    if releases is None:
        return section(
            title, tag("p.note", "This report was made without the registry, which holds the ledger.")
        )
    marks = {(match.owner, match.dataset_id, match.scheme) for match in result.matches}
    owners = set(_owners(result))
    theirs = [entry for entry in releases if entry["owner"] in owners]
    carrying = [(entry["owner"], entry["dataset"], entry["scheme"]) in marks for entry in theirs]
    released = {(entry["owner"], entry["dataset"], entry["scheme"]) for entry in theirs}
    rows: list[list[Content]] = [
        [
            f"{entry['started_at']:%Y-%m-%d %H:%M}"
            + ("" if entry["status"] == "released" else " (unfinished)"),
            name(entry["owner"]),
            [name(entry["dataset_name"]), f" ({entry['scheme']})"],
            "not recorded" if entry["layers"] is None else ", ".join(entry["layers"]) or "none",
            f"{entry['rows']:,}",
            [name(entry["target"]), "" if entry["version"] is None else f", version {entry['version']}"],
            tag("strong", "yes") if carries else "no",
        ]
        for entry, carries in zip(theirs, carrying, strict=True)
    ]
    unlisted = sorted({owner for owner, _, _ in marks - released})
    warning: Content = ["The ledger lists no release with this mark to ", names(unlisted), "."]
    several = "An owner's releases of one data set share a mark, so the test cannot say which one leaked."
    return section(
        title,
        tag("p.warning", warning) if unlisted else None,
        table(["Started (UTC)", "Owner", "Data set", "Layers", "Rows", "Written to", "This mark"], rows)
        if rows
        else None,
        tag("p.note", several) if sum(carrying) > len(marks & released) else None,
    )


def _evidence(result: TraceResult, findings: Sequence[Finding]) -> Html | None:
    parts: list[Content] = []
    for finding in findings:
        own = [m for m in result.matches if (m.dataset_id, m.scheme) == (finding.dataset_id, finding.scheme)]
        own.sort(key=lambda match: -match.score)
        if (crowd := pictures.scores(finding, own)) is None:
            continue
        if len(findings) > 1:
            parts.append(tag("p.label", "Data set ", name(finding.dataset), f", {finding.scheme} mark"))
        parts += [crowd, pictures.evidence(finding, own[0].owner) if own else None]
    return section("The evidence", parts) if parts else None


def _reading(findings: Sequence[Finding], is_match: bool) -> Html:
    parts: list[Content] = []
    for finding in {finding.dataset_id: finding for finding in findings}.values():
        related = [other for other in findings if other.dataset_id == finding.dataset_id]
        edits = list(dict.fromkeys(edit for other in related for edit in other.edits))
        marked = [c for c in finding.columns if c.original != finding.key_column]
        plain = [c.original for c in marked if c.by == "name" and c.suspect == c.original]
        changed: list[list[Content]] = [
            [name(c.suspect), name(c.original), _MATCHED_BY.get(c.by, c.by)]
            for c in marked
            if c.original not in plain
        ]
        total, keys = len(marked) + len(finding.missing_columns), keys_of(finding)
        no_edits = "too few rows or columns to tell" if finding.thin else "none was inferred"
        parts += [
            facts(
                ("Data set", name(finding.dataset)),
                ("Marked columns found", f"{len(marked)} of {total}"),
                ("Rows looked up by their key", keys and names(keys)),
                ("Under their own names", plain and names(plain)),
                ("Not found", finding.missing_columns and names(finding.missing_columns)),
                (
                    "Likely edits" if is_match else "Edits allowed for",
                    bullets(*map(name, edits)) if edits else no_edits,
                ),
            ),
            table(["Column in this table", "Taken for", "Going by"], changed) if changed else None,
        ]
    note = (
        "Columns are matched and edits inferred without any owner's key, so a wrong guess can hide a mark "
        "but cannot favour an owner. The edits are an inference, not a finding."
    )
    return section("How the table was read", parts, tag("p.note", note))


def _record(result: TraceResult, command: str | None) -> Html:
    datasets = {finding.dataset_id: finding.dataset for finding in result.findings}
    unknown = "none: keep a copy of the rows, since nothing here identifies them"
    return section(
        "How to repeat this",
        facts(
            ("Answers" if result.target else "Table", name(result.table)),
            ("Delta version", None if result.version is None else str(result.version)),
            ("Fingerprint", tag("code", result.fingerprint) if result.fingerprint else unknown),
            *(("Compared with", join(name(title), " ", tag("code", id_))) for id_, title in datasets.items()),
            ("Rows listed in", result.rows_out and [name(result.rows_out), f" ({result.rows_listed:,})"]),
            ("Tested", counted(result.owners_tested, "owner")),
            ("Accepted false-alarm rate", one_in(math.log10(result.false_alarm))),
        ),
        tag("pre", tag("code", command)) if command else None,
        tag(
            "p.note",
            "Repeating the test takes the same table and keys. Later releases and later owners raise the "
            "threshold slightly.",
            None if result.version is None else " Keep a copy: a Delta version is lost once it is vacuumed.",
        ),
    )


def detection_report(detection: Detection, command: str | None) -> list[Content]:
    """Return the report of a hand-made key, which gives a measurement and no verdict."""
    return [
        banner(
            "doubt",
            "Measurement",
            f"The key's wave explains {detection.power:.0%} of the variation",
            f"The means of {detection.bins:,} bins, over {detection.rows:,} rows, against one hand-made key.",
            ("Lomb-Scargle power", f"{detection.power:.4f}"),
            ("log10 FAP", f"{detection.log10_fap:.1f}"),
            ("Score", f"{detection.score:.6f}"),
        ),
        section(
            "What it does not prove",
            bullets(
                "That the table is marked. The false-alarm probability (FAP) assumes white noise, and real "
                "tables have trends that give unmarked rows a very small one. Compare with unmarked tables.",
                "Anything about an owner. Use trace, or an exported key, for a verdict.",
            ),
        ),
        section("How to repeat this", tag("pre", tag("code", command))) if command else None,
    ]
