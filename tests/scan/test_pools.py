"""Files that lie together and have the same columns are also traced as one table."""

import gzip
import json
import math
from functools import partial
from hashlib import sha256
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from ramark_spark import TableError, mark, owners, read_table, scan, trace
from ramark_spark.jobs.trace import examination, pools
from ramark_spark.jobs.trace.pools import Shape, find_pools, followers
from ramark_spark.jobs.trace.suspects import open_suspects
from ramark_spark.tables import storage
from ramark_spark.tables.containers.worded.cells import WORDED
from ramark_spark.tables.options import AUTOMATIC
from tests.scan.test_scan import named, unrelated
from tests.simulated import simulated_table
from tests.tables.containers import csv, parquet, zipped
from tests.tables.layouts import great
from tests.tiers import full

PARTS = 24
POOL = f"and {PARTS - 1} more with the same columns"


@pytest.fixture(scope="module")
def withheld(tmp_path_factory):
    """A source and two copies of it. A part of a copy names nobody."""
    folder = tmp_path_factory.mktemp("withheld")
    source = simulated_table(3000).select(["income", "balance", "score", "spend", "region"]).to_pandas()
    owners.add(["ann", "bo"], registry := folder / "registry")
    for owner in ("ann", "bo"):
        mark(source.round(3), registry, owner, folder / f"{owner}.parquet", name="people")
    copies = {owner: pd.read_parquet(folder / f"{owner}.parquet") for owner in ("ann", "bo")}
    return SimpleNamespace(registry=registry, source=source.round(3), **copies)


def cut(frame, parts=PARTS):
    return [frame[k::parts] for k in range(parts)]


def bare(frame, **options):
    return frame.to_csv(index=False, header=False, **options).encode()


def unloaded(frame):
    files = {f"{k:04d}_part_00.gz": gzip.compress(bare(part, sep="|")) for k, part in enumerate(cut(frame))}
    manifest = json.dumps({"entries": [{"url": f"s3://bucket/{name}"} for name in files]})
    return files | {"0099_part_00.gz": gzip.compress(b""), "manifest": manifest.encode(), "_SUCCESS": b""}


def shards(frame):
    files = {f"export-{k:012d}.csv.gz": gzip.compress(csv(part)) for k, part in enumerate(cut(frame))}
    return files | {"export-empty.csv": b"", "export-nothing.csv.gz": gzip.compress(b"")}


def split(frame):
    return {f"x{chr(97 + k)}": (bare if k else csv)(part) for k, part in enumerate(cut(frame))}


def of_other_types(frame):
    changes = [{}, {"score": None}, {"spend": lambda f: f.spend.astype(str)}]
    parts = [part.assign(**changes[k % 9] if k % 9 < 3 else {}) for k, part in enumerate(cut(frame))]
    return {f"{k}.data": (csv, parquet)[k % 2](part) for k, part in enumerate(parts)}


def without_null_keys(frame):
    parts = [part if k % 2 else part.drop(columns="region") for k, part in enumerate(cut(frame))]
    return {f"{k}.json": p.to_json(orient="records", lines=True).encode() for k, p in enumerate(parts)}


def in_subfolders(frame):
    return {f"{k // 12}/{k}/part-0.parquet": parquet(part) for k, part in enumerate(cut(frame))}


def each_zipped(frame):
    halves = [{"a.csv": csv(part[::2]), "b.csv": csv(part[1::2])} for part in cut(frame)]
    return {f"{k}.zip": zipped(members) for k, members in enumerate(halves)}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def owners_in(result):
    return sorted({match["owner"] for match in result.to_dict()["matches"]})


FURTHER = [shards, of_other_types, without_null_keys, in_subfolders, each_zipped]


@pytest.mark.parametrize("form", [unloaded, split, *map(full, FURTHER)])
def test_a_leak_in_parts_is_named_in_a_lake_a_folder_and_an_archive(form, withheld, lake, tmp_path):
    files = form(withheld.ann)
    write(
        lake,
        {f"out/{name}": content for name, content in files.items()} | {"o.csv": csv(unrelated().to_pandas())},
    )
    result = scan(lake, withheld.registry, findings=False)
    assert (owners_in(result), result.errors, result.in_doubt) == (["ann"], [], [])
    assert all(table.files for table in result.matches)
    (tmp_path / "out.zip").write_bytes(zipped(files))
    for place in (lake / "out", tmp_path / "out.zip"):
        traced = trace(place, withheld.registry)
        assert (owners_in(traced), traced.unread_parts) == (["ann"], {})


