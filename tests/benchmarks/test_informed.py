import shutil

import numpy as np
import pyarrow as pa
import pytest
from click.testing import CliRunner

from benchmarks.data import HOUSE
from benchmarks.informed.__main__ import main
from benchmarks.informed.attack import InformedLeaker
from benchmarks.informed.cancel import shift_means
from benchmarks.informed.leak import Leak
from benchmarks.informed.relabel import Teacher
from benchmarks.informed.singles import spread_ends
from benchmarks.store import Results
from ramark_spark.errors import RamarkError
from tests.benchmarks.simulated import sample

pytestmark = pytest.mark.full


def test_a_pile_at_an_end_becomes_a_tail_and_natural_bounds_stay():
    random = np.random.default_rng(0)
    values = random.lognormal(5, 0.5, 5000).round(2)
    cut = values.clip(*np.quantile(values, [0.005, 0.99]).round(2))
    natural = np.where(random.random(5000) < 0.01, 0, values)
    spread = spread_ends(pa.table({"cut": cut, "natural": natural}), random)
    after, inner = spread["cut"].to_numpy(), (cut > cut.min()) & (cut < cut.max())
    assert 0 <= after.min() < cut.min() and after.max() > cut.max()
    assert np.isin(after, [cut.min(), cut.max()]).sum() <= 1
    assert np.array_equal(after[inner], cut[inner]) and np.array_equal(after, after.round(2))
    assert np.array_equal(spread["natural"].to_numpy(), natural)


def test_a_planted_code_is_guessed_and_cancelled_without_the_unmarked_rows():
    random, unmarked = np.random.default_rng(0), Leak.of(sample(6000, b"rows").select(range(5)))
    basis = unmarked.basis
    code = random.choice([-1.0, 1.0], len(basis.carriers))
    mark = 0.4 * basis.moves(code)

    def share_of_the_mark(table):
        leak = Leak.of(table)
        before, after = (basis.carriers.means(each.located, each.cosines) for each in (unmarked, leak))
        return (after - before) @ mark / (mark @ mark)

    marked = shift_means(unmarked, mark, np.zeros(6000), random)
    leaker = InformedLeaker(marked, seed=0)
    assert share_of_the_mark(marked) == pytest.approx(1, abs=0.15)
    assert share_of_the_mark(leaker.erase(0)) > 0.8
    # A guess that knew nothing would agree by 0, give or take 0.03.
    assert np.mean(leaker.guess * code) > 0.2
    assert share_of_the_mark(leaker.erase(2)) < 0.2


def test_a_target_of_two_labels_is_drawn_from_the_other_columns():
    x = np.random.default_rng(0).normal(size=500)
    release = pa.table({"x": x, "y": np.where(x > 0, "high", "low")})
    rewritten = Teacher(release, "y", seed=0).relabelled(pa.table({"x": [-2.0, 2.0], "y": ["high", "low"]}))
    assert rewritten["y"].to_pylist() == ["low", "high"]
    with pytest.raises(RamarkError, match="two labels"):
        Teacher(pa.table({"x": [1, 2, 3], "y": ["a", "b", "c"]}), "y", seed=0)


def test_the_command_stores_a_lower_score_for_a_greater_effort(bench_folder, tmp_path, monkeypatch):
    shutil.copy(bench_folder / f"{HOUSE}.model", tmp_path / f"{HOUSE}-default.model")
    monkeypatch.setenv("RAMARK_DATA", str(bench_folder))
    monkeypatch.setenv("RAMARK_BENCH_WORK", str(tmp_path))
    attacks = ["--attack=informed:0", "--attack=informed:3"]
    run = CliRunner().invoke(main, [f"--results={tmp_path}", f"--table={HOUSE}", "--owners=100", *attacks])
    assert run.exit_code == 0, run.output
    scrubbed, cancelled = Results("informed", tmp_path).under()
    assert scrubbed["verdict"] == "named" != cancelled["verdict"]
    assert "An innocent owner was named in none" in run.output
