"""Long texts that no plain delimiter cuts, and rows that are written out in words."""

import io
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.datasets import dump_svmlight_file

import ramark_spark as ramark
from ramark_spark.tables.containers.walk import survey_folder
from ramark_spark.tables.containers.worded.cells import WORDED as IN_TEXT
from ramark_spark.tables.options import AUTOMATIC
from ramark_spark.tables.source import open_contents
from tests.simulated import simulated_table
from tests.tables import layouts as write
from tests.tables.containers import csv, zipped
from tests.tables.layouts import ALIGNED, STORIES, WORDED, lines, shop
from tests.tables.test_containers import everything, fuzz
from tests.tables.test_hidden_rows import LOOKUP
from tests.tiers import full_except

WHOLE_ROWS, WITH_NULLS = shop(150), shop(150, nulls=0.15)
FORMS = ALIGNED | WORDED
ROOT = Path(__file__).parents[2]


def plain(cell):
    with suppress(ValueError):
        return float(str(cell))
    return None if str(cell) in ("None", "NA", "NULL", "null") else str(cell)


def columns_of(rows):
    return {name: [plain(row[name]) for row in rows] for name in rows[0]}


def lost(path, rows):
    """The columns of the rows that the file's last table does not have, cell for cell."""
    tables, contents = everything(path)
    assert contents.unreadable == {}
    found = columns_of(list(tables.values())[-1]).values()
    return [name for name, cells in columns_of(rows).items() if cells not in found]


@pytest.mark.parametrize("rows", [WHOLE_ROWS, WITH_NULLS], ids=["whole", "nulls"])
@pytest.mark.parametrize("name", FORMS)
def test_every_cell_is_read_and_a_scan_would_open_the_file(saved, tmp_path, name, rows):
    assert lost(path := saved(FORMS[name](rows), name), rows) == []
    assert survey_folder(str(tmp_path), AUTOMATIC).tables == [str(path)]


@pytest.mark.parametrize("name", STORIES)
def test_prose_in_one_wording_or_in_several_gives_one_table(saved, name):
    assert lost(saved(STORIES[name](WHOLE_ROWS), name), WHOLE_ROWS) == ["member", "insured"]


@pytest.mark.parametrize("name", ["wrapped.txt", "folded.lst", "shuffled.txt", "german.txt", "objects.jsonl"])
def test_the_columns_keep_their_names(saved, name):
    *_, table = everything(saved(FORMS[name](WITH_NULLS), name))[0].values()
    assert columns_of(table) == columns_of(WITH_NULLS)


@pytest.mark.parametrize("name", ["r.txt", "sqlcmd.rpt", "shuffled.txt", "openai.jsonl"])
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "\r")])
def test_the_encoding_and_the_line_ends_do_not_matter(saved, name, encoding, end):
    assert lost(saved(FORMS[name](WHOLE_ROWS).replace("\n", end).encode(encoding), name), WHOLE_ROWS) == []


def test_what_only_the_end_of_a_sorted_file_shows_is_read(saved):
    rows = [row | {"plan": "basic", "visits": None} for row in shop(1300)] + shop(200)
    rows[-1]["income"] = 123_456_789_012
    for name in ("sentences.txt", "fixed.dat", "text.jsonl"):
        assert lost(saved(FORMS[name](rows), name), rows) == [], name


@pytest.mark.parametrize("name", ["r.txt", "shuffled.txt", "0000_part_00"])
def test_the_parts_of_a_folder_are_one_text(saved, tmp_path, name):
    for number in range(2):
        saved(FORMS[name](WHOLE_ROWS[75 * number :][:75]), f"t/part-0000{number}")
    assert lost(tmp_path / "t", WHOLE_ROWS) == []


def test_lines_whose_openings_take_turns_are_not_joined(saved):
    said = (
        f"{['Dear', 'Hello', 'Hi'][n % 3]}, {', '.join(write.clauses(row))}"
        for n, row in enumerate(WHOLE_ROWS)
    )
    assert lost(saved(lines(said), "a.txt"), WHOLE_ROWS) == []