def test_the_pool_is_one_more_test_and_follows_its_parts(withheld, lake, tmp_path, reads):
    def scanned():
        reads.clear()
        return scan(lake, withheld.registry, findings=tmp_path / "findings")

    alone = trace(withheld.ann, withheld.registry).matches[0].log10_p
    write(lake, {f"{k}.parquet": parquet(part) for k, part in enumerate(cut(withheld.ann))})
    first = scanned()
    (pool,) = first.matches
    assert (pool.table, pool.rows, len(pool.files)) == (f"{lake}/0.parquet {POOL}", len(withheld.ann), PARTS)
    assert pool.matches[0].log10_p == pytest.approx(alone + math.log10(PARTS + 1), abs=0.05)
    assert reads == [pool.table]  # No part has the full test.
    assert POOL in str(first) and POOL in first.to_html() and first.pools_tested == 1
    stored = read_table(first.findings).to_pandas()
    assert (set(stored.tables_tested), list(stored.owner.dropna())) == ({PARTS + 1}, ["ann"])

    assert scanned().counts == first.counts | {"skipped": PARTS + 1} and reads == []
    for rows in (7, 9):  # A part is added, and then changed.
        write(lake, {"new.parquet": parquet(withheld.ann[:rows])})
        result = scanned()
        assert (result.matches[0].rows, result.counts["skipped"]) == (len(withheld.ann) + rows, PARTS)
    for path in sorted(lake.iterdir())[1:]:
        path.unlink()
    (last,) = scanned().tables  # With no pool to stand for it, it has the full test.
    assert (last.is_in_doubt, last.skipped, reads) == (True, False, [last.table])


def test_an_unchanged_lake_s_files_are_not_opened(registry, lake, monkeypatch):
    write(lake, {f"{k}.csv": csv(unrelated(k).to_pandas()) for k in range(3)})
    assert scan(lake, registry).pools_tested == 1
    opened, open_file = [], storage.open_file
    monkeypatch.setattr(storage, "open_file", lambda uri, *more: opened.append(uri) or open_file(uri, *more))
    result = scan(lake, registry)
    assert (result.pools_tested, result.counts["tables"], result.counts["skipped"]) == (1, 3, 3)
    assert [uri for uri in opened if str(lake) in str(uri)] == []


@pytest.mark.parametrize("name", ["{}.csv", full("part-{}.csv")])
def test_a_few_leaked_rows_and_a_second_owner_s_part_are_not_lost(name, issued, lake):
    edited = issued.initech[:1200].to_pandas().round(2)  # which leaves no mark in single rows
    parts = [*cut(simulated_table(12 * 15).to_pandas(), 12), issued.acme[:4].to_pandas(), edited]
    write(lake, {name.format(k): csv(part) for k, part in enumerate(parts)})
    for result in (scan(lake, issued.registry, findings=False), trace(lake, issued.registry)):
        assert owners_in(result) == ["acme", "initech"]


def test_a_withheld_copy_is_found_in_one_part_beside_its_source_s(withheld, lake):
    parts = [*cut(pd.concat([withheld.source] * 2)), withheld.bo]
    write(lake, {f"part-{k}.csv": csv(part) for k, part in enumerate(parts)})
    assert owners_in(trace(lake, withheld.registry)) == ["bo"]


def test_a_pool_stands_for_parts_too_small_to_judge_and_a_job_can_fail_on_doubt(withheld, lake, ramark):
    write(lake, {f"{k}.csv": csv(part) for k, part in enumerate(cut(withheld.source))})
    command = ("scan", lake, "--registry", withheld.registry, "--no-findings", "--json")
    cleared = ramark(*command, "--fail-on-inconclusive")
    assert (cleared.status, cleared.json["counts"]["no_match"]) == (0, 1)
    traced = trace(lake, withheld.registry)
    assert (traced.verdict, traced.parts, traced.rows) == ("no_match", {}, len(withheld.source))
    for path in sorted(lake.iterdir())[1:]:
        path.unlink()
    doubted = ramark(*command, "--fail-on-inconclusive", "--fail-on-match", "--fail-on-error")
    assert (doubted.status, [each["table"] for each in doubted.json["in_doubt"]]) == (5, [f"{lake}/0.csv"])
    (lake / "cut.parquet").write_bytes(b"PAR1\x15 cut short")
    assert ramark(*command, "--fail-on-inconclusive", "--fail-on-error").status == 4


