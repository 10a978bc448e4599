"""One command gives several owners the copies that each would have got alone."""

import subprocess
import sys

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from ramark_spark import OutputExistsError, RamarkError, ledger, mark, owners, read_table, trace
from ramark_spark.tables.base import TableSource
from ramark_spark.tables.formats import split_suffix
from ramark_spark.tables.write.owner_paths import for_owner
from ramark_spark.tables.write.target import Target
from tests.copies.support import FEW_COLUMNS, multiset
from tests.simulated import simulated_table

BOTH = ["acme", "globex"]


@pytest.fixture
def source(tmp_path):
    pq.write_table(simulated_table(4000).select(FEW_COLUMNS), tmp_path / "source.parquet", row_group_size=500)
    return tmp_path / "source.parquet"


@pytest.mark.parametrize("method", ["withhold", "nudge"])
def test_each_gets_their_own_copy_and_the_source_is_read_no_more_often(
    source, registry, tmp_path, monkeypatch, small_samples, method
):
    passes, batches = [], TableSource.batches

    def counted(table, *columns):
        passes.append(table.name == str(source))
        return batches(table, *columns)

    monkeypatch.setattr(TableSource, "batches", counted)
    results = mark(source, registry, BOTH, tmp_path / "share" / "{owner}", method=method)
    for_both = sum(passes)
    alone = mark(source, registry, "globex", tmp_path / "alone", method=method)
    assert sum(passes) == 2 * for_both > 0
    assert multiset(read_table(alone.table)) == multiset(read_table(tmp_path / "share" / "globex"))
    assert [(each.owner, each.threshold) for each in results] == [(each, alone.threshold) for each in BOTH]
    for result in results:
        assert [match.owner for match in trace(result.table, registry).matches] == [result.owner]


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_a_later_owner_gets_the_copy_and_the_figures_of_a_registry_of_their_own(tmp_path, suffix):
    source = tmp_path / f"source{suffix}"
    write = pq.write_table if suffix == ".parquet" else pyarrow.csv.write_csv
    write(simulated_table(2000).select(["income", "age", "region"]), source)
    outcomes = []
    for folder, names in ((tmp_path / "both", BOTH), (tmp_path / "alone", BOTH[1:])):
        owners.add(BOTH, folder / "registry")
        result = mark(source, folder / "registry", names, folder / f"{{owner}}{suffix}")[-1]
        figures = result.score, result.lasting_score, result.mean_change, result.correlation_change
        strength = ledger(folder / "registry")["strength"][-1].as_py()
        outcomes.append(((folder / f"globex{suffix}").read_bytes(), figures, strength))
    assert outcomes[0] == outcomes[1]


def test_a_run_that_stops_between_two_commits_is_finished_by_the_same_call(
    source, registry, tmp_path, monkeypatch
):
    commit, out = Target.commit, tmp_path / "{owner}"

    def stopping(target, *arguments):
        if target.name.endswith("globex"):
            raise KeyboardInterrupt
        return commit(target, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Target, "commit", stopping)
        mark(source, registry, BOTH, out)
    assert ledger(registry)["status"].to_pylist() == ["released", "started"]
    assert [(each.version, each.rows) for each in mark(source, registry, BOTH, out)] == [(0, 3600)] * 2
    assert ledger(registry)["status"].to_pylist() == ["released", "released"]
    with pytest.raises(OutputExistsError):
        mark(source, registry, BOTH, out)


@pytest.mark.parametrize(
    ("names", "out", "cause"),
    [
        (BOTH, "copy", "a table of their own"),
        ([], "{owner}", "is empty"),
        (["acme", "hooli"], "{owner}", "Unknown owner"),
        (["acme", "Acme"], "{owner}", "only by case"),
        (BOTH, "{owner}.csv", "globex.csv already exists"),
    ],
)
def test_one_refusal_leaves_everybody_without_a_copy(source, registry, tmp_path, names, out, cause):
    owners.add("Acme", registry)
    (tmp_path / "globex.csv").write_text("theirs")
    before = set(tmp_path.iterdir())
    with pytest.raises(RamarkError, match=cause):
        mark(source, registry, names, tmp_path / out)
    assert (set(tmp_path.iterdir()), len(ledger(registry))) == (before, 0)


def test_the_command_takes_repeated_owners_and_a_file_of_them(ramark, source, registry, tmp_path):
    (tmp_path / "names.txt").write_text("globex\nacme\n")
    words = ["mark", source, "--registry", registry, "--out", "for_{owner}.csv"]
    copies = ramark(*words, "--owner", "acme", "--owners", tmp_path / "names.txt", "--json").json["copies"]
    assert [(each["owner"], each["table"]) for each in copies] == [(each, f"for_{each}.csv") for each in BOTH]
    assert "--owner" in ramark(*words).err


@pytest.mark.parametrize("pattern", ["share/{owner}", "share/{owner}.csv", "catalog:main.share.{owner}"])
def test_no_name_leaves_the_folder_picks_a_format_or_takes_anothers_place(pattern):
    names = ["a_b", "a/b", "a\\b", "../up", "..", ".hidden", "_delta_log", "x.csv", "x.gz", "a%20b", "a`b"]
    places = [for_owner(pattern, name) for name in names]
    assert len(set(places)) == len(names)
    for place in places:
        assert [place.count(sign) for sign in "/\\%`"] == [pattern.count(sign) for sign in "/\\%`"]
        assert split_suffix(place) == split_suffix(pattern) or pattern.startswith("catalog:")
        assert place.count(".") == pattern.count(".") or pattern.endswith(".csv")


def test_an_ordinary_name_stands_as_it_is():
    assert for_owner("share/{owner}.csv", "Müller & Co.") == "share/Müller & Co..csv"
    assert for_owner("share/{owner}", "Müller & Co") == "share/Müller & Co"


def test_marking_does_not_wait_for_the_libraries_of_a_fit(source, registry, tmp_path):
    program = (
        "import sys, ramark_spark as r; r.mark(*sys.argv[1:]); "
        "print({'torch', 'sklearn', 'scipy.stats'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", program, source, registry, "acme", tmp_path / "copy"]
    assert subprocess.check_output(command, text=True) == "set()\n"