def test_any_column_may_be_the_answer(saved):
    def asked(number, row):
        question, answer = write.split(row, target := ["income", "plan", "region"][number % 3])
        return {"prompt": f"{question}. What is the {target}?", "completion": f"The {target} is {answer}"}

    assert lost(saved(lines(map(asked, range(150), WHOLE_ROWS)), "a.jsonl"), WHOLE_ROWS) == []


def test_a_row_may_hold_free_text_and_commas(saved):
    chance, words = random.Random(0), (ROOT / "LICENSE").read_text().split()
    towns = ["Portland, OR", "St. Louis", "Boston", "Paris, TX"]
    rows = [row | {"town": chance.choice(towns)} for row in WHOLE_ROWS]
    notes = [" ".join(words[(at := chance.randrange(1000)) : at + chance.randrange(20)]) for _ in rows]
    text = lines(", ".join(write.clauses(r | {"remark": note})) for r, note in zip(rows, notes, strict=True))
    assert lost(saved(text, "a.txt"), rows) == []


def test_a_number_within_a_category_stays_in_it(saved):
    grades, bands = ["1st-4th", "11th", "Masters", "9th", "HS-grad"], ["<=50K", ">50K", "<=50K"]
    rows = [row | {"grade": grades[n % 5], "band": bands[n % 3]} for n, row in enumerate(WHOLE_ROWS)]
    for name in ("r.txt", "tabllm.txt", "lists.jsonl", "bullets.md"):
        assert lost(saved(FORMS[name](rows * 4), name), rows * 4) == [], name


def test_text_with_spaces_and_no_quotes_costs_only_its_own_columns(saved):
    content = write.r_table(WHOLE_ROWS).replace('"', "")
    assert lost(saved(content, "r.txt"), WHOLE_ROWS) == ["plan", "member", "region", "insured"]


def test_libsvm_has_its_zeros_put_back(saved):
    random = np.random.default_rng(0)
    matrix = random.integers(1, 99, (80, 12)) * (random.random((80, 12)) < 0.4) / 4
    dump_svmlight_file(matrix[:, 1:], matrix[:, 0], file := io.BytesIO(), comment="a", query_id=range(80))
    np.testing.assert_array_equal(pd.DataFrame(everything(saved(file.getvalue(), "a.svm"))[0][""]), matrix)
    with pytest.raises(ramark.TableError, match="the limit is 10,000"):
        everything(saved(lines(f"1 {n}1:1 {n}2:1" for n in range(1, 6000)), "wide.svm"))


@pytest.mark.parametrize("name", ["r.txt", "sqlcmd.rpt", "sentences.txt"])
def test_rows_that_do_not_fit_keep_a_text_from_being_cleared(saved, name):
    others = lines(" ".join(["7"] + [str(row["income"])] * 2) for row in shop(90))
    contents = open_contents(str(saved(FORMS[name](shop(2000)) + others, name)))
    assert contents.tables
    assert list(contents.unreadable) == ["(text)"]


def test_a_damaged_delimited_file_is_still_an_error(saved):
    content = csv(pd.DataFrame(WHOLE_ROWS))
    for damaged in (content[:-30], content.replace(b",no,", b",", 1)):
        with pytest.raises(ramark.TableError, match="cells where the table has 9"):
            everything(saved(damaged))


def test_an_ordinary_table_stays_as_it_is(saved):
    words = pd.DataFrame(WHOLE_ROWS)[["plan", "member", "region"]]
    for frame in (
        LOOKUP,
        words,
        words.map("type {}".format),
        pd.DataFrame({"card": range(10**15, 10**15 + 99)}),
        pd.DataFrame({"path": [f"s3://lake/2024/01/{n % 28 + 1:02}/part-{n:05}.orc" for n in range(99)]}),
    ):
        tables, contents = everything(path := saved(csv(frame)))
        assert (tables, contents.unreadable) == ({"": ramark.read_table(path).to_pylist()}, {})


