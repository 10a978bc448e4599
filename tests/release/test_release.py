import json
import shutil

import pytest

from ramark_spark import owners
from ramark_spark.errors import RamarkError
from ramark_spark.jobs.admin.ledger import ledger
from ramark_spark.jobs.release import release
from ramark_spark.jobs.sample import sample
from ramark_spark.registry import Registry
from ramark_spark.tables.source import read_table
from tests.conftest import SECRET
from tests.release.support import (
    SHARD_ROWS,
    after_first_shard,
    distinct_rows,
    files_in,
    interrupt,
    named_owners,
    new_registry,
    sorted_rows,
)


@pytest.fixture
def registry(tmp_path):
    return new_registry(tmp_path / "registry")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_release_is_entered_checked_and_traced(small_model, small_table, registry, out):
    result = release(small_model, registry, "acme", 6000, out)
    table = read_table(out)
    assert (len(table), table.column_names) == (6000, small_table.column_names)
    assert result.traceable
    assert result.margin == result.score - result.threshold > 0
    assert named_owners(out, registry) == ["acme"]

    [entry] = ledger(registry).to_pylist()
    expected = {"id": result.id, "status": "released", "owner": "acme", "rows": 6000, "version": 0}
    assert entry | expected | {"target": str(out), "score": result.score} == entry
    assert [dataset.id for dataset in Registry.open(registry).datasets()] == [result.dataset_id]

    assert SECRET not in json.dumps(result.to_dict()) + repr(result) + str(result)
    for path, content in files_in(out).items():
        assert "acme" not in path.name
        assert b"acme" not in content


def test_no_two_requests_share_noise(small_model, registry, tmp_path):
    faint = {"owner": "acme", "rows": 1000, "strength": 1e-9}
    changes = [
        {},
        {"owner": "globex"},
        {"seed": 1},
        {"strength": 2e-9},
        {"scheme": "sinusoid"},
        {"rows": 999},
    ]
    tables = [sample(small_model, 1000)]
    for number, change in enumerate(changes):
        path = tmp_path / f"{number}.parquet"
        release(small_model, registry, out=path, **faint | change)
        tables.append(read_table(path))
    frames = [table.slice(0, 999).to_pandas().select_dtypes("float") for table in tables]
    for number, frame in enumerate(frames):
        for other in frames[:number]:
            assert frame.rank().corrwith(other.rank()).abs().max() < 0.2


def test_the_rows_do_not_depend_on_where_they_go(small_model, registry, tmp_path):
    for name in ("delta", "file.parquet"):
        release(small_model, registry, "acme", 1500, tmp_path / name)
    assert read_table(tmp_path / "delta").to_pylist() == read_table(tmp_path / "file.parquet").to_pylist()
    assert len(ledger(registry)) == 2


@pytest.mark.parametrize("name", ["table", "table.parquet"])
def test_an_interrupted_release_resumes(small_model, registry, tmp_path, name):
    out, rows = tmp_path / name, SHARD_ROWS + 500
    with after_first_shard(interrupt), pytest.raises(KeyboardInterrupt):
        release(small_model, registry, "acme", rows, out)
    assert ledger(registry)["status"].to_pylist() == ["started"]
    with pytest.raises(RamarkError):
        read_table(out)

    assert release(small_model, registry, "acme", rows, out).rows_written == 500
    assert len(read_table(out)) == distinct_rows(read_table(out)) == rows
    assert ledger(registry)["status"].to_pylist() == ["released"]


def test_a_release_cut_off_after_its_commit_is_completed(small_model, registry, out, tmp_path):
    before = shutil.copytree(registry, tmp_path / "before")
    first = release(small_model, registry, "acme", 2000, out)
    again = release(small_model, before, "acme", 2000, out)
    assert (again.rows_written, again.version) == (0, 0)
    assert again.score == pytest.approx(first.score)
    assert ledger(before)["status"].to_pylist() == ["released"]


