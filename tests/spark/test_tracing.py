"""Local, classic Spark and Spark Connect reach the same verdicts."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest

from ramark_spark import SinusoidKey, detect, fit, owners, read_table, release, sample, trace
from ramark_spark.errors import RamarkError
from ramark_spark.schemes.sinusoid import contrast
from ramark_spark.spark import bin_means, owner_scores
from ramark_spark.tracing import matched

pytestmark = pytest.mark.spark

TOLERANCE = 1e-4
"""Relative, on scores. Kernels add a batch in single precision, and engines cut batches differently."""

OWNERS = {"spread": "acme", "sinusoid": "globex"}
ROWS = 12_288


@pytest.fixture(scope="module")
def lake(small_model, tmp_path_factory):
    """A registry, and a Delta table released under each scheme."""
    folder = tmp_path_factory.mktemp("lake")
    owners.add([*OWNERS.values(), *(f"owner-{number}" for number in range(500))], folder / "registry")
    for scheme, owner in OWNERS.items():
        release(small_model, folder / "registry", owner, ROWS, folder / scheme, scheme=scheme)
    return folder


@pytest.fixture(scope="module")
def local(lake):
    return {scheme: trace(lake / scheme, lake / "registry") for scheme in OWNERS}


def assert_same(found, expected, tolerance=TOLERANCE):
    def named(result):
        return [(match.owner, match.scheme) for match in result.matches]

    def scores(result):
        return [match.score for match in result.matches] + [f.highest_unnamed_score for f in result.findings]

    assert (found.verdict, found.rows, named(found)) == (expected.verdict, expected.rows, named(expected))
    assert scores(found) == pytest.approx(scores(expected), rel=tolerance)


def test_the_local_engine_names_each_owner(local):
    for scheme, owner in OWNERS.items():
        assert [(match.owner, match.scheme) for match in local[scheme].matches] == [(owner, scheme)]


# Every trace scores both schemes, and both engines see both tables across the next two tests.
@pytest.mark.parametrize(("server", "scheme"), [("classic", "spread"), ("connect", "sinusoid")])
def test_engines_agree_on_a_delta_path(server, scheme, request, lake, local):
    found = trace(lake / scheme, lake / "registry", engine="spark", spark=request.getfixturevalue(server))
    assert_same(found, local[scheme])
    assert (found.version, found.fingerprint) == (0, local[scheme].fingerprint)


@pytest.mark.parametrize(
    ("server", "scheme", "partitioning"),
    [("classic", "sinusoid", (5,)), ("connect", "spread", (4, "insured"))],
    ids=["even and reordered", "uneven and empty"],
)
def test_engines_agree_on_any_partitioning(server, scheme, partitioning, request, lake, local):
    frame = request.getfixturevalue(server).createDataFrame(read_table(lake / scheme).combine_chunks())
    assert_same(trace(frame.repartition(*partitioning), lake / "registry"), local[scheme])


def test_an_unmarked_table_is_cleared_and_a_csv_file_traced(classic, lake, local, small_table, tmp_path):
    assert_same(
        trace(classic.createDataFrame(small_table), lake / "registry"), trace(small_table, lake / "registry")
    )
    pyarrow.csv.write_csv(read_table(lake / "sinusoid"), tmp_path / "leak.csv")
    assert_same(trace(tmp_path / "leak.csv", lake / "registry", engine="spark"), local["sinusoid"])


@pytest.mark.parametrize("exhaustive", [False, True])
def test_a_table_larger_than_its_sample(classic, lake, monkeypatch, exhaustive):
    monkeypatch.setattr(matched, "SAMPLE_CELLS", 80_000)
    monkeypatch.setattr(contrast, "SAMPLE_ROWS", 4096)
    table, registry = lake / "sinusoid", lake / "registry"
    expected = trace(table, registry, exhaustive=exhaustive)
    assert [match.owner for match in expected.matches] == ["globex"]
    assert_same(trace(table, registry, engine="spark", exhaustive=exhaustive), expected)


def test_a_large_dataframe_is_sampled_differently_and_judged_alike(classic, lake, local, monkeypatch):
    monkeypatch.setattr(matched, "SAMPLE_CELLS", 80_000)
    frame = classic.createDataFrame(read_table(lake / "spread").combine_chunks()).repartition(2)
    found = trace(frame, lake / "registry")
    assert (found.rows, [match.owner for match in found.matches]) == (ROWS, ["acme"])
    assert found.matches[0].score == pytest.approx(local["spread"].matches[0].score, rel=0.1)


def test_native_delta_gives_the_same_verdict(sail, lake, local):
    found = trace(lake / "sinusoid", lake / "registry", engine="spark", spark=sail)
    assert_same(found, local["sinusoid"])
    assert found.version == 0


def test_every_owners_score_as_a_dataframe(connect, lake, local):
    scores = owner_scores(lake / "spread", lake / "registry", spark=connect)
    assert scores.count() == 2 * local["spread"].owners_tested
    (named,) = scores.where("named").collect()
    assert (named.owner, named.dataset, named.scheme) == ("acme", "loans", "spread")
    assert named.score == pytest.approx(local["spread"].matches[0].score, rel=TOLERANCE)
    with pytest.raises(RamarkError, match="no matching columns"):
        owner_scores(connect.range(100), lake / "registry")


def test_bin_means_of_a_hand_made_key_follow_the_definition(spark):
    x = np.random.default_rng(0).normal(size=(2, 5000))
    table = pa.table({"a.b": x[0], "rows": x[1]})
    key = SinusoidKey(["a.b", "rows"], e_u=[0.6, 0.8], e_v=[0.8, -0.6], beta=0.25, s=40, omega=3)
    frame = spark.createDataFrame(table).repartition(3)

    means = bin_means(frame, key).toArrow()
    bins, v = np.floor(np.array(key.e_u) @ x / key.beta), np.array(key.e_v) @ x
    assert means["u"].to_pylist() == (np.unique(bins) / key.s).tolist()
    assert means["rows"].to_pylist() == [np.sum(bins == each) for each in np.unique(bins)]
    assert means["mean_v"].to_pylist() == pytest.approx([v[bins == each].mean() for each in np.unique(bins)])
    assert detect(frame, key).to_dict() == pytest.approx(detect(table, key).to_dict(), rel=1e-9)
    assert bin_means(table, key, spark=spark).count() == len(means)


def test_bin_means_of_an_exported_key_show_its_sinusoid(classic, lake, tmp_path):
    owners.export_key("globex", lake / "registry", tmp_path / "key")
    means = bin_means(lake / "sinusoid", tmp_path / "key").where("`rows` >= 20").toArrow()
    wave = np.exp(2j * np.pi * 30 * means["u"].to_numpy())
    signal = means["mean_v"].to_numpy() - means["mean_v"].to_numpy().mean()
    assert set(means["dataset"].to_pylist()) == {"loans"}
    assert 2 * abs(np.mean(signal * wave)) ** 2 > 0.5 * signal.var()
    with pytest.raises(RamarkError, match="no sinusoid"):
        bin_means(classic.range(100), tmp_path / "key")


def test_a_dataframe_is_fitted_with_its_schema(connect, small_table, tmp_path):
    fitted = fit(connect.createDataFrame(small_table.slice(0, 400)), tmp_path / "model", steps=5)
    assert fitted.rows == 400
    assert sample(fitted.model, 10).schema.types == small_table.schema.types


@pytest.mark.full
def test_a_catalog_table_is_fitted_and_traced_against_a_catalog_registry(sail, small_model, tmp_path):
    sail.sql(f"CREATE SCHEMA stewards LOCATION '{tmp_path}/schema'").collect()
    registry = "catalog:stewards"
    owners.add(["acme", "globex"], registry, spark=sail)
    release(small_model, registry, "globex", 4096, tmp_path / "out.parquet", spark=sail)
    sail.read.parquet(str(tmp_path / "out.parquet")).write.format("delta").saveAsTable("stewards.leak")

    found = trace("catalog:stewards.leak", registry, spark=sail)
    assert [match.owner for match in found.matches] == ["globex"]
    assert found.version is not None
    assert fit("catalog:stewards.leak", tmp_path / "model", steps=5, spark=sail).rows == 4096
