"""A copy of a Delta table declares what its source does, or says what it does not."""

import pyarrow as pa
import pyarrow.compute as pc
import pytest
from deltalake import DeltaTable, write_deltalake

from ramark_spark import TableError, mark, read_table, trace
from ramark_spark.tables.delta.layout import TableLayout
from tests.copies.support import FEW_COLUMNS, multiset
from tests.simulated import simulated_table

LAYOUT = TableLayout(
    partitions=("month",),
    description="Loans, month by month",
    comments={"income": "Gross, in euros", "home.floor": "From 0"},
    not_null=("month",),
    constraints={"known_month": "month >= 1", "earns": "income IS NULL OR income > -1000000"},
)


def delivery(first_month, seed):
    rows = simulated_table(3000, seed=seed).select(FEW_COLUMNS)
    rows = rows.append_column("month", pa.array([first_month + i % 3 for i in range(len(rows))]))
    return rows.append_column("home", pa.array([{"floor": i % 4} for i in range(len(rows))]))


def write_source(path, rows):
    home = pa.struct([pa.field("floor", pa.int64(), metadata={"comment": "From 0"})])
    declared = {
        "income": rows.schema.field("income").with_metadata({"comment": "Gross, in euros"}),
        "month": pa.field("month", pa.int64(), nullable=False),
        "home": pa.field("home", home),
    }
    schema = pa.schema(declared.get(column.name, column) for column in rows.schema)
    write_deltalake(path, rows.cast(schema), partition_by=["month"], description=LAYOUT.description)
    DeltaTable(path).alter.add_constraint(dict(LAYOUT.constraints))
    return path


@pytest.fixture
def source(tmp_path):
    return write_source(tmp_path / "source", delivery(1, seed=1))


def test_a_withheld_copy_keeps_all_of_it_and_takes_the_next_delivery(source, registry, tmp_path):
    out, declared = tmp_path / "copy", TableLayout.of(DeltaTable(source))
    assert (declared.comments, declared.constraints.keys()) == (LAYOUT.comments, LAYOUT.constraints.keys())
    first = mark(source, registry, "acme", out)
    assert (first.dropped, first.version, TableLayout.of(DeltaTable(out))) == ([], 0, declared)
    assert not multiset(read_table(out)) - multiset(read_table(source))
    assert [match.owner for match in trace(out, registry).matches] == ["acme"]

    second = mark(write_source(tmp_path / "next", delivery(4, seed=2)), registry, "acme", out, mode="append")
    assert (second.dropped, len(read_table(out))) == ([], first.rows + second.rows)
    assert pa.table(DeltaTable(out).scan(predicate="month = 5"))["month"].unique().to_pylist() == [5]

    # Other writers are held to the constraints, and so are rows that come with none.
    with pytest.raises(Exception, match=r"validation|violat"):
        write_deltalake(out, delivery(0, seed=3), mode="append")
    with pytest.raises(TableError, match="checkConstraints"):
        mark(delivery(0, seed=3), registry, "acme", out, mode="append")


def test_a_nudged_copy_drops_the_constraints_on_what_moves(source, registry, tmp_path):
    result = mark(source, registry, "acme", tmp_path / "copy", method="nudge")
    assert result.dropped == ["the CHECK constraint earns"]
    assert "Not kept from the source: the CHECK constraint earns." in str(result)
    assert list(TableLayout.of(DeltaTable(tmp_path / "copy")).constraints) == ["known_month"]
    assert pc.sum(read_table(tmp_path / "copy")["month"]) == pc.sum(read_table(source)["month"])


def test_a_file_and_a_table_that_exists_say_what_they_lack(source, registry, tmp_path):
    as_file = mark(source, registry, "acme", tmp_path / "copy.parquet")
    assert [phrase.split()[1] for phrase in as_file.dropped] == [
        "partitioning",
        "comments",
        "NULL",
        "CHECK",
        "description",
    ]
    assert as_file.dropped[3] == "the CHECK constraints earns and known_month"  # in the same order every time
    write_deltalake(tmp_path / "plain", read_table(tmp_path / "copy.parquet"))
    assert mark(source, registry, "acme", tmp_path / "plain", mode="overwrite").dropped == as_file.dropped
