"""Lots name every member of a union of withheld copies, by the rows' cells or by their key."""

from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks import slices
from benchmarks.calibration import false_names_by_layer
from benchmarks.marking import union
from ramark_spark import mark, owners, read_table, trace
from ramark_spark.auditing import edits
from ramark_spark.auditing.copies import CopyRehearsal
from ramark_spark.copies import survey
from ramark_spark.copies.keys import key_hashes
from ramark_spark.copies.settings import Settings
from ramark_spark.jobs.trace import candidates
from ramark_spark.schemes.spread.layers.lots.draw import Lots
from ramark_spark.schemes.spread.reserve import log10_e_of_gaps
from ramark_spark.tracing.limits import SUSPICIOUS_LOG10_E
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.views import in_memory
from tests.layers.conftest import SECRET
from tests.simulated import simulated_table

ROWS = 20_000
COLUMNS = ["income", "age", "balance", "score", "spend", "region"]


def customers(rows=ROWS):
    table = (
        simulated_table(rows).select(COLUMNS).add_column(0, "account_id", pa.array(5000 + np.arange(rows)))
    )
    return table.append_column(
        "country", pa.array(["Tuvalu" if n % 2000 == 0 else "Peru" for n in range(rows)])
    )


@pytest.fixture(scope="module")
def copies():
    rehearsal = CopyRehearsal(customers(), SECRET, Settings.of(), 5000, 20)
    rehearsal.copy = cache(rehearsal.copy)
    return rehearsal


def renumbered(table):
    return table.set_column(0, "account_id", pa.array(5000 + np.arange(len(table))))


def with_noise_in(table, names):
    noisy = edits.gaussian_noise(table.select(names), 0.3)
    return pa.table({name: (noisy if name in names else table)[name] for name in table.column_names})


CUTS = {
    "whole": lambda table: table,
    "without the key": lambda table: table.drop_columns("account_id"),
    "without the key and two columns": lambda table: table.drop_columns(["account_id", "age", "score"]),
    "without the key, one column noisy": lambda table: with_noise_in(table, ["score"]).drop_columns(
        "account_id"
    ),
    "numbered afresh": lambda table: renumbered(slices.some(table, len(table))),
    "the key alone": lambda table: table.select(["account_id"]),
    "the key as text": lambda table: pa.table(
        {"Account ID": pc.utf8_lpad(table[0].cast(pa.string()), 8, "0")}
    ),
    "every other column noisy": lambda table: with_noise_in(table, COLUMNS[:5]),
}


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("members", [(0, 1, 2), (3, 4, 5, 6, 7)])
def test_every_member_of_a_union_is_named(copies, members, cut):
    decision = copies.trace(CUTS[cut](union([copies.copy(owner) for owner in members])), 1e-6)
    assert set(decision.named) == set(members)
    assert all("lots" in own["layers"] for own in decision.measures.values())


def test_the_gaps_of_a_copy_that_was_filled_in_are_told_from_any_others(copies):
    def log10_e(rows):
        ((_, matched),), _ = match_all(in_memory(rows), [copies.profile], lambda profile: profile)
        return log10_e_of_gaps(matched)

    for owner in range(3):
        assert log10_e(union([copies.table[400:], copies.copy(owner)])) > SUSPICIOUS_LOG10_E
    assert all(log10_e(copies.table[lacking:]) < 0 for lacking in (40, 400))


def test_the_source_and_its_ids_name_nobody(copies):
    assert copies.trace(copies.table, 1e-6).doubt is None
    for table in (copies.table, slices.some(copies.table, 18_000)):
        assert not copies.trace(table, 1e-6).named and not copies.trace(table.select([0]), 1e-6).named


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1, 0.3])
def test_lots_stay_within_the_share_and_spare_rare_groups(copies, share):
    copy, lots = copies.copy(0, share), Lots(**copies.profile.layers["lots"])
    assert (1 - share) * ROWS <= len(copy) <= (1 - share) * ROWS + 2
    assert pc.sum(pc.equal(copy["country"], "Tuvalu")).as_py() == 10
    lacked = np.count_nonzero(~np.isin(lots.keys, key_hashes(copy["account_id"])))
    assert lacked == pytest.approx(0.32 * min(share, 0.1) * ROWS, abs=16)
    before, after = (np.bincount(table["age"].to_numpy(), minlength=91) for table in (copies.table, copy))
    assert (after >= (1 - share - 0.15) * before).all()