def test_a_rerun_never_duplicates_rows(small_model, registry, out, caplog):
    first = release(small_model, registry, "acme", 1000, out)
    for seed in (0, 1):
        with pytest.raises(RamarkError, match="already exists"):
            release(small_model, registry, "acme", 1000, out, seed=seed)
    for options in ({"mode": "append"}, {"mode": "overwrite"}, {"skip_finished": True}):
        again = release(small_model, registry, "acme", 1000, out, **options)
        assert (again.rows_written, again.version, again.score) == (0, 0, first.score)
    assert "Another --seed gives fresh rows" in caplog.text

    release(small_model, registry, "acme", 1000, out, mode="append", seed=1)
    release(small_model, registry, "acme", 1200, out, mode="append")
    assert len(read_table(out)) == distinct_rows(read_table(out)) == 3200
    assert len(ledger(registry)) == 3


def test_an_overwritten_release_can_be_made_again(small_model, registry, out, caplog):
    release(small_model, registry, "acme", 1000, out)
    original = sorted_rows(out)
    release(small_model, registry, "globex", 500, out, mode="overwrite")
    assert "may also hold rows marked for acme" in caplog.text
    assert release(small_model, registry, "acme", 1000, out, mode="overwrite").version == 2
    assert sorted_rows(out).equals(original)


def test_a_weak_release_says_so_or_is_refused(small_model, registry, out):
    with pytest.raises(RamarkError, match="Nothing was written"):
        release(small_model, registry, "acme", 10, out, require_traceable=True, digits=False)
    assert not out.exists()

    result = release(small_model, registry, "acme", 10, out, digits=False)
    assert len(read_table(out)) == 10
    assert not result.traceable
    assert "NOT traceable" in str(result)
    assert result.advice in str(result)
    with pytest.raises(RamarkError, match="scores"):
        release(small_model, registry, "acme", 10, out, mode="append", require_traceable=True, digits=False)


def test_a_bad_request_changes_nothing(small_model, registry, tmp_path):
    owners.retire("initech", registry)
    (tmp_path / "taken.csv").write_text("mine")
    (tmp_path / "cut.ramark").write_bytes(small_model.read_bytes()[:-100])
    good = {"model": small_model, "registry": registry, "owner": "acme", "rows": 10, "out": tmp_path / "out"}
    before = files_in(tmp_path), set(tmp_path.iterdir())
    for change, message in [
        *(({"rows": rows}, "number of rows") for rows in (0, -1, 1.5, True, "10", 10**12)),
        *(({"seed": seed}, "seed") for seed in (-1, 2**63, None)),
        *(({"strength": strength}, "strength") for strength in (0, -1, float("nan"), 1e9)),
        ({"scheme": "wavelet"}, "spread or sinusoid"),
        ({"mode": "merge"}, "create, append or overwrite"),
        ({"engine": "spark"}, "local or ray"),
        ({"actors": 2}, "--engine ray"),
        ({"actors": 0, "engine": "ray"}, "number of actors"),
        ({"owner": "nobody"}, "Unknown owner"),
        ({"owner": "initech"}, "retired"),
        ({"secret": "another secret altogether"}, "secret"),
        ({"registry": tmp_path / "nowhere"}, "registry"),
        ({"model": tmp_path / "nothing"}, "no model"),
        ({"model": tmp_path / "cut.ramark"}, "cut.ramark"),
        ({"out": tmp_path / "taken.csv"}, "already exists"),
        ({"out": tmp_path / "taken.csv", "mode": "append"}, "Only a Delta table"),
        ({"out": tmp_path, "mode": "overwrite"}, "holds the registry"),
        ({"out": small_model.parent, "mode": "overwrite"}, "not a Delta table"),
        ({"out": registry / "owners", "mode": "overwrite"}, "inside the registry"),
        ({"out": tmp_path / "long.xlsx", "rows": 2 * 10**6}, "long.xlsx"),
    ]:
        with pytest.raises(RamarkError, match=message):
            release(**good | change)
        assert (files_in(tmp_path), set(tmp_path.iterdir())) == before, change
