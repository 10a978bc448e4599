"""A few rows of a release or of a nudged copy name their owner, wherever they lie."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from benchmarks import slices
from benchmarks.calibration import false_names_by_layer
from ramark_spark import detect, fit, owners, read_table, release, trace
from ramark_spark.auditing import edits
from ramark_spark.auditing.copies import CopyRehearsal
from ramark_spark.copies.settings import Settings
from ramark_spark.generator.model import Model
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.spread.layers import KeyLayout
from ramark_spark.schemes.spread.layers.digits.code import Digits
from ramark_spark.schemes.spread.layers.digits.layer import DigitsLayer
from ramark_spark.tracing import matched
from ramark_spark.tracing.matched import match_all
from ramark_spark.tracing.views import in_memory
from tests.layers.conftest import SECRET
from tests.simulated import simulated_table

CUTS = {
    "one row": lambda table: table[7:8],
    "two rows in a CSV": lambda table: slices.via_csv(table[:2]),
    "two rows in a workbook": lambda table: slices.via_xlsx(table[:2]),
    "two rows in float32": lambda table: slices.as_float32(table[:2]),
    "ten rows of five columns": lambda table: table[:10].select(
        ["income", "score", "load", "risk", "region"]
    ),
    "one row, repeated": lambda table: table.take([3] * 500),
    "shouted headings": lambda table: table[:3].rename_columns([name.upper() for name in table.column_names]),
    "a filter": lambda table: slices.filtered(table, 100),
    "one of each": lambda table: table.filter((pc.field("region") == "west") & (pc.field("age") == 45)),
    "the top": lambda table: slices.sorted_top(table, 30),
    "a join": lambda table: slices.joined(table, 25),
}


@pytest.mark.parametrize("cut", CUTS)
def test_a_few_rows_name_their_owner(rehearsal, leak, cut):
    decision = rehearsal.trace(CUTS[cut](leak), 1e-6)
    assert list(decision.named) == [0]
    assert decision.measures[0]["layers"][-1] == "digits"


def test_rows_without_the_layer_name_nobody_and_are_not_cleared(model, rehearsal, mark, leak):
    plain = model.sample(0, 19, seed=b"plain", mark=replace(mark, digits=False))
    for table in (plain, plain[:1], edits.gaussian_noise(leak, 0.1)[:19]):
        decision = rehearsal.trace(table, 1e-6)
        assert not decision.named and "too few rows" in decision.doubt


def test_the_other_layers_see_nothing_of_it_and_outlive_it(model, rehearsal, mark):
    marks = (replace(mark, digits=digits, ends=False) for digits in (False, True))
    without, with_it = (model.sample(0, 6000, seed=b"1", mark=each) for each in marks)
    before, after = (rehearsal.trace(table, 1e-6) for table in (without, with_it))
    assert after.lasting[0] == pytest.approx(before.lasting[0], rel=0.02)
    assert after.scores[0] > before.scores[0] + 10
    assert after.measures[0]["rows"] == pytest.approx(6000, rel=0.01)
    for name in ("income", "score", "load"):
        old, new = without[name].to_numpy(), with_it[name].to_numpy()
        assert np.mean(old != new) > 0.9 and np.abs(old - new).max() < 0.075 * old.std()
        assert len(set(new)) > 0.99 * len(set(old))
    noisy = rehearsal.trace(edits.gaussian_noise(with_it, 0.1), 1e-6).measures[0]
    assert "digits" not in noisy["layers"] and noisy["rows"] is None


@pytest.mark.parametrize("beyond_the_sample", [False, True])
def test_a_needle_is_found_counted_and_listed(rehearsal, leak, monkeypatch, beyond_the_sample):
    if beyond_the_sample:
        monkeypatch.setattr(matched, "SAMPLE_CELLS", 14 * 3000)
    table = pa.concat_tables([simulated_table(40_000, seed=5).cast(leak.schema), leak[:12]]).combine_chunks()
    decision = rehearsal.trace(table, 1e-6)
    assert list(decision.named) == [0]
    assert decision.measures[0] == {"layers": ("digits",), "rows": 12}
    assert np.flatnonzero(decision.finders[0](table) > 0.5).tolist() == list(range(40_000, 40_012))
    assert not rehearsal.trace(table[:40_000], 1e-6).named


def test_a_few_rows_among_another_owners_name_both(rehearsal, leak):
    decision = rehearsal.trace(pa.concat_tables([leak, rehearsal.release(1, 100, b"other")]), 1e-6)
    assert {owner: own["rows"] for owner, own in decision.measures.items()} == pytest.approx(
        {0: 6000, 1: 100}, rel=0.03
    )


def test_the_sieves_sums_add_and_its_votes_are_the_owners_bits(model, mark, leak):
    found = match_all(in_memory(leak), [model.profile], lambda each: each)[0][0][1]
    evidence = DigitsLayer().evidence(found, [None])
    sieve = evidence.sieve
    np.testing.assert_allclose(
        sieve(leak), sieve(leak[:1]) + sieve(leak[1:777]) + sieve(leak[777:]), atol=1e-6
    )
    layout = KeyLayout.of(model.profile)
    material = layout.part(next(layer for layer in layout.spans if layer.name == "digits"), mark.material)
    code = Digits.from_arrays(model.profile.layers["digits"]).code(material)[:1024]
    assert all(np.array_equal(np.sign(signs), code) for signs in evidence.signs)


@pytest.mark.parametrize(
    "cut", [lambda t: t, lambda t: t[:3], lambda t: t.take(np.arange(4000) % 40), slices.with_constant_digits]
)
def test_innocent_keys_keep_to_the_bound(model, leak, cut):
    counts = false_names_by_layer(cut(leak), model.profile, secrets=2000, rates=(0.1, 0.01))
    assert 0 < counts["0.1"]["digits"] <= max(counts["0.1"].values()) <= 200 + 3 * 14
    assert max(counts["0.01"].values()) <= 20 + 3 * 4.5


def test_a_nudged_copy_keeps_its_values_and_limits_and_ten_rows_name_its_owner():
    source = simulated_table(12_000)
    copies = CopyRehearsal(source, SECRET, Settings.of("nudge"), 5000, 20)
    copy = copies.copy(3)
    for name in copies.profile.names:
        old, new = (table[name].to_numpy() for table in (source, copy))
        np.testing.assert_array_equal(np.sort(old), np.sort(new))
        assert not (np.abs(new - old) > 0.05 * np.minimum(np.nanstd(old), np.abs(old))).any()
    assert list(copies.trace(copy[:10], 1e-6).named) == [3]
    assert not copies.trace(source[:10], 1e-6).named
    assert copies.trace(source, 1e-6).doubt is None


def invoices(rows=4000):
    random = np.random.default_rng(0)
    net, fee = random.lognormal(6, 0.8, rows).round(2), random.lognormal(3, 0.5, rows).round(2)
    cover = random.lognormal(7, 0.6, rows).round(2)
    sent = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 300 * 86_400, rows), unit="s")
    columns = {
        "net": net,
        "fee": fee,
        "total": (net + fee).round(2),
        "cover": cover,
        "paid": np.minimum(cover, random.lognormal(7, 0.6, rows).round(2)),
        "sent": sent,
        "due": sent + pd.to_timedelta(random.choice([15, 30, 60], rows), unit="min"),
        "limit": pa.array(
            [Decimal(f"{each:.2f}") for each in random.lognormal(8, 0.5, rows)], pa.decimal128(12, 2)
        ),
        "price": [f"${each:,.2f}" for each in random.lognormal(7, 0.5, rows)],
    }
    return pa.table(columns)


@pytest.fixture(scope="module")
def billing(tmp_path_factory):
    folder = tmp_path_factory.mktemp("billing")
    fit(invoices(), folder / "model", steps=60)
    owners.add(["acme", "globex"], folder / "registry")
    release(folder / "model", folder / "registry", "acme", 900, folder / "acme.parquet")
    return folder


def test_rules_gaps_ties_and_formats_stay(billing):
    model = Model.load(billing / "model")
    mark = scheme_named("spread").mark(model.profile, SECRET, model.dataset_id, "0")
    segment = model.segment("net > 400")
    before, after = (
        model.sample(0, 2048, seed=b"1", mark=replace(mark, digits=each), segment=segment)
        for each in (False, True)
    )
    assert after.schema == before.schema
    assert not model.decoder.encoding.broken(after).any()
    old, new = before.to_pandas(), after.to_pandas()
    assert all((old[name] != new[name]).mean() > 0.7 for name in ("net", "sent", "limit", "price"))
    assert (new.net > 400).all()
    assert (new.total == (new.net + new.fee).round(2)).all()
    assert (new.due - new.sent == old.due - old.sent).all()
    assert ((new.paid == new.cover) >= (old.paid == old.cover)).all() and (old.paid == old.cover).mean() > 0.2
    assert new.price.str.fullmatch(r"\$\d{1,3}(,\d{3})*\.\d\d").all()


def test_typed_rows_are_traced_with_a_registry_or_a_key(billing, tmp_path):
    rows = read_table(billing / "acme.parquet")[:4]
    rows.to_pandas().to_csv(typed := tmp_path / "typed.csv", index=False)
    key = owners.export_key("acme", billing / "registry", tmp_path / "acme.key")
    for result in (trace(typed, billing / "registry"), detect(typed, key)):
        assert [(m.owner, m.layers, m.rows) for m in result.matches] == [("acme", ("digits",), 4)]
    renamed = rows.rename_columns([f"c{j}" for j in range(rows.num_columns)])
    assert trace(renamed, billing / "registry").verdict == "inconclusive"
    told = dict(zip(renamed.column_names, rows.column_names, strict=True))
    told = {own: name for own, name in told.items() if name in Model.load(billing / "model").profile.names}
    assert trace(renamed, billing / "registry", columns=told).verdict == "match"
    for count in (0, 1, 19):
        result = trace(invoices()[:count], billing / "registry")
        assert (result.verdict, result.reason[:12]) == ("inconclusive", "too few rows")
