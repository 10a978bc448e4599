"""Tracing a trained model by its answers. No model file is ever loaded."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ramark_spark.engines.local_suspect import LocalSuspect
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.probing.probe import disclosure, questions_of
from ramark_spark.jobs.probing.sources import Test, open_source
from ramark_spark.probing.answers import Answers, answered_by
from ramark_spark.probing.fit import fits
from ramark_spark.probing.questions import guesses_in
from ramark_spark.progress import notice
from ramark_spark.registry import Registry
from ramark_spark.results import Finding, InheritedMark, Lead, Match, TraceResult
from ramark_spark.tables import storage
from ramark_spark.tables.options import ReadOptions
from ramark_spark.tables.source import open_table
from ramark_spark.tracing.conclusion import with_damage
from ramark_spark.tracing.scheme import histogram
from ramark_spark.tracing.verdict import check_false_alarm

_NEVER_CLEARED = (
    "the answers fit no owner's rows better than chance allows; a smooth or small model keeps too little of "
    "its rows to show, so a model is never cleared"
)
_INHERITED = (
    "the model fits one owner's rows, but other owners' copies of a later data set may have those too"
)


def trace_model(
    predict: Any,
    source: Any,
    registry: storage.Location | Registry,
    *,
    target: str,
    rows: int | None = None,
    owners: str | Sequence[str] = (),
    include: str | Sequence[str] = (),
    false_alarm: float = 1e-6,
    secret: str | bytes | None = None,
    spark: Any = None,
    **read_options: Any,
) -> TraceResult:
    """Say whose copy a model was trained on. The verdict is "match" or "inconclusive", and never clears it.

    Args:
        predict: a function from a pandas frame to a number, a label or the chances for each row. Or else a
            table of answers to the questions of `probe`: their "ramark_question", and a "prediction".
        source: the table whose copies were withheld, or the model file that was released from.
        target: the column that the model predicts.
        rows, owners, include: as for `probe`, if `predict` is a function.
        false_alarm: the chance, at most, of naming any innocent owner.
        read_options: as for `read_table`, for a source that is a table.

    Returns:
        A `TraceResult`, whose `rows` counts the answers.

    Raises:
        TableError: the source, the target or the answers do not suit.
        RegistryError: the registry is missing, or too damaged to use.
        SecretError: the secret is missing, or is not the registry's.

    Example:
        >>> guess = lambda rows: rows["age"] * 1000
        >>> ramark.trace_model(guess, "loans.model", "registry", target="income", rows=500).verdict
        'inconclusive'
    """
    false_alarm, options = check_false_alarm(false_alarm), ReadOptions.from_keywords(read_options)
    if not callable(predict) and hasattr(predict, "predict"):
        raise RamarkError("Give the model's function, such as model.predict, and not the model itself.")
    if not callable(predict) and (rows is not None or owners or include):
        raise RamarkError(
            "rows, owners and include shape the questions, and these answers have theirs already."
        )
    given = (
        None
        if callable(predict)
        else open_table(predict, ReadOptions(storage_options=options.storage_options))
    )
    opened = Registry.open(registry, secret=secret, storage_options=options.storage_options, spark=spark)
    asked = open_source(source, opened, target, options, spark)
    if given is None:
        questions = questions_of(asked, rows, owners, include)
        if asked.real_rows:
            notice(disclosure(asked.real_rows, asked.hidden))
        name, table, fingerprint = "the model", answered_by(predict, questions), None
    else:
        name, table, fingerprint = given.name, given.read(), LocalSuspect(given).fingerprint()
    answers = Answers.of(table, name, asked.key)
    tests = list(asked.tests(answers.notes, fits(guesses_in(answers.notes), answers.values), false_alarm))
    matches, leads, inherited = _signals(tests, asked.owners)
    reason = None if matches else _INHERITED if inherited else _NEVER_CLEARED
    result = TraceResult(
        "match" if matches else "inconclusive", len(answers.notes), len(asked.owners), matches, reason,
        false_alarm, name, None, fingerprint, list(map(_finding, tests)), leads,
        inherited=inherited, target=target,
    )  # fmt: skip
    return with_damage(result, opened.damage())


def _signals(
    tests: Sequence[Test], owners: Sequence[str]
) -> tuple[list[Match], list[Lead], list[InheritedMark]]:
    """List each mark once, best first. Answers cannot rule out a data set that inherited one."""
    matches, leads, inherited = {}, {}, {}
    found = [(p, i, test) for test in tests for i, p in (test[3].named | test[3].leads).items()]
    named = {owners[i] for *_, decision in tests for i in decision.named}
    for log10_p, place, (candidate, scheme, budget, decision) in sorted(found, key=lambda each: -each[0]):
        mark, score = (owners[place], candidate.name, candidate.id, scheme), float(decision.scores[place])
        if heir := next((h for h in candidate.heirs if (h.owner, h.scheme) == (mark[0], scheme)), None):
            inherited[mark] = InheritedMark(*mark, heir.name, heir.id)
        elif place in decision.named:
            matches[mark] = Match(*mark, score, log10_p, "proved", in_ledger=place in budget.recipients)
        elif mark[0] not in named:
            leads[mark] = Lead(*mark, score, log10_p)
    by_chance = attrgetter("log10_p")
    return (
        sorted(matches.values(), key=by_chance),
        sorted(leads.values(), key=by_chance),
        [*inherited.values()],
    )


def _finding(test: Test) -> Finding:
    candidate, scheme, budget, decision = test
    others = np.delete(decision.scores, list(decision.named))
    others = others[np.isfinite(others)]  # Of a release, only the recipients have scores.
    return Finding(
        candidate.name, candidate.id, scheme, [], [], [], decision.threshold,
        float(others.max()) if len(others) else None, _NEVER_CLEARED,
        {"other_owners": histogram(others)} if len(others) else {}, len(budget.recipients),
        decision.threshold_for_others,
    )  # fmt: skip