def test_parts_of_a_few_rows_without_a_suffix_are_tables(registry, lake):
    write(lake, {f"x{k}": bare(unrelated(k)[:k].to_pandas()) for k in range(1, 6)})
    write(lake, {"note": b"Dear all, hello, again\nSee you, soon, then\n"})
    result = scan(lake, registry, findings=False)
    assert (result.counts["tables"], result.errors, result.ignored) == (5, [], [str(lake / "note")])


def test_what_looks_like_rows_and_is_not_read_is_an_error(registry, lake):
    rows = "".join(f"{n * 37}{' ~' * (n % 5)}{f' {n / 7:.3f}' * (n % 4)}\n" for n in range(300)).encode()
    noise = bytes(range(32)) * 200
    files = {"a.out": rows, "b.zip": zipped({"a.out": rows, "b": "Hello."}), "c.bin": noise + rows + noise}
    write(lake, files | {"notes.txt": b"Nothing, really.\n", "blob": noise, "d.pdf": b"%PDF-1.7\n" + rows})
    result = scan(lake, registry, findings=False)
    assert [Path(table.table).name for table in result.errors] == list(files)
    assert [Path(path).name for path in result.ignored] == ["blob", "d.pdf", "notes.txt"]


def test_a_log_is_an_error_only_if_it_has_rows(registry, lake):
    def log(*messages):
        lines = (messages[n % len(messages)].format(n, n * 37 % 991, n / 7) for n in range(400))
        return "".join(f"24/01/31 10:{n // 60:02}:{n % 60:02} INFO {line}\n" for n, line in enumerate(lines))

    usual = ["Finished task {} in {} ms", "Cache is cold", "Added block_{} on 10.0.0.7:{} (size: {:.1f} KiB)"]
    files = {
        "app.log": log(*usual),
        "enum.h": "".join(
            f"/// The kind that follows.\n/// It is a kind.\n///\nKIND_{n} = {n},\n" for n in range(99)
        ),
        "SHA256SUMS": "".join(f"{sha256(b'%d' % n).hexdigest()}  part-{n:05}.orc\n" for n in range(99)),
        "rows.log": log(*usual, "Scored age={} income={} balance={:.2f}"),
    }
    result = scan(write(lake, {k: text.encode() for k, text in files.items()}), registry, findings=False)
    assert ([Path(table.table).name for table in result.errors], len(result.ignored)) == (["rows.log"], 3)


def test_files_that_disagree_on_a_column_s_type_are_pooled(registry, lake):
    tags = ["a", ["a"], {"a": 1}, b"\xff", 1]
    write(
        lake,
        {
            f"{k}.parquet": parquet(pd.DataFrame({"n": range(30), "tag": [tag] * 30}))
            for k, tag in enumerate(tags)
        },
    )
    result = scan(lake, registry, findings=False)
    assert (result.pools_tested, result.errors) == (1, [])


def test_libsvm_parts_that_lack_a_column_stay_in_line(lake):
    write(lake, {"a.svm": b"1 1:5 2:6 3:7 4:8\n" * 9, "b.svm": b"0 1:5 3:7 4:8 5:9\n" * 9})
    with open_suspects(lake, AUTOMATIC, None, None) as suspects:
        (stack,) = suspects.stacks.values()
        assert set(stack.source.read()["libsvm_3"].to_pylist()) == {7}


def sentences(frame):
    return pd.DataFrame({"text": great(frame.to_dict("records"))})


def test_rows_in_words_are_read_from_a_delta_table(withheld, lake):
    write_deltalake(lake / "train", sentences(withheld.source[:30]))
    write_deltalake(lake / "train", sentences(withheld.ann), mode="overwrite")
    (table,) = scan(lake, withheld.registry, findings=False).matches
    (match,) = table.matches
    assert (match.owner, match.part, table.version, match.first_version) == ("ann", WORDED, 1, 1)
    assert table.fingerprint.startswith("delta:")


@pytest.mark.spark
def test_rows_in_words_are_read_from_a_spark_frame(sail, withheld):
    frame = sail.createDataFrame(pa.Table.from_pandas(sentences(withheld.ann)))
    assert [(m.owner, m.part) for m in trace(frame, withheld.registry).matches] == [("ann", WORDED)]


