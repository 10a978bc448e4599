"""Keys stay unique in a table to which rows are appended, and no rows are written twice."""

import pytest
from deltalake import DeltaTable

from ramark_spark import RamarkError, fit, owners, read_table, release, sample
from tests.release.keyed import order_lines, repeated_keys
from tests.release.support import after_first_shard, interrupt, sorted_rows


def append(model, rows, out, seed):
    return sample(model, rows, out, mode="append", seed=seed)


def test_releases_samples_and_another_model_share_no_key(keyed_model, tmp_path):
    out, registry = tmp_path / "out", tmp_path / "registry"
    owners.add(["acme"], registry)
    release(keyed_model, registry, "acme", 700, out)
    release(keyed_model, registry, "acme", 700, out, mode="append", strength="strong")
    append(keyed_model, 1300, out, seed=0)
    append(fit(order_lines(), tmp_path / "refitted", steps=1, seed=1), 300, out, seed=0)
    table = read_table(out)
    assert repeated_keys(table) == []
    counter = sorted(table["row_id"].to_pylist())
    assert counter == list(range(counter[0], counter[0] + 3000))
    assert {len(ticket) for ticket in table["ticket_no"].to_pylist()} == {len("T-00000")}


def test_rows_are_not_written_twice_after_the_table_has_changed(keyed_model, tmp_path):
    out = tmp_path / "out"
    first = sample(keyed_model, 400)["row_id"].to_pylist()
    for seed in range(2):
        append(keyed_model, 400, out, seed)
    DeltaTable(out).optimize.compact()
    DeltaTable(out).delete(f"row_id <= {first[100]}")
    assert append(keyed_model, 400, out, seed=1).rows_written == 0
    with pytest.raises(RamarkError, match="holds 299 of the 400"):
        append(keyed_model, 400, out, seed=0)


@pytest.mark.parametrize("crashes", [False, True])
def test_an_append_that_another_overtakes_gives_the_rows_of_a_later_one(keyed_model, tmp_path, crashes):
    raced, orderly = tmp_path / "raced", tmp_path / "orderly"
    for seed in (1, 0):
        append(keyed_model, 500, orderly, seed)
    if crashes:
        with pytest.raises(KeyboardInterrupt), after_first_shard(interrupt):
            append(keyed_model, 500, raced, seed=0)
        append(keyed_model, 500, raced, seed=1)
        append(keyed_model, 500, raced, seed=0)
    else:
        with after_first_shard(lambda: append(keyed_model, 500, raced, seed=1)):
            append(keyed_model, 500, raced, seed=0)
    assert repeated_keys(read_table(raced)) == []
    assert sorted_rows(raced).equals(sorted_rows(orderly))


@pytest.mark.full
def test_an_append_is_refused_once_the_table_has_used_the_room(tmp_path):
    table = order_lines()[["a", "b", "row_id"]][:100].astype({"row_id": "uint8"})
    model, out = fit(table, tmp_path / "model", steps=1), tmp_path / "out"
    append(model, 100, out, seed=0)
    with pytest.raises(RamarkError, match=r"'row_id' has room for .* leaves too few of them for 100 more"):
        append(model, 100, out, seed=1)
    assert len(read_table(out)) == 100