@pytest.mark.parametrize("cut", [lambda t: t, lambda t: t[:300], lambda t: t.take(np.arange(8000) % 400)])
def test_innocent_keys_keep_to_the_bound(copies, cut):
    counts = false_names_by_layer(cut(copies.copy(0)), copies.profile, secrets=2000, rates=(0.1, 0.01))
    assert 0 < counts["0.1"]["lots"] <= max(counts["0.1"].values()) <= 200 + 3 * 14
    assert max(counts["0.01"].values()) <= 20 + 3 * 4.5


def test_keys_are_alike_however_they_were_saved():
    forms = ([42, -7], [42.0, -7.0], [" 042", "-7.00"], pa.array([42, -7], pa.int8()).dictionary_encode())
    assert len({key_hashes(pa.array(form)).tobytes() for form in forms}) == 1
    assert np.array_equal(key_hashes(pa.array(["AB-1 "])), key_hashes(pa.array(["ab-1"])))
    assert len(set(key_hashes(pa.array(["a", "b", "1", "1.5", None])))) == 5


@pytest.mark.parametrize("left_out", ["protected", "personal"])
def test_a_protected_or_personal_key_is_not_kept(left_out):
    table, protect = customers(2000), ["account_id"] * (left_out == "protected")
    if left_out == "personal":
        table = table.set_column(0, "email", pa.array([f"user{n}@example.org" for n in range(2000)]))
    profile = CopyRehearsal(table, SECRET, Settings.of(protect=protect), 1, 1).profile
    assert profile.key_column is None and not len(profile.layers["lots"]["keys"])


def test_a_large_table_has_lots_and_a_list_of_its_ids_is_traced(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (8000, 8000))
    monkeypatch.setattr(candidates, "FEW", 0)  # the data set is then found by its outline
    registry, source = tmp_path / "registry", customers()
    owners.add(names := ["acme", "globex", "initech"], registry)
    given = [read_table(mark(source, registry, name, tmp_path / f"{name}.parquet").table) for name in names]
    assert all(0.9 * ROWS <= len(table) <= 0.92 * ROWS for table in given)
    ids = union(given).select(["account_id"])
    assert {match.owner for match in trace(ids, registry).matches} == set(names)
    assert trace(ids.rename_columns(["x"]), registry, columns={"x": "account_id"}).verdict == "match"
    unrelated = trace(slices.some(source, 9000).select(["account_id"]), registry)
    assert unrelated.verdict == "inconclusive" and not unrelated.findings


def test_the_smallest_share_of_a_sampled_table_still_holds_back_the_reserve(monkeypatch):
    monkeypatch.setattr(survey, "_SAMPLE_ROWS", (15_000, 15_000))
    copy = CopyRehearsal(customers(), SECRET, Settings.of(share=0.01), 1, 1).copy(0)
    assert 0.99 * ROWS <= len(copy) <= 0.995 * ROWS


def test_in_a_small_part_of_a_copy_the_lots_add_to_the_other_layers(copies):
    parts = [slices.some(copies.copy(owner), 1000, owner) for owner in range(8)]
    decisions = [copies.trace(part, 1e-6) for part in parts]
    # A thousand rows are close to the fewest that name an owner, so now and then they only give a lead.
    assert [list(each.named or each.leads) for each in decisions] == [[owner] for owner in range(8)]
    assert np.mean([bool(each.named) for each in decisions]) >= 0.8
    by_key = [copies.trace(part.select(["account_id"]), 1e-6) for part in parts]
    gains = [
        both.scores[n] - alone.scores[n]
        for n, (both, alone) in enumerate(zip(decisions, by_key, strict=True))
    ]
    assert np.mean(gains) > 0.5
