import json
import pickle
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, WriterProperties, write_deltalake

from ramark_spark.errors import RamarkError
from ramark_spark.tables.delta.files import plan_delta_read
from ramark_spark.tables.pieces import read_piece
from ramark_spark.tables.source import open_table, read_table


def cells(table, schema):
    return sorted(map(repr, table.select(schema.names).cast(schema).to_pylist()))


def through_pieces(path, piece_bytes):
    plan = pickle.loads(pickle.dumps(plan_delta_read(path)))
    pieces = [piece for file in plan.pieces for piece in file.split(piece_bytes)]
    table = pa.Table.from_batches([batch for piece in pieces for batch in read_piece(piece)], plan.schema)
    counts = [file.rows for file in plan.pieces]
    assert None in counts or sum(counts) == len(table)
    return table


@pytest.mark.data
def test_tables_from_other_writers_read_cell_by_cell(other_writers_tables, duck):
    paths = sorted(other_writers_tables.iterdir())
    assert paths
    for path in paths:
        table = read_table(path)
        assert table.equals(through_pieces(path, 300)), path.name
        assert cells(table, table.schema) == cells(duck(path), table.schema), path.name
        if (expected := other_writers_tables.parent / "delta_expected" / path.name).exists():
            assert cells(table, table.schema) == cells(pq.read_table(expected), table.schema), path.name


@pytest.mark.data
def test_versions_of_a_table_from_another_writer(other_writers_tables):
    counts = [len(read_table(other_writers_tables / "simple_table", version=version)) for version in range(5)]
    assert counts == [5, 20, 5, 5, 3]


def test_time_travel_and_pinning(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1]}))
    pinned = open_table(tmp_path)
    between = datetime.now(UTC)
    write_deltalake(tmp_path, pa.table({"x": [2], "y": ["new"]}), mode="append", schema_mode="merge")
    assert pinned.read().to_pydict() == read_table(tmp_path, version=0).to_pydict() == {"x": [1]}
    assert read_table(tmp_path, timestamp=between.isoformat()).to_pydict() == {"x": [1]}
    assert read_table(tmp_path).to_pydict() == {"x": [1, 2], "y": [None, "new"]}
    assert pinned.fingerprint() != open_table(tmp_path).fingerprint()
    with pytest.raises(RamarkError, match="latest is 1"):
        read_table(tmp_path, version=2)
    with pytest.raises(RamarkError, match="history starts"):
        read_table(tmp_path, timestamp="2001-01-01")


def test_a_large_file_is_split_by_row_group(tmp_path):
    table = pa.table({"x": range(10_000)})
    write_deltalake(tmp_path, table, writer_properties=WriterProperties(max_row_group_size=1000))
    pieces = [piece for file in plan_delta_read(tmp_path).pieces for piece in file.split(20_000)]
    assert len(pieces) > 1
    assert all(sum(map(len, read_piece(piece))) < len(table) for piece in pieces)
    assert through_pieces(tmp_path, 20_000).equals(table)


def test_an_unknown_feature_is_refused_by_name(tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1]}))
    features = {"readerFeatures": ["timeWarp"], "writerFeatures": ["timeWarp"]}
    protocol = {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}}
    (tmp_path / f"_delta_log/{1:020d}.json").write_text(json.dumps(protocol))
    with pytest.raises(RamarkError, match="timeWarp"):
        read_table(tmp_path)


@pytest.mark.parametrize("damage", ["data gone", "log cut", "commit gone"])
def test_a_damaged_table_is_one_error(tmp_path, damage):
    for x in range(3):
        write_deltalake(tmp_path, pa.table({"x": [x]}), mode="append")
    assert DeltaTable(tmp_path).version() == 2
    commit = tmp_path / f"_delta_log/{1:020d}.json"
    if damage == "log cut":
        commit.write_bytes(commit.read_bytes()[:-30])
    else:
        (commit if damage == "commit gone" else next(tmp_path.glob("*.parquet"))).unlink()
    with pytest.raises(RamarkError, match="Cannot read"):
        read_table(tmp_path)
