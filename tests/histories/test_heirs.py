"""Further ways in which returned ids pass a mark on, and what still names its owner."""

import shutil

import numpy as np
import pandas as pd
import pytest

from ramark_spark import repair_registry
from ramark_spark.copies import survey
from tests.histories.support import MEASURES, customers, named, upserted


@pytest.fixture
def anns(provider):
    return provider.give(customers(), "ann", name="customers")


def test_merged_deliveries_of_an_enriched_list_do_not_name_the_earlier_owner(provider, anns):
    enriched = customers().merge(anns[["row_id"]])
    copies = [provider.give(enriched.assign(exported=f"2026-0{month}"), "eve") for month in (1, 2, 3)]
    result = provider.trace(upserted(copies))
    assert result.verdict != "no_match" and "ann" not in named(result)
    assert named(provider.trace(anns)) == ["ann"]


@pytest.mark.parametrize("fill", [np.nan, 0])
def test_a_left_join_passes_the_mark_on_in_the_rows_that_it_filled(provider, anns, caplog, fill):
    ratings = anns[["row_id"]].assign(rating=1 + anns["row_id"] % 5)
    eves = provider.give(customers().merge(ratings, how="left").fillna(fill), "eve")
    assert "already carries the mark of ann" in caplog.text
    result = provider.trace(eves[eves["rating"] > 0])
    assert (named(result), [mark.owner for mark in result.inherited]) == (["eve"], ["ann"])


def test_the_record_outlives_the_loss_of_the_ledger(provider, anns):
    eves = provider.give(customers().merge(anns[["row_id"]]), "eve")
    shutil.rmtree(provider.registry / "ledger")
    repair_registry(provider.registry)
    assert named(provider.trace(eves)) == ["eve"]


def test_an_heir_that_lacks_most_of_the_columns_does_not_hide_the_earlier_owner(provider):
    source = customers().join(customers(seed=1)[MEASURES].add_prefix("past "))
    anns = provider.give(source, "ann")
    own = customers(seed=2)[MEASURES].abs().add_suffix(" forecast").pow(0.3)
    provider.give(source[["row_id", *MEASURES[:5]]].join(own).merge(anns[["row_id"]]), "eve")
    assert [mark.owner for mark in provider.results[-1].inherited] == ["ann"]
    assert named(provider.trace(anns)) == ["ann"]


def test_columns_that_went_out_unmarked_are_not_cleared_by_another_data_set(provider):
    anns = provider.give(customers(), "ann", protect=MEASURES[3:])
    provider.give(customers()[["row_id", *MEASURES[3:]]], "bo")
    assert provider.trace(anns[MEASURES[3:]]).verdict == "inconclusive"


def test_a_left_join_to_a_table_that_shares_only_the_key_passes_the_lots_on(provider, anns):
    other = customers(seed=3).set_index("row_id").abs().pow(0.3).reset_index()
    other.columns = ["row_id", *"abcdef"]
    eves = provider.give(other.merge(anns[["row_id"]].assign(reply=1.5), how="left"), "eve")
    assert [mark.owner for mark in provider.results[-1].inherited] == ["ann"]
    result = provider.trace(eves.dropna())
    assert (named(result), [mark.owner for mark in result.inherited]) == (["eve"], ["ann"])


def test_a_needle_from_an_heirs_copy_does_not_name_the_earlier_owner(provider):
    anns = provider.give(customers(), "ann", method="nudge", move=MEASURES)
    eves = provider.give(anns, "eve")
    result = provider.trace(pd.concat([eves[:60], customers(6000, seed=4, first=10_000)]))
    assert (result.verdict, [mark.owner for mark in result.inherited]) == ("inconclusive", ["ann"])
    assert named(provider.trace(anns)) == ["ann"]


def test_a_needle_beyond_the_sample_of_a_source_is_inherited(provider, monkeypatch):
    anns = provider.give(customers(), "ann", method="nudge", move=MEASURES)
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (1500, 1500))
    eves = provider.give(pd.concat([anns[:80], customers(40_000, seed=4, first=10_000)]), "eve")
    result = provider.trace(eves)
    assert (named(result), [mark.owner for mark in result.inherited]) == (["eve"], ["ann"])
