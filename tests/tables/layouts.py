"""Ways to write a table as text that no plain delimiter cuts. Each takes records, and gives the text.

Those of R, psql, MariaDB, PostgreSQL and scikit-learn were compared with what the programs write. Those of
sqlcmd, SQL*Plus, Hive and Redshift follow their manuals.
"""

import json
import random

import numpy as np
import pandas as pd

SYSTEM = "You are an analyst. Given age, income and the 6 other facts of 2024, name the plan; be brief."


def shop(rows, nulls=0.0):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(
        {
            "age": random.integers(18, 90, rows),
            "income": random.integers(9000, 99000, rows),
            "balance": random.normal(300, 400, rows).round(2),
            "visits": random.poisson(1.5, rows),
            "plan": random.choice(["basic", "family plus", "family basic", "top tier"], rows),
            "member": random.choice(["yes", "no"], rows),
            "region": random.choice(["north", "south east", "north east", "Köln"], rows),
            "insured": random.choice(["yes", "no"], rows, p=[0.9, 0.1]),
            "joined": (np.datetime64("2018-01-01") + random.integers(0, 900, rows)).astype(str),
        }
    ).astype(object)
    return frame.mask(random.random(frame.shape) < nulls, None).to_dict("records")


def lines(each):
    return "".join((line if isinstance(line, str) else json.dumps(line)) + "\n" for line in each)


def padded(cells, width=12):
    return " ".join(
        c.ljust(width) if isinstance(c, str) else str("" if c is None else c).rjust(width) for c in cells
    )


def r_table(rows):
    def cell(value):
        return "NA" if value is None else f'"{value}"' if isinstance(value, str) else str(value)

    body = (" ".join(map(cell, [str(n), *row.values()])) for n, row in enumerate(rows, 1))
    return lines([" ".join(map(cell, rows[0])), *body])


def printed(rows):
    return pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object).to_string() + "\n"


def wrapped(rows):
    names = list(rows[0])
    return "".join(printed([{k: row[k] for k in some} for row in rows]) for some in (names[:4], names[4:]))


def sqlcmd(rows):
    body = (padded(row.values()) for row in rows)
    return lines(
        [padded(rows[0]), padded("-" * 12 for _ in rows[0]), *body, "", f"({len(rows)} rows affected)"]
    )


def sqlplus(rows, per_line=99):
    def folded(cells):
        return [padded(cells[n : n + per_line]).rstrip() for n in range(0, len(cells), per_line)]

    names = list(rows[0])
    heading = [
        line for pair in zip(folded(names), folded(["-" * 12] * len(names)), strict=True) for line in pair
    ]
    text = ["SQL> select * from people;"]
    for number, row in enumerate(rows):
        text += (
            ["", *heading] * (number % 11 == 0) + folded(list(row.values())) + [""] * (per_line < len(names))
        )
    return lines([*text, "", f"{len(rows)} rows selected.", "", "SQL> spool off"]).replace(
        "\n" + " " * 8, "\n\t"
    )


def delimited(rows, mark, null=""):
    return [mark.join(null if cell is None else str(cell) for cell in row.values()) for row in rows]


def escaped(mark, null, newline="\\\n"):
    notes = [f"a\\{mark}b", f"x{newline}y", '"open', "c:\\\\"]

    def write(rows):
        late = [{"note": notes[n % 4] if n > len(rows) - 9 else "plain"} | row for n, row in enumerate(rows)]
        return lines(delimited(late, mark, null))

    return write


def clauses(row, form="{} is {}", shuffle=None):
    found = [form.format(name, value) for name, value in row.items() if value is not None]
    return shuffle.sample(found, len(found)) if shuffle else found


def great(rows):
    chance = random.Random(0)
    return [", ".join(clauses(row, shuffle=chance)) for row in rows]


def story(row, kind=0):
    first, *others = {
        "age": ("A {}-year-old customer", "This person, aged {},", "Someone who is {} years old"),
        "region": ("from the {} region", "lives in {}", "comes from {}"),
        "income": ("earning ${:,} a year", "and makes {} dollars;", "with a salary of {}"),
        "balance": ("has a balance of {}.", "the account holds {}.", "keeps {} in the bank."),
        "visits": ("They came {} times", "Number of visits: {}.", "We saw them on {} days"),
        "joined": ("since {},", "Signed up on {}.", "after {}."),
        "plan": ("and are on the {} plan.", "Subscription: {}.", "They chose {}."),
    }.items()
    return " ".join(
        forms[kind].format(row[name]) for name, forms in (first, *others) if row[name] is not None
    )