def test_a_few_rows_in_words_are_not_lost_among_a_folder_s_other_parts(issued, lake, monkeypatch):
    frames = [simulated_table(60).to_pandas(), issued.acme[:30].to_pandas()]
    files = {f"part-{k}.parquet": parquet(sentences(frame)) for k, frame in enumerate(frames)}
    examined, examine_part = [], examination._examine_part
    monkeypatch.setattr(
        examination, "_examine_part", lambda s, *more: examined.append(s) or examine_part(s, *more)
    )
    assert owners_in(trace(write(lake, files), issued.registry)) == ["acme"]
    assert [each.name for each in examined[2:]] == [f"{lake}/{name}!{WORDED}" for name in files]


def test_a_folder_with_no_table_or_with_a_version_asked_for_is_refused(registry, lake):
    write(lake, {"notes.txt": b"Nothing, really.\n"})
    with pytest.raises(TableError, match="holds no table"):
        trace(lake, registry)
    write(lake, {"a": csv(unrelated().to_pandas())})
    with pytest.raises(TableError, match="has no versions"):
        trace(lake, registry, version=1)


def shape(names="abcd", kinds="ifft", rows=10, has_header=True):
    return Shape(list(names), kinds, rows, 10 * rows, has_header, False)


def grouped(shapes):
    return sorted(" ".join(members) for members in find_pools(shapes).values())


def test_files_are_pooled_in_each_folder_and_in_each_that_joins_more():
    shapes = dict.fromkeys(["a/x/1", "a/x/2", "a/y/1", "b/z.zip!1"], shape())
    assert grouped(shapes | {"a/x/other": shape("abce"), "a/x/empty": shape(rows=0)}) == [
        "a/x/1 a/x/2", "a/x/1 a/x/2 a/y/1", "a/x/1 a/x/2 a/y/1 b/z.zip!1",
    ]  # fmt: skip


def test_small_files_are_also_pooled_without_a_large_one_and_no_pool_outgrows_memory(monkeypatch):
    shapes = dict.fromkeys("123", shape()) | {"4": shape(rows=1000)}
    assert grouped(shapes) == ["1 2 3", "1 2 3 4"]
    monkeypatch.setattr(pools, "POOL_BYTES", 200)
    assert grouped(dict.fromkeys(["a/1", "a/2", "a/3", "b/1"], shape())) == ["a/1 a/2", "a/3 b/1"]


def test_small_files_among_many_large_ones_have_a_pool_of_their_own_and_follow_no_other():
    large, small = list("abcdefghijk"), list("lmnopqrst")
    shapes = dict.fromkeys(large, shape(rows=1500)) | dict.fromkeys(small, shape(rows=200))
    assert list(find_pools(shapes).values()) == [large + small, small]
    assert [followers(own, shapes) for own in (large + small, small, small[1:])] == [large, small, []]


def test_files_without_a_header_are_pooled_by_their_types():
    kinds = {"2": "ifft", "3": "ifft", "4": "ff?t", "5": "tttf", "6": "iff"}
    shapes = {name: shape("wxyz"[: len(own)], own, has_header=False) for name, own in kinds.items()}
    assert grouped({"1": shape()} | shapes) == ["1 2 3 4", "2 3"]


@pytest.mark.parametrize("job", [partial(scan, findings=False), full(trace)])
def test_parts_in_a_bucket(job, s3, withheld, request):
    request.addfinalizer(lambda: storage.remove("s3://lake/parts", s3))
    for k, part in enumerate(cut(withheld.ann, 10)):
        storage.write_bytes(f"s3://lake/parts/{k:04d}_part_00", bare(part, sep="|"), s3)
    result = job("s3://lake/parts", withheld.registry, storage_options=s3).to_dict()
    assert "9 more with the same columns" in str(result["matches"]) and result["matches"][0]["owner"] == "ann"


@pytest.mark.spark
def test_parts_on_spark(sail, withheld, lake):
    write(lake, {f"out/{k}.parquet": parquet(part) for k, part in enumerate(cut(withheld.ann))})
    on_spark = {"engine": "spark", "spark": sail}
    assert named(scan(lake, withheld.registry, findings=False, **on_spark)) == {f"0.parquet {POOL}": ["ann"]}
    assert owners_in(trace(lake / "out", withheld.registry, **on_spark)) == ["ann"]
