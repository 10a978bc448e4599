"""Whatever is put together from copies is not cleared, however the source and the secret changed."""

import numpy as np
import pandas as pd
import pytest

from ramark_spark import rotate_registry
from ramark_spark.copies import survey
from tests.histories.support import MEASURES, OWNERS, customers, named, upserted
from tests.tiers import full, full_except


def rotate(provider, number=0):
    successor = f"{number:064x}"
    rotate_registry(provider.registry, new_secret=successor, secret=provider.secret)
    provider.secret = successor


def changed(source, random, month):
    """Next month's version: any of deletions, updates, new rows, an export date and a new column."""
    rows = len(source)
    source = source.sample(frac=random.choice([1, 0.98]), random_state=random).reset_index(drop=True)
    updated = random.random(len(source)) < random.choice([0, 0.03])
    source.loc[updated, random.choice(MEASURES)] *= 1.25
    source = pd.concat([source, customers(random.choice([0, rows // 20]), month, first=100_000 * month)])
    if random.random() < 0.7:
        source["exported"] = f"2026-{month:02}-01"
    if "visits" in source or random.random() < 0.3:
        source["visits"] = (source["row_id"] * 7919) % 83 + (source["score"] // 50)
    return source


@pytest.mark.parametrize("seed", full_except(range(3), 0))
def test_in_any_history_no_leak_is_cleared_no_bystander_is_named_and_the_source_is_cleared(provider, seed):
    random, source, given = np.random.default_rng(seed), customers(seed=100 + seed), []
    for month in range(1, 4):
        if random.random() < 0.3:
            rotate(provider, month)
        source = changed(source, random, month)
        for owner in random.choice(OWNERS[:4], random.integers(1, 3), replace=False):
            given.append((owner, provider.give(source, owner, name="customers")))

    for count in (len(given), *random.integers(1, len(given) + 1, 2)):
        chosen = [given[place] for place in sorted(random.choice(len(given), count, replace=False))]
        join = random.choice([upserted, pd.concat, lambda copies: pd.concat(copies).drop_duplicates()])
        leak = join([copy for _, copy in chosen]).sample(frac=random.choice([1, 1, 0.6]), random_state=random)
        result = provider.trace(leak[MEASURES] if random.random() < 0.5 else leak)
        assert result.verdict != "no_match"
        assert set(named(result)) <= {owner for owner, _ in chosen}
    result = provider.trace(source)
    assert result.verdict == "no_match", result.reason


def test_one_recipients_upserted_refreshes_are_not_the_source(provider):
    versions = [customers().assign(exported=f"2026-0{month}-01") for month in range(1, 4)]
    merged = upserted([provider.give(version, "ann", name="sales") for version in versions])
    assert len(merged) <= 0.995 * len(versions[0])
    assert provider.trace(merged).verdict != "no_match"
    assert provider.trace(versions[-1]).verdict == "no_match"


@pytest.mark.parametrize("sampled_rows", [None, full(4000)])
def test_a_union_across_a_rotation_is_not_cleared(provider, monkeypatch, sampled_rows):
    if sampled_rows:  # The table then counts as large, and each version's reference is another sample.
        monkeypatch.setattr(survey, "_SAMPLE_ROWS", (sampled_rows, sampled_rows))
    source = customers(8000)
    copies = [provider.give(source, owner) for owner in OWNERS[:3]]
    rotate(provider)
    copies += [provider.give(source, owner) for owner in OWNERS[3:]]
    union = provider.trace(upserted(copies))
    assert union.verdict == "inconclusive"
    # The reserve is looked for only if no member stands out.
    assert ("derives from the recipients' copies" if union.leads else "put together from") in union.reason
    assert not any(
        "gaps" in (f.doubt or "") or "union" in (f.doubt or "") for f in provider.trace(source).findings
    )


def test_a_continued_reserve_is_the_same_for_every_owner_and_every_run(provider):
    provider.give(customers(), "ann")
    later = customers().assign(exported="2026-02-01")
    first = provider.give(later, "bo")
    provider.give(pd.concat([later, customers(500, 1, first=9000)]), "cy")
    assert provider.give(later, "bo").equals(first)


def test_the_columns_that_nudging_left_alone_are_not_cleared_by_a_withheld_version(provider):
    source = customers()
    provider.give(source, "ann")
    nudged = provider.give(source, "bo", method="nudge", protect=MEASURES[2:])
    assert provider.trace(nudged[MEASURES[2:]]).verdict == "inconclusive"
    assert provider.trace(source).verdict == "no_match"


def test_the_source_with_recipients_rows_stacked_on_it_is_shown_to_derive(provider):
    source = customers()
    copies = [provider.give(source, owner) for owner in OWNERS]
    leak = pd.concat([source, *(copy.sample(frac=0.22, random_state=n) for n, copy in enumerate(copies))])
    result = provider.trace(leak)
    print(result)
    assert result.verdict == "inconclusive" and result.derived_log10_p < -2
    assert provider.trace(pd.concat([source, source])).verdict == "no_match"
