"""A layer from outside the package is embedded, scored and bounded, by one entry in the list."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, fit, owners, read_table, release, sample, trace
from ramark_spark.generator.model import Model
from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.keys import Keys, decoy_material
from ramark_spark.schemes.spread import layers
from ramark_spark.schemes.spread.evidence import Evidence
from ramark_spark.schemes.spread.layers.layer import Layer, LayerEvidence
from ramark_spark.schemes.spread.score import score_keys
from ramark_spark.tracing.budget import Budget
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.views import in_memory
from tests.simulated import simulated_table

BITS = 125


def digits(values):
    """A number's millionths, without the last: which bit it holds; and that last digit's parity."""
    millionths = np.rint(np.asarray(values) * 1e6).astype(np.int64)
    return millionths // 2, millionths % 2


@dataclass
class Parities(LayerEvidence):
    signs: list = None


class ParityLayer(Layer):
    """Each row holds one bit of the code, in the parity of one number."""

    name = "parity"

    def fitted(self, profile, origin):
        return replace(profile, layers={self.name: {"column": np.array([profile.names.index("score")])}})

    def bits(self, profile):
        return BITS * (self.name in profile.layers)

    def embed(self, embedding, profile, code, strength):
        name = profile.names[profile.layers[self.name]["column"][0]]
        bits = code_signs(np.frombuffer(code, np.uint8), BITS) > 0

        def rewrite(rows):
            block = digits(rows[name])[0]
            return {name: (2 * block + bits[block % BITS]) / 1e6}

        return replace(embedding, rewrites=(*embedding.rewrites, rewrite))

    def evidence(self, matched, earlier):
        aligned = matched.aligned
        own = aligned.kept.index(aligned.profile.layers[self.name]["column"][0])
        block, parity = digits(aligned.columns[own].values)
        return Parities([np.tanh(np.bincount(block % BITS, 2.0 * parity - 1, BITS))])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("further")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layers, "LAYERS", [*layers.LAYERS, ParityLayer()])
        fit(simulated_table(2000).select(["income", "score", "load", "region"]), folder / "model", steps=30)
        owners.add(["acme", *(f"owner {n}" for n in range(1000))], folder / "registry")
        release(folder / "model", folder / "registry", "acme", 900, folder / "acme.parquet")
        yield folder


def test_it_is_embedded_and_names_the_owner_of_rows_that_are_too_few_for_the_other_layers(made):
    rows = read_table(made / "acme.parquet")[:100]
    assert [match.owner for match in trace(rows, made / "registry").matches] == ["acme"]
    rounded = rows.set_column(1, "score", pa.array(np.round(rows["score"].to_numpy(), 3)))
    assert trace(rounded, made / "registry").verdict == "inconclusive"


def test_it_adds_a_view_and_leaves_the_other_layers_bits_where_they_were(made):
    profile = Model.load(made / "model").profile
    with_it, without = (layers.KeyLayout.of(each) for each in (profile, replace(profile, layers={})))
    material = np.random.default_rng(0).bytes(with_it.key_bytes)
    assert with_it.key_bytes == without.key_bytes + 16
    first, second = with_it.embedding(profile, material, 1.0), without.embedding(profile, material, 1.0)
    assert first.code == second.code and np.array_equal(first.log_tilt, second.log_tilt)
    rows = in_memory(read_table(made / "acme.parquet"))
    counts = [
        len(Evidence.of(match_all(rows, [each], lambda own: own)[0][0][1]).views)
        for each in (profile, replace(profile, layers={}))
    ]
    assert counts[0] == counts[1] + 1


@pytest.mark.parametrize("rows", ["acme.parquet", "unmarked.parquet"])
def test_innocent_keys_keep_to_the_bound(made, rows):
    if not (made / rows).exists():
        sample(made / "model", 900, made / rows)
    profile = Model.load(made / "model").profile
    evidence = Evidence.of(match_all(in_memory(read_table(made / rows)), [profile], lambda own: own)[0][0][1])
    keys = Keys.given(decoy_material(20_000, evidence.layout.key_bytes))
    for rate in (0.1, 0.01):  # With one owner in the budget, each key is a trial of its own.
        named = score_keys(evidence.views, evidence.linear, keys, Budget(rate, 1)).decision.named
        assert 0 < len(named) <= rate * keys.count


def test_a_version_without_the_layer_refuses_the_data_set(made, monkeypatch):
    monkeypatch.setattr(layers, "LAYERS", layers.LAYERS[:2])
    with pytest.raises(RamarkError, match="knows the layer 'parity'"):
        trace(made / "acme.parquet", made / "registry")
