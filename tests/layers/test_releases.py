"""What the second layer and steering do to a release's rows."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc
import pytest
from scipy.stats import ks_2samp

from ramark_spark import RamarkError, owners, release
from ramark_spark.generator.model import BLOCK_ROWS, Model
from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.cells import cell_mass
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.self_check import Margin, survival
from ramark_spark.tracing.views import in_memory
from tests.layers.conftest import ROWS


def evidence_of(table, profile):
    return Evidence.of(match_all(in_memory(table), [profile], lambda each: each)[0][0][1])


@pytest.fixture(scope="module")
def unsteered(model, mark):
    return model.sample(0, ROWS, seed=b"seed", mark=mark)


def bits_delivered(table, profile, mark):
    """Each bit of the second layer as the table shows it, where 1 is exactly right."""
    marginals, aligned = profile.marginals, evidence_of(table, profile).matched.aligned
    pairs = zip(aligned.originals, aligned.columns, strict=True)
    seen = np.stack([cell_mass(original.cells.locate(column.values)) for original, column in pairs])
    means = np.einsum("kc,kc->k", marginals.functions, seen[marginals.columns])
    return means / marginals.amplitudes * marginals.signs(mark.material[profile.basis.key_bytes :])


def test_a_steered_release_holds_every_bit_and_another_holds_them_on_average(model, mark, leak, unsteered):
    steered, drawn = (bits_delivered(table, model.profile, mark) for table in (leak, unsteered))
    of_numbers = np.isin(model.profile.names, ["region", "insured"], invert=True)[
        model.profile.marginals.columns
    ]
    assert np.abs(steered[of_numbers] - 1).max() < 0.35
    assert steered.min() > 0  # a label cannot be moved by a little, so its bits keep more noise
    assert drawn.mean() == pytest.approx(1, abs=0.15)
    assert drawn.std() > 4 * steered.std()


def test_steering_takes_most_of_the_noise_from_the_carriers(model, mark, leak, unsteered):
    basis = model.profile.basis
    moves = basis.moves(code_signs(np.frombuffer(mark.material, np.uint8), len(basis.carriers)))

    def size_and_noise(table):
        residual = evidence_of(table, model.profile).pairs.views[0].coefficients.residual
        size = residual @ moves / (moves @ moves)
        return size, np.std(residual - size * moves)

    (size, noise), (plain_size, plain_noise) = size_and_noise(leak), size_and_noise(unsteered)
    assert size == pytest.approx(plain_size, rel=0.2)
    assert noise < 0.6 * plain_noise


def test_point_masses_ranges_and_formats_stay(model, leak, unsteered):
    unmarked = model.sample(0, 30_000, seed=b"unmarked")
    for table in (leak, unsteered):
        assert table.schema == unmarked.schema
        zeros = [pc.mean(pc.equal(each["debt"], 0)).as_py() for each in (table, unmarked)]
        assert zeros[0] == pytest.approx(zeros[1], abs=0.02)
        assert table["tenure"].null_count / ROWS == pytest.approx(
            unmarked["tenure"].null_count / 30_000, abs=0.02
        )
        income = table["income"].to_numpy()
        assert (income == income.round(2)).all()
        assert 18 <= pc.min(table["age"]).as_py() <= pc.max(table["age"]).as_py() <= 90
        for name in ("income", "score", "spend", "load"):
            assert ks_2samp(table[name], unmarked[name]).statistic < 0.03


def test_a_steered_row_does_not_depend_on_how_the_work_is_shared(small_model, model, mark):
    mark = replace(mark, rows=2500)
    whole = model.sample(0, 2500, seed=b"1", mark=mark, threads=1)
    part = Model.load(small_model).sample(BLOCK_ROWS, 1476, seed=b"1", mark=mark, threads=2)
    assert part == whole.slice(BLOCK_ROWS)
    assert len(set(whole["score"].to_pylist())) == 2500


def test_a_release_says_what_it_survives_and_the_named_strengths_are_multiples(small_model, model, tmp_path):
    owners.add(["ann"], tmp_path / "r")
    usual = release(small_model, tmp_path / "r", "ann", ROWS, tmp_path / "a")
    assert usual.survival in str(usual).splitlines()
    assert "trees, diffusion" in usual.survival.partition(", but")[0]
    assert "a VAE that does not clip or a GAN that does not clip" in usual.survival.partition(", but")[2]
    strong = release(small_model, tmp_path / "r", "ann", 1000, tmp_path / "b", strength="strong")
    assert strong.strength == pytest.approx(2.5 * usual.strength)
    extreme = release(small_model, tmp_path / "r", "ann", 1000, tmp_path / "e", strength="extreme")
    assert extreme.strength == pytest.approx(6 * usual.strength)
    # In the survival benchmark, such a GAN mostly hides even this mark.
    assert "a VAE that does not clip" in extreme.survival.partition(", but")[0]
    assert "a GAN that does not clip" in extreme.survival.partition(", but")[2]
    for nonsense in ("weak", "", float("nan"), float("inf"), True):
        with pytest.raises(RamarkError, match="or 'strong'"):
            release(small_model, tmp_path / "r", "ann", 1000, tmp_path / "c", strength=nonsense)


@pytest.mark.parametrize(
    ("score", "after", "sentence"),
    [
        (5, {"trees": 20}, "not expected to survive anything"),
        (6.5, {"trees": 20}, "expected to survive light edits, but may not survive ordinary edits or trees"),
        (
            20,
            {"a": 9, "b": 8, "c": 6.5},
            "expected to survive ordinary edits, a and b, but may not survive c",
        ),
        (20, {}, "expected to survive ordinary edits"),
    ],
)
def test_the_sentence(score, after, sentence):
    assert survival(Margin(score, 6, score > 6, None), after) == f"It is {sentence}."
