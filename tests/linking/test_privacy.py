"""What the registry must not hold of related tables."""

import numpy as np
import pyarrow as pa
import pytest

from ramark_spark import mark, verify_registry
from ramark_spark.jobs.trace import candidates
from ramark_spark.registry import Registry
from ramark_spark.registry.outlines import StoredOutlines
from ramark_spark.tracing.matching.outline import FORMAT_VERSION
from tests.linking.support import accounts, stored

RANDOM, ACCOUNTS = np.random.default_rng(0), accounts(600)
VISITS = pa.table({
    "visit_id": 50_000 + np.arange(1200),
    "account_id": np.arange(1200) // 2,
    "diagnosis": RANDOM.choice(["asthma", "measles", "influenza"], 1200),
    "fee": RANDOM.gamma(3, 20, 1200).round(2),
    "minutes": RANDOM.gamma(3, 5, 1200).round(1),
})  # fmt: skip


@pytest.mark.parametrize("protected", [["diagnosis", "visit_id"], ["diagnosis", "fee"]])
def test_a_later_protection_reaches_what_is_stored(protected, registry, tmp_path, monkeypatch):
    monkeypatch.setattr(candidates, "FEW", 0)
    call = ({"accounts": ACCOUNTS, "visits": VISITS}, registry, "acme", tmp_path / "out")
    options = {"link": "visits.account_id=accounts.account_id", "unit": "accounts", "mode": "merge"}

    def held():
        opened = Registry.open(registry)
        (dataset,) = (each for each in opened.datasets() if each.name == "visits")
        outline = StoredOutlines(opened.tables, FORMAT_VERSION).of(dataset) or b""
        return b"" if dataset.forgotten else opened.profile_bytes(dataset.id), outline

    assert mark(*call, **options).related[0].key_column == "visit_id"
    assert all(b"diagnosis" in each for each in held())
    (visits,) = mark(*call, protect=protected, **options).related
    assert not any(word in each for each in held() for word in (b"diagnosis", b"measles"))
    if "fee" in protected:
        assert (visits.dataset_id, visits.marked_columns, held()) == (None, [], (b"", b""))
    else:
        follower = stored(registry, visits)
        assert follower.profile.names == visits.marked_columns == ["fee", "minutes"]
        assert follower.rows.cells.shape == (2, 1200) and not follower.rows.keys.any()
    assert verify_registry(registry).whole


@pytest.mark.parametrize(
    ("key", "reference"), [("passport_number", "holder_id"), ("holder_id", "passport_number")]
)
def test_a_personal_key_is_personal_at_every_end_of_its_links(key, reference, registry, tmp_path):
    numbers, own = (
        410_000_000 + RANDOM.choice(90_000_000, 600, replace=False),
        ACCOUNTS.drop_columns("account_id"),
    )
    names = {"people": key, "cards": reference, "chips": "card_id"}
    tables = {table: own.append_column(name, pa.array(numbers)) for table, name in names.items()}
    links = [f"cards.{reference}=people.{key}", f"chips.card_id=cards.{reference}"]
    result = mark(tables, registry, "acme", tmp_path / "out", link=links, unit="people")
    assert (result.key, result.key_column) == ([], None)
    for table in result.related:
        assert table.key_column is None and not stored(registry, table).rows.keys.any()
