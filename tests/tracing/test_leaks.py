"""A leak never comes back as it left. Each form must name its owner, and nobody else."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, trace
from ramark_spark.auditing import edits
from ramark_spark.auditing.rehearsal import Rehearsal
from ramark_spark.generator.model import Model
from ramark_spark.profile.keys import Secret
from ramark_spark.schemes import scheme_named
from ramark_spark.tracing import matched
from ramark_spark.tracing.edits import inference

OWNER = "owner-1"


def anonymous(frame):
    frame = frame.sample(frac=1, axis=1, random_state=0)
    return frame.set_axis([f"c{i}" for i in range(frame.shape[1])], axis=1)


def floats(frame):
    return frame.select_dtypes("float").columns


FRAME_EDITS = {
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "every row twice": lambda f: pd.concat([f, f]),
    "three rows drown the rest": lambda f: pd.concat([f, *[f[:3]] * 9000]),
    "columns reordered and added": lambda f: f[f.columns[::-1]].assign(id=range(len(f)), note="x"),
    "names respelt": lambda f: f.rename(columns=lambda name: f" {name[:2]}_{name[2:]}".upper()),
    "numbers as text": lambda f: f.astype(str),
    "float32": lambda f: f.astype(dict.fromkeys(floats(f), "float32")),
    "logarithms and signs": lambda f: f.assign(income=np.log(f.income), score=-f.score, rate=1 - f.rate),
    "empty cells": lambda f: f.astype(object).mask(np.random.default_rng(0).random(f.shape) < 0.2),
    "cells set to the mean": lambda f: f.assign(
        **{
            c: f[c].mask(np.random.default_rng(i).random(len(f)) < 0.2, f[c].mean())
            for i, c in enumerate(floats(f))
        }
    ),
    "labels numbered": lambda f: f.assign(region=f.region.astype("category").cat.codes),
    "one category kept": lambda f: f[f.region == "north"],
    "two filters": lambda f: f[(f.age > 38) & (f.score < 650)],
    "renamed": anonymous,
    "renamed, in other units": lambda f: anonymous(f.assign(**{c: f[c] * 2.5 + 7 for c in floats(f)})),
    "renamed, as ranks": lambda f: anonymous(f.select_dtypes("number").rank()),
    "header shuffled": lambda f: f.set_axis(np.roll(f.columns, 3), axis=1),
}

TABLE_EDITS = {
    "slight uniform noise": (lambda t: edits.uniform_noise(t, 0.3), ""),  # it is noticed under some keys only
    "uniform noise": (lambda t: edits.uniform_noise(t, 0.6), "noise"),
    "normal noise, other units": (lambda t: edits.change_units(edits.gaussian_noise(t, 0.2)), "noise"),
    "rows inserted": (lambda t: edits.insert_rows(t, 1.0), "made-up rows"),
    "filtered": (lambda t: edits.filter_rows(t, 0.5), "rows filtered"),
    "filtered by a column that was then deleted": (
        lambda t: edits.filter_rows(t, 0.5, column="score", hide=True),
        "rows filtered by score",
    ),
    "rows deleted": (lambda t: edits.delete_rows(t, 0.9), ""),
    "columns deleted": (lambda t: edits.delete_columns(t, 0.5), ""),
    "rounded": (lambda t: edits.round_values(t, 1), ""),
    "clipped": (lambda t: edits.clip_tails(t, 0.1), ""),
}


@pytest.mark.parametrize("form", FRAME_EDITS)
def test_an_ordinary_copy_is_traced(spread_world, form):
    assert spread_world.named(FRAME_EDITS[form](spread_world.leaks[OWNER].to_pandas())) == [OWNER]


@pytest.mark.parametrize("name", TABLE_EDITS)
def test_an_edit_is_recognised_and_survived(spread_world, name):
    edit, inferred = TABLE_EDITS[name]
    result = trace(edit(spread_world.leaks[OWNER]), spread_world.registry)
    assert [match.owner for match in result.matches] == [OWNER]
    assert inferred in " ".join(result.findings[0].edits)
    assert spread_world.named(edit(spread_world.unmarked)) == []


@pytest.mark.parametrize("column", ["score", "age"])
def test_a_hidden_filter_is_recognised_whatever_the_key(spread_world, column):
    for leak in spread_world.leaks.values():
        result = trace(edits.filter_rows(leak, 0.5, column=column, hide=True), spread_world.registry)
        assert result.findings[0].edits == [f"rows filtered by {column}"]


def test_an_unedited_release_is_not_said_to_be_edited(spread_world):
    assert [trace(t, spread_world.registry).findings[0].edits for t in spread_world.leaks.values()] == [
        []
    ] * 3


def test_a_gaussian_copula_keeps_a_mark_in_the_slowest_carriers(small_model):
    """Fourteen columns have 91 of them, too few for one in a million among many owners."""
    rehearsal = Rehearsal(
        Model.load(small_model), Secret(b"a rehearsal"), scheme_named("spread"), owners=1000
    )
    decision = rehearsal.trace(
        edits.gaussian_copula(rehearsal.release(0, 12_000, b"seed", 2.0, digits=False, ends=False)), 1e-3
    )
    assert (list(decision.named), decision.edits) == ([0], [])
    unmarked = Model.load(small_model).sample(0, 12_000, seed=b"seed")
    assert not rehearsal.trace(edits.gaussian_copula(unmarked), 1e-3).named


def test_a_gaussian_copula_of_unmarked_rows_names_nobody(spread_world):
    assert spread_world.named(edits.gaussian_copula(spread_world.unmarked)) == []


def test_inserted_rows_are_recognised_and_that_saves_a_strong_mark(small_model, monkeypatch):
    rehearsal = Rehearsal(Model.load(small_model), Secret(b"a rehearsal"), scheme_named("spread"), owners=1)
    padded = edits.insert_rows(
        rehearsal.release(0, 12_000, b"seed", strength=3.5, digits=False, ends=False), 1.0
    )
    found = rehearsal.trace(padded, 1e-6)
    assert found.edits == ["made-up rows added"]
    # The second layer is drowned. Of the first, two thirds of what its bits could score is left.
    assert found.scores[0] > 0.65 * len(Model.load(small_model).profile.basis.carriers) ** 0.5
    monkeypatch.setattr(inference._EditSearch, "with_foreign_rows", lambda self, edit_model: edit_model)
    assert found.scores[0] > 1.25 * rehearsal.trace(padded, 1e-6).scores[0]


def test_dilution_to_a_fifth(spread_world):
    diluted = pa.concat_tables([spread_world.leaks[OWNER][:3000], spread_world.unmarked])
    assert spread_world.named(diluted) == [OWNER]


def test_pooling_owners_are_all_named(spread_world):
    pooled = pa.concat_tables(table[:4000] for table in spread_world.leaks.values())
    assert sorted(spread_world.named(pooled)) == sorted(spread_world.leaks)


def test_the_matching_by_content_is_shown(spread_world):
    leak = spread_world.leaks[OWNER]
    hidden = leak.rename_columns([f"c{i}" for i in range(leak.num_columns)]).select(list(range(13, 1, -1)))
    finding = trace(hidden, spread_world.registry).findings[0]
    assert {c.suspect: c.original for c in finding.columns} == {
        f"c{i}": leak.column_names[i] for i in range(2, 14)
    }
    assert {c.by for c in finding.columns} == {"content"}
    assert finding.missing_columns == ["income", "age"]


def test_the_user_can_give_the_matching(spread_world):
    leak = spread_world.leaks[OWNER].to_pandas().rename(columns={"income": "x"})
    result = trace(leak, spread_world.registry, columns={"x": "income"})
    assert [(c.suspect, c.by) for c in result.findings[0].columns if c.original == "income"] == [
        ("x", "given")
    ]
    for columns in ({"y": "income"}, {"x": "wage"}, {"x": "income", "age": "income"}):
        with pytest.raises(RamarkError, match="`columns`"):
            trace(leak, spread_world.registry, columns=columns)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda f, p: f.to_csv(p, index=False, header=False)),
        ("a.csv.gz", lambda f, p: f.to_csv(p, sep=";", decimal=",", encoding="utf-8-sig")),
        ("a.tsv", lambda f, p: f.to_csv(p, sep="\t", index=False, encoding="utf-16", lineterminator="\r\n")),
        ("a.jsonl", lambda f, p: f.to_json(p, orient="records", lines=True)),
        ("a.xlsx", lambda f, p: f.to_excel(p, index=False, startrow=2)),
        ("folder", lambda f, p: f.to_parquet(p, partition_cols=["region"])),
    ],
)
def test_a_saved_copy_scores_like_the_table(spread_world, tmp_path, name, write):
    leak = spread_world.leaks[OWNER][:2500]
    write(leak.to_pandas(), tmp_path / name)
    (saved,), (original,) = (trace(table, spread_world.registry).matches for table in (tmp_path / name, leak))
    assert (saved.owner, saved.score) == (OWNER, pytest.approx(original.score, abs=0.05))


def test_a_table_larger_than_the_sample_is_read_whole(spread_world, monkeypatch):
    (whole,) = trace(spread_world.leaks[OWNER], spread_world.registry).matches
    monkeypatch.setattr(matched, "SAMPLE_CELLS", 14 * 4000)
    result = trace(spread_world.leaks[OWNER], spread_world.registry)
    (from_part,) = trace(spread_world.leaks[OWNER][:4000], spread_world.registry).matches
    assert result.rows == 12_000
    assert abs(result.matches[0].score - whole.score) < (whole.score - from_part.score) / 2
