"""What a copy holds."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import write_deltalake

from ramark_spark import TableError, ledger, mark, read_table, trace
from ramark_spark.copies import withhold
from ramark_spark.profile.profile import Profile
from ramark_spark.registry import Registry
from tests.copies.support import awkward_table, categories, multiset, shuffled
from tests.simulated import simulated_table


def named(result):
    return [match.owner for match in result.matches]


@pytest.mark.parametrize("out", ["copy", "copy.parquet"])
def test_withheld_rows_are_true_rows_of_every_type(out, registry, tmp_path):
    write_deltalake(tmp_path / "source", awkward_table())
    source = read_table(tmp_path / "source")
    result = mark(tmp_path / "source", registry, "acme", tmp_path / out)
    copy = read_table(tmp_path / out)
    assert copy.schema == source.schema
    assert not multiset(copy) - multiset(source)
    assert 0.095 * len(source) < result.rows_withheld == len(source) - len(copy) <= 0.1 * len(source)
    assert copy["country"].to_pylist().count("Tuvalu") == 10
    assert named(trace(tmp_path / out, registry)) == ["acme"]
    assert "customer_id" not in result.marked_columns


@pytest.mark.parametrize("method", ["withhold", "nudge"])
@pytest.mark.parametrize("is_large", [False, True])
def test_the_same_rows_go_out_however_the_table_is_laid_out(method, is_large, registry, tmp_path, request):
    if is_large:
        request.getfixturevalue("small_samples")
    table = awkward_table(7000)
    write_deltalake(tmp_path / "parted", shuffled(table), partition_by=["region"])
    first = mark(table, registry, "acme", tmp_path / "first", method=method)
    second = mark(tmp_path / "parted", registry, "acme", tmp_path / "second", method=method)
    assert first.dataset_id == second.dataset_id
    assert multiset(read_table(tmp_path / "first")) == multiset(read_table(tmp_path / "second"))
    assert ledger(registry)["rows"].to_pylist() == [len(read_table(tmp_path / "first"))] * 2
    assert first.rows >= 0.9 * len(table)


def test_the_limit_holds_when_the_sample_misleads(registry, tmp_path, small_samples, monkeypatch):
    honest = withhold.Withholding.marker
    monkeypatch.setattr(withhold.Withholding, "marker", lambda s, p, m, share: honest(s, p, m, 1.5 * share))
    result = mark(simulated_table(9000), registry, "acme", tmp_path / "copy")
    assert 8100 <= result.rows == len(read_table(tmp_path / "copy")) < 8400
    assert len(list((tmp_path / "copy").glob("*.parquet"))) == 1


def test_no_group_loses_much(registry, tmp_path):
    table = simulated_table(6000)
    # Groups that follow the marked columns closely, so that the mark would empty some.
    ranks = [np.argsort(np.argsort(table[name].to_numpy())) * 14 // 6000 for name in ("income", "balance")]
    table = table.append_column("band", pa.array([f"{a}-{b}" for a, b in zip(*ranks, strict=True)]))
    table = table.select(["income", "balance", "score", "band"])
    mark(table, registry, "acme", tmp_path / "copy", protect=["band"])
    before, after = (Counter(t["band"].to_pylist()) for t in (table, read_table(tmp_path / "copy")))
    assert min(before.values()) < 20 < max(before.values())
    assert all(after[band] >= (rows if rows < 20 else 0.75 * rows) for band, rows in before.items())


@pytest.mark.parametrize("is_large", [False, True])
def test_repeated_rows_are_thinned_and_none_vanishes(is_large, registry, tmp_path, request):
    if is_large:
        request.getfixturevalue("small_samples")
    table = categories(20_000)
    result = mark(table, registry, "acme", tmp_path / "copy")
    mark(shuffled(table), registry, "acme", tmp_path / "again")
    before, after = multiset(table), multiset(read_table(tmp_path / "copy"))
    assert after == multiset(read_table(tmp_path / "again"))
    assert not after - before and 0 < result.rows_withheld <= 2000
    assert all(2 * after[row] >= count for row, count in before.items() if count > 1)
    if not is_large:
        assert named(trace(tmp_path / "copy", registry)) == ["acme"]


def test_the_registry_spells_out_no_name_and_no_rare_label(registry, tmp_path):
    table = simulated_table(3000)
    table = table.append_column("email", pa.array([f"p{n % 100}@example.org" for n in range(3000)]))
    table = table.append_column("illness", pa.array(["kuru", *["flu", "cold", "none"] * 999, "flu", "flu"]))
    result = mark(table, registry, "acme", tmp_path / "copy", protect=["income"])
    stored = Registry.open(registry).profile_bytes(result.dataset_id)
    assert b"flu" in stored and b"kuru" not in stored and b"example.org" not in stored
    assert not {"email", "income"} & set(Profile.from_bytes(stored).names)


@pytest.mark.parametrize("is_large", [False, True])
def test_nudging_keeps_rows_values_rules_and_protected_columns(is_large, registry, tmp_path, request):
    if is_large:
        request.getfixturevalue("small_samples")
    table, random = simulated_table(7000), np.random.default_rng(0)
    net, tax = random.integers(100, 90_000, (2, 7000))
    extras = {
        "row_id": np.arange(7000), "net": net, "tax": tax, "gross": net + tax,
        "limit": table["score"].to_numpy() + random.exponential(40, 7000),
        "rooms": random.integers(1, 30, 7000),
    }  # fmt: skip
    for name, values in extras.items():
        table = table.append_column(name, pa.array(values))
    declared = "rate * 1000 + load > 0 OR risk > -1"
    table = table.filter((pc.field("rate") * 1000 + pc.field("load") > 0) | (pc.field("risk") > -1))
    result = mark(
        table, registry, "acme", tmp_path / "copy", method="nudge", protect=["spend"], rules=[declared]
    )
    before, after = table.to_pandas(), read_table(tmp_path / "copy").sort_by("row_id").to_pandas()

    moved = {name for name in before if not before[name].equals(after[name])}
    assert moved == set(result.tolerances) >= {"income", "score", "limit", "tenure"}
    assert not moved & {"spend", "row_id", "net", "tax", "gross", "region", "rooms"}
    for name in moved:
        assert np.array_equal(np.sort(before[name]), np.sort(after[name]), equal_nan=True)
        assert before[name].isna().equals(after[name].isna())
        assert (after[name] - before[name]).abs().max() <= result.tolerances[name]
        assert is_large or result.tolerances[name] == pytest.approx(0.05 * before[name].std(ddof=0))
    assert (after["score"] <= after["limit"]).all() and declared in result.rules
    assert named(trace(tmp_path / "copy", registry)) == ["acme"]


def test_nanoseconds_are_kept_or_refused(registry, tmp_path):
    table = simulated_table(500).append_column("at", pa.array(np.arange(500) * 1001, pa.timestamp("ns")))
    with pytest.raises(TableError, match="'at' has times in nanoseconds"):
        mark(table, registry, "acme", tmp_path / "copy")
    assert not (tmp_path / "copy").exists()
    mark(table, registry, "acme", tmp_path / "copy.arrow")
    assert pc.all(pc.is_in(read_table(tmp_path / "copy.arrow")["at"], table["at"])).as_py()
