"""Rows that hide in a table's cells, or whose cells are all words, keep a file from being cleared."""

import base64
import hashlib
import json
import random
import uuid
from pathlib import Path

import pandas as pd
import pytest

import ramark_spark as ramark
from ramark_spark.tables.source import open_contents
from tests.simulated import simulated_table
from tests.tables import containers as make
from tests.tables.containers import csv, zipped
from tests.tables.test_understanding import EXTRAS, ROWS, archive, dump, each, page

_draw = random.Random(0)
COLOURS = ["red", "green", "light blue", "teal", "rust", "pink"]
WORDS = [[_draw.choice(COLOURS) for _ in range(4)] for _ in range(600)]
NAMES = ["".join(_draw.choices("abdeiklmnorstu", k=8)) for _ in range(900)]
VALUES = each("('{}', '{}', '{}', '{}')", ",", WORDS)
OBJECT = "{{job: '{}', pet: '{}', car: '{}', hat: '{}'}},"
IN_WORDS = {
    "script.html": page(f"<script>rows = [{each(OBJECT, '', WORDS)}]</script>"),
    "attributes.html": page(each('<li data-a="{}" data-b="{}" data-c="{}" data-d="{}">', rows=WORDS)),
    "grid.html": page(each("<div><b>{}</b><b>{}</b><b>{}</b><b>{}</b></div>", "", WORDS)),
    "block.sql": dump(f"DO $$ BEGIN INSERT INTO t VALUES {VALUES}; END $$;"),
    "as.sql": dump(f"CREATE TABLE t AS SELECT * FROM (VALUES {VALUES}) v;"),
    "names.sql": dump("CREATE VIEW v AS VALUES " + ",".join(f"('{n}','{n}a','{n}b')" for n in NAMES)),
    "updates.sql": dump(each("UPDATE t SET a = '{}', b = '{}' WHERE c = '{}' AND d = '{}';", " ", WORDS)),
}
IN_A_TEMPLATE = {
    "lines.html": page(f"<script>\n{each(OBJECT, rows=WORDS)}</script>"),
    "yaml.zip": archive({"rows.yaml": each("- a: {}\n  b: {}\n  c: {}\n  d: {}", rows=WORDS)}),
}
PROSE = (Path(__file__).parents[2] / "LICENSE").read_text()
ORDINARY = {
    "prose.zip": archive({"LICENSE": PROSE * 3}),
    "menu.html": page("".join(f'<a target="_blank" rel="noopener external">See {n}</a>' for n in NAMES)),
    "notes.sql": dump("".join(f"COMMENT ON COLUMN t.{n} IS 'The {n} of a shop';\n" for n in NAMES)),
}


@pytest.mark.parametrize("name", IN_WORDS | ORDINARY)
def test_rows_of_words_are_told_from_prose_and_templates(saved, name):
    contents = open_contents(str(saved((IN_WORDS | ORDINARY)[name], name)))
    assert contents.tables
    assert bool(contents.unreadable) == (name in IN_WORDS)


@pytest.mark.parametrize("name", IN_A_TEMPLATE)
def test_rows_of_words_that_each_have_their_own_lines_are_read(saved, name):
    *_, table = open_contents(str(saved(IN_A_TEMPLATE[name], name))).tables.values()
    assert [list(row.values()) for row in table.read().to_pylist()] == WORDS


def column(cells):
    return pd.DataFrame({"offset": range(len(cells)), "body": cells})


LINES = each("{},{},{},7").splitlines()
IN_CELLS = {
    "quoted.csv": each('"{},{},{}"'),
    "pairs.csv": csv(column(each("a={} b={} c={}").splitlines())),
    "spaced.csv": csv(column(each("{} {} {}").splitlines())),
    "words.csv": csv(column(each("{}|{}|{}|{}", rows=WORDS).splitlines())),
    "hex.csv": csv(column([line.encode().hex() for line in LINES])),
    "whole.csv": csv(column(["a note", "\n".join(LINES)])),
    "payload.jsonl": "\n".join(
        json.dumps({"at": 1, "message": {"value": base64.b64encode(line.encode()).decode()}})
        for line in LINES
    ),
    "pasted.xlsx": make.workbook({"pasted": pd.DataFrame({"a,b,c,d": LINES})}),
}
LOOKUP = pd.DataFrame(
    {
        "key": str(uuid.UUID(int=_draw.getrandbits(128))),
        "digest": hashlib.sha256(name.encode()).hexdigest(),
        "address": f"Flat {n}, {n + 7} High Street, Leeds, LS{n} 4AB",
        "phone": f"+33 1 {n} 45 67 89",
        "mail": f"{name}{n}@example.org",
        "host": f"10.0.{n}.1",
        "link": f"https://example.org/shops/{n}?lang=en",
        "tags": "|".join(COLOURS[: 1 + n % 3]),
        "settings": json.dumps({"theme": name, "lang": "en", "size": n, "beta": True}),
        "note": f"Opened on 2024-01-{n % 28 + 1} at 10:30, with {n} staff; rent is {ROWS[n][0]}, as agreed.",
    }
    for n, name in enumerate(NAMES[:100])
)


def test_a_table_whose_cells_could_be_rows_keeps_the_source_beside_it_from_being_cleared(saved, tmp_path):
    source = simulated_table(1500).select(["income", "balance", "score", "spend"]).to_pandas().round(4)
    ramark.owners.add(["ann"], registry := tmp_path / "registry")
    ramark.mark(source, registry, "ann", tmp_path / "ann.parquet")
    clean = {"source.csv": csv(source), "shops.csv": csv(LOOKUP)} | EXTRAS
    assert ramark.trace(saved(zipped(clean), "clean.zip"), registry).verdict == "no_match"
    result = ramark.trace(saved(zipped(clean | IN_CELLS), "leak.zip"), registry)
    assert result.verdict == "inconclusive"
    assert {label.split()[0] for label, said in result.parts.items() if "error" in said} == set(IN_CELLS)