def split(row, target="plan"):
    return ", ".join(clauses({k: v for k, v in row.items() if k != target})), str(row[target])


def chat(question, answer):
    roles = {"system": SYSTEM, "user": question, "assistant": answer}
    return {"messages": [{"role": role, "content": text} for role, text in roles.items()]}


def share_gpt(number, row):
    question, answer = split(row, "income")
    turns = [
        {"from": "human", "value": f"{question}. How much?"},
        {"from": "gpt", "value": f"About {answer} a year."},
    ]
    return {"id": f"row_{number}", "conversations": turns}


def alpaca(row):
    return dict(zip(("instruction", "input", "output"), (SYSTEM, *split(row)), strict=True))


def bullets(row):
    return "\n".join(clauses(row, "- {}: {}"))


def each_as(form):
    return lambda rows: lines(map(form, rows))


ALIGNED = {
    "r.txt": r_table,
    "print.txt": printed,
    "wrapped.txt": wrapped,
    "sqlcmd.rpt": sqlcmd,
    "sqlplus.lst": sqlplus,
    "folded.lst": lambda rows: sqlplus(rows, 5),
    "fixed.dat": each_as(lambda row: padded(row.values())),
    "sqlcmd.csv": lambda rows: lines(
        [
            ",".join(rows[0]),
            ",".join("---" for _ in rows[0]),
            *delimited(rows, ",", "NULL"),
            "",
            "(9 rows affected)",
        ]
    ),
    "hive.out": lambda rows: lines(
        ["OK", *delimited(rows, "\t", "NULL"), "Time taken: 0.5 seconds, Fetched: 9 row(s)"]
    ),
    "trailer.psv": lambda rows: lines(["HDR|20240131", *delimited(rows, "|"), f"TRL|{len(rows)}"]),
    "0000_part_00": escaped("|", ""),
    "outfile.csv": escaped(",", "\\N"),
    "copy.tsv": escaped("\t", "\\N", "\\n"),
}
WORDED = {
    "sentences.txt": each_as(lambda row: ", ".join(clauses(row))),
    "shuffled.txt": lambda rows: lines(great(rows)),
    "tabllm.txt": each_as(lambda row: " ".join(clauses(row, "The {} is {}."))),
    "pairs.log": each_as(lambda row: " ".join(clauses(row, "{}={}"))),
    "german.txt": each_as(lambda row: "; ".join(clauses(row, "Wert von {} beträgt {}"))),
    "bullets.md": each_as(lambda row: bullets(row) + "\n"),
    "prompts.txt": each_as(
        lambda row: "### Task:\n{}\n\n### Input:\n{}\n\n### Answer:\n{}\n".format(SYSTEM, *split(row))
    ),
    "expanded.txt": lambda rows: lines(
        f"-[ RECORD {n} ]".ljust(22, "-")
        + "\n"
        + "\n".join(f"{name:8}| {'' if cell is None else cell}" for name, cell in row.items())
        for n, row in enumerate(rows, 1)
    ),
    "text.jsonl": lambda rows: lines({"text": text} for text in great(rows)),
    "strings.jsonl": lambda rows: lines(map(json.dumps, great(rows))),
    "strings.json": lambda rows: json.dumps(great(rows), indent=1),
    "openai.jsonl": each_as(lambda row: chat(*split(row))),
    "objects.jsonl": each_as(lambda row: chat("Make a customer.", json.dumps(row, ensure_ascii=False))),
    "lists.jsonl": each_as(lambda row: chat("Values: " + ", ".join(map(str, row.values())), "Noted.")),
    "bulleted.jsonl": each_as(lambda row: chat(f"Customer:\n{bullets(row)}\nWill they stay?", "Perhaps.")),
    "sharegpt.json": lambda rows: json.dumps([share_gpt(n, row) for n, row in enumerate(rows)], indent=1),
    "alpaca.json": lambda rows: json.dumps({"train": list(map(alpaca, rows))}),
    "alpaca.csv": lambda rows: pd.DataFrame(map(alpaca, rows)).to_csv(index=False),
    "chat.parquet": lambda rows: pd.DataFrame(chat(*split(row)) for row in rows).to_parquet(),
}
"""By a file's name. Each holds every cell of the records."""
STORIES = {
    "story.txt": each_as(story),
    "retold.jsonl": lambda rows: lines({"text": story(row, n % 3)} for n, row in enumerate(rows)),
}
"""These leave out `member` and `insured`."""
