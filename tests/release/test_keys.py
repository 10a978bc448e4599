"""A key of the source, of one column or several, is a key of the release."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from ramark_spark import RamarkError, fit, owners, read_table, release, sample
from ramark_spark.columns import Encoding
from ramark_spark.generator.model import Model
from ramark_spark.generator.numbering import Numbering
from tests.columns.support import rebuilt
from tests.columns.test_personal import distinct
from tests.release.keyed import repeated_keys


def test_keys_of_several_columns_stay_unique_and_lines_are_counted(keyed_model):
    table = sample(keyed_model, 3000)
    assert repeated_keys(table) == []
    rows = table.to_pandas()
    assert (rows.line_no == 10 * (rows.groupby("order_id").cumcount() + 1)).all()
    assert 3 < rows.groupby("order_id").size().mean() < 4
    assert "No two rows share 'order_id', 'line_no', and no two will in a release." in keyed_model.notices


def test_a_marked_release_keeps_its_keys(keyed_model, tmp_path):
    owners.add(["acme"], tmp_path / "registry")
    release(keyed_model, tmp_path / "registry", "acme", 1500, tmp_path / "out.parquet")
    assert repeated_keys(read_table(tmp_path / "out.parquet")) == []


def test_a_segment_on_part_of_a_key_keeps_both(keyed_model):
    table = sample(keyed_model, 300, where="line_no <= 20")
    assert repeated_keys(table) == []
    assert set(table["line_no"].to_pylist()) == {10, 20}


def test_shards_hold_the_rows_of_the_whole(keyed_model):
    model = Model.load(keyed_model.model)
    parts = [model.sample(first, rows, seed=b"s") for first, rows in ((0, 1024), (1024, 500))]
    whole = model.sample(0, 2048, seed=b"s")
    assert pa.concat_tables(parts).equals(whole[:1524])
    assert repeated_keys(whole) == []


def test_a_key_that_runs_out_of_values_is_refused(keyed_model, tmp_path):
    for out in (None, tmp_path / "out"):
        with pytest.raises(
            RamarkError, match=r"'slot_id' has room for [\d,]+ made-up values.*must not repeat"
        ):
            sample(keyed_model, 70_000, out)
    assert not list(tmp_path.iterdir())


@pytest.mark.full
def test_visits_counted_across_blocks_and_pairs_of_made_up_keys(tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(1200, 2)), columns=["a", "b"])
    table["case_id"], table["visit"] = np.repeat(np.arange(400) + 5000, 3), np.tile([0, 1, 2], 400)
    counted = sample(fit(table, tmp_path / "counted", steps=1), 2100).to_pandas()
    assert counted.visit.tolist() == [0, 1, 2] * 700
    assert counted.case_id.diff()[1:].tolist() == ([0, 0, 1] * 700)[:-1]

    table["lecture_id"] = np.concatenate([random.choice(30, 3, replace=False) for _ in range(400)]) + 900
    paired = sample(fit(table.drop(columns="visit"), tmp_path / "paired", steps=1), 2100).to_pandas()
    assert not paired.duplicated(["case_id", "lecture_id"]).any()
    assert paired.groupby("case_id").size().mean() > 2.5


def test_fit_says_which_key_it_cannot_keep():
    table = pa.table({"country": np.repeat(list("abcdefgh"), 15), "year": np.tile(np.arange(2000, 2015), 8)})
    assert any(
        "No two rows share 'year', 'country', but some will in a release" in notice
        for notice in Encoding.fit(table).notices
    )


def test_fit_says_what_is_fixed_within_a_group_and_will_vary(keyed_model):
    assert [notice for notice in keyed_model.notices if "will vary" in notice] == [
        "'city' is fixed within a group of rows that share 'order_id' in the source, and will vary within "
        "such a group in a release."
    ]


def crossed(**levels):
    table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)
    return table.assign(noise=np.random.default_rng(0).normal(size=len(table)))


def numbered(rows, held=None):
    """What a perfect generator would release, beside the customers that a table has `held`."""
    table = pa.Table.from_pandas(rows.sample(frac=1, random_state=0), preserve_index=False)
    encoding = Encoding.fit(table)
    numbering = Numbering(encoding, 2, 1024, frozenset())
    if held is not None:
        skips = {"customer_id": numbering.avoiding("customer_id", pa.array(held), len(table))}
        numbering = Numbering(encoding, 2, 1024, frozenset(), skips)
    return numbering.keyed(rebuilt(encoding, table), 0).to_pandas()


@pytest.mark.parametrize(
    "effect",
    [
        lambda rows: rows.noise + 0.1 * rows.year,
        lambda rows: rows.noise + rows.year % 2,
        lambda rows: rows.noise * (rows.year - 2015),
        lambda rows: rows.noise.where(rows.year > 2017),
        lambda rows: rows.noise + rows.year > 2020,
    ],
)
def test_a_year_that_other_columns_follow_is_not_counted_again(effect):
    panel = crossed(customer_id=range(5000, 5200), year=range(2016, 2024))
    panel = panel.assign(noise=effect(panel))
    first = numbered(panel)
    assert first.year.tolist() == panel.sample(frac=1, random_state=0).year.tolist()
    both = pd.concat([first, numbered(panel, first.customer_id.unique())])
    assert not both.duplicated(["customer_id", "year"]).any()


@pytest.mark.parametrize(
    "levels",
    [
        {"patient_id": range(1000, 1050), "visit": [1, 2, 3], "eye": ["L", "R"], "test": list("abcde")},
        {"patient_id": range(1000, 1050), "t": np.arange(30) / 2},
        {"order_id": [None, *range(1000, 1400)], "line_no": [1, 2, 3]},
    ],
)
def test_keys_of_four_columns_or_with_fractions_or_nulls_are_kept(levels):
    assert not numbered(crossed(**levels)).dropna().duplicated(list(levels)).any()


@pytest.mark.parametrize(
    "levels",
    [
        {"store_id": range(1, 31), "date": pd.date_range("2024-01-01", periods=50)},
        {"sensor_id": range(100, 130), "t": np.arange(40) / 2},
        {"customer_name": distinct(lambda fake: fake.name()), "month": range(1, 13)},
    ],
)
def test_the_advice_on_a_lost_key_keeps_it_and_makes_up_no_times(levels):
    table, name = pa.Table.from_pandas(crossed(**levels)), next(iter(levels))
    assert any(notice.endswith(f"--role {name}=identifier.") for notice in Encoding.fit(table).notices)
    assert any("no two will" in notice for notice in Encoding.fit(table, roles={name: "identifier"}).notices)


def test_namesakes_do_not_hide_a_key():
    names = distinct(lambda fake: fake.name(), count=200)
    table = pa.Table.from_pandas(crossed(customer_name=[*names, names[0]], month=range(1, 13)))
    assert "Only namesakes share 'customer_name', 'month'" in " ".join(Encoding.fit(table).notices)
