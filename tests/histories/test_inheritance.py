"""A mark that comes back in a list of ids, and goes out again in another owner's copies."""

import pytest

from ramark_spark import RamarkError, detect, fit, ledger, mark, owners, release, scan, verify_registry
from tests.histories.support import OWNERS, Provider, customers, named, upserted


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    provider = Provider(tmp_path_factory.mktemp("inherited"))
    anns = provider.give(customers(), "ann", name="customers")
    enriched = customers().merge(anns[["row_id"]].assign(rating=1.0))
    return provider, anns, enriched, provider.give(enriched, "eve", name="enriched")


def test_the_later_recipient_is_named_alone_and_the_inherited_mark_is_listed_apart(story):
    provider, _, _, eves = story
    result = provider.trace(eves)
    assert (named(result), result.leads) == (["eve"], [])
    assert [(m.owner, m.dataset, m.through) for m in result.inherited] == [("ann", "customers", "enriched")]
    assert "Inherited, not a match: the mark of ann" in str(result)
    assert "Inherited marks" in result.to_html() and result.to_dict()["inherited"][0]["owner"] == "ann"


def test_no_sample_of_the_later_copy_names_the_earlier_owner(story):
    provider, _, _, eves = story
    for seed, share in enumerate([0.5, 0.4, 0.3, 0.3, 0.2]):
        result = provider.trace(eves.sample(frac=share, random_state=seed))
        assert "ann" not in named(result) and result.verdict != "no_match"


def test_the_earlier_owners_own_copy_still_names_them(story):
    provider, anns, _, _ = story
    for leak in (anns, anns.sample(frac=0.7, random_state=0)):
        result = provider.trace(leak)
        assert (named(result), result.inherited) == (["ann"], [])


def test_a_scan_and_an_exported_key_do_not_name_the_earlier_owner_either(story, tmp_path):
    provider, _, _, eves = story
    eves.to_parquet(tmp_path / "leak.parquet")
    for is_recalled in (False, True):
        (table,) = scan(tmp_path, provider.registry).tables
        assert (named(table), table.inherited[0].owner, table.skipped) == (["eve"], "ann", is_recalled)
    owners.export_key("ann", provider.registry, tmp_path / "ann.key")
    assert detect(eves, tmp_path / "ann.key").verdict == "inconclusive"


def test_the_record_is_no_release(story):
    registry = story[0].registry
    assert ledger(registry)["owner"].to_pylist() == ["ann", "eve"]
    assert (verify_registry(registry).whole, verify_registry(registry).releases) == (True, 2)


def test_mark_warns_and_a_union_of_the_later_copies_does_not_name_the_earlier_owner(provider, caplog):
    returned = provider.give(customers(), "ann", name="customers")[["row_id"]]
    provider.give(customers().assign(exported="today"), "ann", name="customers")
    assert "carries the mark" not in caplog.text
    copies = [provider.give(customers().merge(returned), owner, name="scored") for owner in OWNERS[1:]]
    assert caplog.text.count("already carries the mark of ann (data set customers)") == 4
    result = provider.trace(upserted(copies))
    assert (result.verdict, [m.owner for m in result.inherited]) == ("inconclusive", ["ann"])


@pytest.mark.slow
def test_a_model_that_was_fitted_to_a_release_passes_its_mark_on(small_model, provider, caplog):
    folder, registry = provider.folder, provider.registry
    release(small_model, registry, "ann", 6000, folder / "ann.parquet", strength=4.0)
    fit(folder / "ann.parquet", folder / "second.model", steps=200, name="second")
    release(folder / "second.model", registry, "eve", 4000, folder / "eve.parquet")
    assert "The source of second already carries the mark of ann" in caplog.text
    result = provider.trace(folder / "eve.parquet")
    assert (named(result), [m.owner for m in result.inherited]) == (["eve"], ["ann"])


def test_a_refused_copy_leaves_nothing_in_the_registry(provider):
    before = verify_registry(provider.registry)
    with pytest.raises(RamarkError, match="Nothing was written"):
        mark(customers(60), provider.registry, "ann", provider.folder / "out", require_traceable=True)
    assert verify_registry(provider.registry) == before and not (provider.folder / "out").exists()
