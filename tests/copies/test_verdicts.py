"""What tracing makes of copies, of what recipients can put together, and of the source."""

import shutil
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from ramark_spark import audit, detect, mark, owners, read_table, scan, trace, verify_registry
from ramark_spark.auditing import edits
from ramark_spark.auditing.copies import CopyRehearsal
from ramark_spark.copies.settings import Settings
from ramark_spark.profile.keys import Secret
from tests.simulated import simulated_table
from tests.tiers import full

NAMES = [f"owner {n}" for n in range(8)]


def numbered(rows):
    return simulated_table(rows).append_column("row_id", pa.array(np.arange(rows)))


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    folder, later = tmp_path_factory.mktemp("given"), numbered(15_000)
    source, registry = later[:12_000], folder / "registry"
    owners.add([*NAMES, *(f"bystander {n}" for n in range(500))], registry)
    for name in NAMES:
        mark(source, registry, name, folder / f"{name}.parquet", name="customers")
    copies = [read_table(folder / f"{name}.parquet") for name in NAMES]
    return SimpleNamespace(source=source, later=later, registry=registry, copies=copies, folder=folder)


def named(result):
    return sorted(match.owner for match in result.matches)


def union(tables):
    every = pa.concat_tables(tables, promote_options="permissive")
    return every.take(np.unique(every["row_id"].to_numpy(), return_index=True)[1])


def test_an_edited_copy_names_its_owner(given):
    copy = given.copies[3]
    for leak in (copy, edits.delete_rows(copy, 0.5), edits.gaussian_noise(copy, 0.1)):
        result = trace(leak, given.registry)
        assert (named(result), result.matches[0].scheme) == ([NAMES[3]], "withhold")


def test_the_source_and_its_versions_are_cleared_and_a_holdout_is_not_matched(given):
    for table in (given.source, given.source.drop_columns("debt"), given.source[:10_000], given.later):
        assert trace(table, given.registry).verdict == "no_match"
    assert not trace(given.later[12_000:], given.registry).derived


def test_two_who_join_their_copies_are_named(given):
    first, second = given.copies[:2]
    assert named(trace(union([first, second]), given.registry)) == NAMES[:2]
    shared = first.filter(pc.is_in(first["row_id"], second["row_id"].combine_chunks()))
    assert named(trace(shared, given.registry)) == NAMES[:2]


def test_stacked_copies_name_everyone(given):
    assert named(trace(pa.concat_tables(given.copies[:5]), given.registry)) == NAMES[:5]


def test_no_union_is_cleared(given, tmp_path):
    everything = union(given.copies)
    assert len(everything) <= 0.995 * len(given.source)
    owners.export_key(NAMES[0], given.registry, tmp_path / "key")
    leaks = [
        everything,
        edits.delete_rows(everything, 0.3),
        edits.gaussian_noise(everything, 0.002),
        edits.change_units(everything),
        everything.select(["income", "score", "risk"]),
        pa.concat_tables([everything, given.later[12_000:]]),
    ]
    assert all(trace(leak, given.registry).verdict != "no_match" for leak in leaks)
    assert "put together from recipients' copies" in trace(leaks[1], given.registry).reason
    assert detect(everything, tmp_path / "key").verdict != "no_match"


def test_the_rows_that_nobody_gets_follow_from_no_key_and_outlast_a_new_version(given, tmp_path):
    registry = shutil.copytree(given.registry, tmp_path / "registry")
    nobodys = set(range(12_000)) - set(union(given.copies)["row_id"].to_pylist())
    again = mark(given.later, registry, "bystander 7", tmp_path / "later", name="customers")
    later = read_table(tmp_path / "later")
    assert len(nobodys & set(later["row_id"].to_pylist())) < len(nobodys) / 3
    (match,) = trace(later, registry).matches
    assert (match.owner, match.dataset_id) == ("bystander 7", again.dataset_id)
    assert named(trace(given.copies[0], registry)) == NAMES[:1]
    assert not trace(given.source, registry).matches and not trace(given.later, registry).matches
    assert named(trace(union([given.source, later]), registry)) == ["bystander 7"]


@pytest.mark.parametrize("method", ["withhold", "nudge"])
def test_the_forecast_does_not_flatter_a_copy(method):
    """It decides whether a table is cleared, so a guilty owner must reach it without digits or lots."""
    source = simulated_table(12_000)
    rehearsal = CopyRehearsal(source, Secret(b"forecast"), Settings.of(method), 10, 5)
    scores, forecasts = [], []
    for owner, share in enumerate((0.5, 0.7, 0.8, 0.9)):
        leak, clean = (edits.delete_rows(t, share, seed=owner) for t in (rehearsal.copy(owner), source))
        scores.append(rehearsal.trace(leak, 1e-6).lasting[owner])
        forecasts.append(rehearsal.trace(clean, 1e-6).expected_score)
    assert all(np.array(forecasts) < np.array(scores) + 1)
    assert 0.5 * sum(scores) < sum(forecasts) < sum(scores)


def test_nudged_copies_that_are_averaged_are_named_and_their_source_is_cleared(registry, tmp_path):
    source = simulated_table(5000)
    for owner in ("acme", "globex"):
        mark(source, registry, owner, tmp_path / f"{owner}.parquet", method="nudge")
    first, second = (
        read_table(tmp_path / f"{owner}.parquet").to_pandas().select_dtypes("number")
        for owner in ("acme", "globex")
    )
    assert named(trace((first + second) / 2, registry)) == ["acme", "globex"]
    assert trace(source, registry).verdict == "no_match"


def test_a_nudged_copy_is_not_cleared_however_it_is_blurred():
    rehearsal = CopyRehearsal(simulated_table(20_000), Secret(b"blur"), Settings.of("nudge"), 10, 2)
    copy = rehearsal.copy(0)
    blurred = [edits.gaussian_noise(copy, sigma) for sigma in (0.3, 0.6, 1.0)]
    for leak in (*blurred, edits.gaussian_copula(copy), copy.select(["age", "visits", "debt"])):
        decision = rehearsal.trace(leak, 1e-6)
        assert list(decision.named) == [0] or decision.doubt


def test_detect_scan_and_the_report_know_copies(given, tmp_path):
    (lake := tmp_path / "lake").mkdir()
    pq.write_table(given.copies[1][2000:], lake / "leak.parquet")
    pq.write_table(given.source, lake / "source.parquet")
    assert sorted(table.verdict for table in scan(lake, given.registry).tables) == ["match", "no_match"]
    owners.export_key(NAMES[1], given.registry, tmp_path / "key")
    assert named(detect(lake / "leak.parquet", tmp_path / "key")) == [NAMES[1]]
    page = trace(lake / "leak.parquet", given.registry).to_html(registry=given.registry)
    assert "owner 1.parquet" in page and "withhold" in page
    assert verify_registry(given.registry).whole


@pytest.mark.slow
@pytest.mark.parametrize("method", [full("withhold"), "nudge"])
def test_a_table_is_audited(method):
    target = "insured" if method == "withhold" else None
    result = audit(simulated_table(5000), method=method, target=target, owners=50, trials=1, retrain=False)
    assert (result.scheme, result.survival[0].traced) == (method, True)
    assert not any(entry.wrong_owners for entry in result.survival)
    assert result.closeness.copies == (method == "withhold")
    assert target is None or 0.1 in [trial.strength for trial in result.utility.strengths]
    assert "real rows" in result.to_html()
