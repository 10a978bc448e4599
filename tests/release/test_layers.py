"""What `release` and `mark` do with `digits`, and what they say of a copy's layers."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, ledger, mark, read_table, release, trace
from ramark_spark.tables.write.target import write_table
from tests.golden.registry2.make import V1
from tests.release.support import named_owners, new_registry
from tests.scan.support import ramark  # noqa: F401
from tests.simulated import keyed_table, simulated_table


@pytest.fixture
def registry(tmp_path):
    return new_registry(tmp_path / "registry")


def test_a_release_without_digits_has_the_same_noise_and_its_own_id(small_model, registry, tmp_path):
    out = tmp_path / "out.parquet"
    usual = release(small_model, registry, "acme", 3000, out)
    marked = read_table(out)
    plain = release(small_model, registry, "acme", 3000, out, digits=False, mode="overwrite")
    rows = read_table(out)
    assert (plain.id != usual.id, plain.rows_written) == (True, 3000)
    assert rows["region"].equals(marked["region"])
    change = np.abs(rows["score"].to_numpy() - marked["score"].to_numpy())
    assert 0 < np.median(change) < 0.05 * np.std(rows["score"])

    assert [layer for layer in usual.layers if layer not in plain.layers] == ["digits"]
    assert ledger(registry)["layers"].to_pylist() == [list(usual.layers), list(plain.layers)]
    assert usual.lasting_score == pytest.approx(plain.lasting_score, rel=0.05)
    assert usual.rows_needed <= 10 < plain.rows_needed
    assert named_owners(marked[: 2 * usual.rows_needed], registry) == ["acme"]
    assert named_owners(rows[:10], registry) == []
    assert named_owners(rows[: 2 * plain.rows_needed], registry) == ["acme"]
    assert f"It takes about {plain.rows_needed:,} unedited rows" in str(plain)
    assert "turned off" in str(plain) and "single rows carry no mark" not in str(usual)
    # One of the owner's copies has no digits, so their absence shows no edit.
    assert trace(rows, registry).matches[0].lost_layers == ()


def test_a_finished_release_promises_no_more_when_it_is_repeated(small_model, registry, tmp_path):
    first, again = (
        release(small_model, registry, "acme", 50, tmp_path / "out", skip_finished=True) for _ in range(2)
    )
    assert "only while its rows are as they were given" in first.survival
    assert again == replace(first, rows_written=0, advice=None, seconds=again.seconds)


def test_an_old_model_has_no_digits_to_turn_off(registry, tmp_path):
    first, again = (
        release(V1 / "loans.model", registry, "acme", 3000, tmp_path / "out", mode="append", digits=digits)
        for digits in (True, False)
    )
    assert (again.id, again.rows_written, first.lasting_score) == (first.id, 0, None)
    assert "no spare digits, or its model was fitted before they were used" in str(first)
    assert f"about {first.rows_needed:,} unedited rows" in str(first)


def test_a_sinusoid_has_no_layers_and_blames_no_table(small_model, registry, tmp_path):
    result = release(small_model, registry, "acme", 2000, tmp_path / "out", scheme="sinusoid")
    assert (result.layers, result.rows_needed, "digits" in str(result)) == ((), None, False)


def test_a_nudged_copy_without_digits(registry, tmp_path):
    table, out = simulated_table(4000), tmp_path / "out.parquet"
    usual = mark(table, registry, "acme", out, method="nudge")
    marked = read_table(out)
    plain = mark(table, registry, "acme", out, method="nudge", digits=False, mode="overwrite")
    assert (plain.dataset_id == usual.dataset_id, plain.id == usual.id) == (True, False)
    assert usual.layers == (*plain.layers, "digits")
    assert usual.rows_needed < plain.rows_needed and "turned off" in str(plain)
    assert "digits" in trace(marked[:500], registry).matches[0].layers
    assert "digits" not in trace(out, registry).matches[0].layers


def test_a_nudged_table_of_coarse_numbers_has_no_spare_digits(registry, tmp_path):
    table = simulated_table(2000)
    coarse = pa.table({name: table[name].to_numpy().round(1) + 20 for name in ("load", "risk")})
    result = mark(
        coarse, registry, "acme", tmp_path / "out", method="nudge", tolerance=1, move=["load", "risk"]
    )
    assert "The table has no spare digits, or was first marked before" in str(result)


def test_a_withheld_copy_says_which_key_the_registry_knows(registry, tmp_path):
    with pytest.raises(RamarkError, match=r"no digits to turn off\. Leave out `digits=False`"):
        mark(keyed_table(4000), registry, "acme", tmp_path / "a", digits=False)
    assert not len(ledger(registry))
    result = mark(keyed_table(4000), registry, "acme", tmp_path / "a")
    assert (result.key_column, "lots" in result.layers) == ("loan_id", True)
    assert "It also stores hashes of loan_id. --protect" in str(result)
    assert f"about {result.rows_needed:,} unedited rows" in str(result) and "digits" not in str(result)
    protected = mark(keyed_table(2000, seed=1), registry, "acme", tmp_path / "b", protect=["loan_id"])
    assert (protected.key_column, "hashes" in str(protected)) == (None, False)


def test_the_commands_take_the_flag_and_list_the_layers(small_model, registry, ramark):  # noqa: F811
    common = ["--registry", registry, "--owner", "acme", "--no-digits", "--out"]
    made = ramark("release", small_model, "--rows", 50, *common, "a.csv", "--json").json
    assert (made["digits"], "digits" in made["layers"]) == (False, False)
    assert ramark("ledger", "--registry", registry, "--json").json["releases"][0]["layers"] == made["layers"]
    assert f"spread  {','.join(made['layers'])} " in ramark("ledger", "--registry", registry).out
    write_table(simulated_table(100), "source.csv")
    refused = ramark("mark", "source.csv", *common, "b.csv")
    assert (refused.status, "Leave out --no-digits." in refused.err) == (2, True)