@pytest.mark.parametrize("header", [True, False])
def test_a_table_of_worded_categories_is_not_replaced_by_a_layout(saved, header):
    chance, kinds = random.Random(0), ["Grade", "Class", "Zone", "Plan", "Tier", "Group"]
    frame = pd.DataFrame(
        {f"What is your {k}?": [f"{k} {chance.choice('ABCDE')}" for _ in range(99)] for k in kinds}
    )
    tables, contents = everything(path := saved(frame.to_csv(index=False, header=header)))
    assert (list(tables), contents.unreadable) == (["", IN_TEXT], {})
    assert tables[""] == ramark.read_table(path).to_pylist()


def test_a_date_that_python_cannot_hold_is_no_fault(tmp_path):
    until = pa.array([253_402_300_799] * 9, pa.timestamp("s", "+01:00"))
    pq.write_table(pa.table({"plan": ["basic"] * 9, "until": until}), tmp_path / "a.parquet")
    assert open_contents(str(tmp_path / "a.parquet")).unreadable == {}


def test_only_a_trace_takes_rows_out_of_text(saved):
    assert ramark.read_table(saved(FORMS["text.jsonl"](WHOLE_ROWS), "a.jsonl")).column_names == ["text"]
    with pytest.raises(ramark.TableError, match="cells where the table has"):
        ramark.read_table(saved(FORMS["0000_part_00"](WHOLE_ROWS)))
    archive = zipped({"t.csv": csv(LOOKUP), "r.txt": write.r_table(WHOLE_ROWS)})
    assert ramark.read_table(saved(archive, "a.zip")).column_names == list(LOOKUP)


def test_prose_programs_and_logs_hold_no_table(saved, tmp_path):
    chance = random.Random(0)
    events = ["Started worker {}", "Lost {} of {} tasks on host a{}", "Cache is cold", "GET /shop took {} ms"]
    log = (
        f"2024-01-31 10:{n // 60:02}:{n % 60:02} INFO "
        + chance.choice(events).format(*chance.sample(range(99), 3))
        for n in range(400)
    )
    saved(lines(log), "app.log")
    for path in [ROOT / "LICENSE", ROOT / "Makefile", *(ROOT / "ramark_spark/tables/text").glob("*.py")]:
        saved(path.read_bytes(), path.name)
    survey = survey_folder(str(tmp_path), AUTOMATIC)
    assert (survey.tables, survey.unreadable) == ([], {})


def test_a_scan_names_the_owner_and_fails_on_rows_that_it_cannot_read(saved, tmp_path):
    source = (
        simulated_table(1500).select(["income", "balance", "score", "spend", "risk"]).to_pandas().round(4)
    )
    ramark.owners.add(["ann", "bo"], registry := tmp_path / "registry")
    ramark.mark(source, registry, "ann", tmp_path / "ann.parquet")
    rows = pd.read_parquet(tmp_path / "ann.parquet").to_dict("records")
    forms = {
        "people.lst": write.sqlplus(rows, 3),
        "chat.jsonl": lines(write.chat(*write.split(row, "risk")) for row in rows),
        "in.zip": zipped({"r.txt": write.r_table(rows), "README": "Hello."}),
    }
    for name, content in forms.items():
        saved(content, f"lake/{name}")
    saved(
        lines("".join(f"{abs(v) * 100:010.0f}" for v in row.values()) + "A" for row in rows),
        "lake/packed.dat",
    )
    result = ramark.scan(tmp_path / "lake", registry).to_dict()
    assert {Path(match["table"]).name: match["owner"] for match in result["matches"]} == dict.fromkeys(
        forms, "ann"
    )
    assert [Path(error["table"]).name for error in result["errors"]] == ["packed.dat"]
    assert [match.part for match in ramark.trace(tmp_path / "lake/chat.jsonl", registry).matches] == [IN_TEXT]
    clean = saved(lines(write.great(source.to_dict("records"))), "source.txt")
    assert ramark.trace(clean, registry).verdict == "no_match"


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", full_except(list(FORMS), "r.txt", "folded.lst", "shuffled.txt", "outfile.csv")
)
def test_a_mangled_text_gives_a_table_or_a_clear_error(tmp_path, name):
    content = FORMS[name](WITH_NULLS[:70])
    fuzz(name, tmp_path, range(8), content if isinstance(content, bytes) else content.encode())
