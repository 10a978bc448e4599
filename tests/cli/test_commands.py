import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import click
import pytest

from ramark_spark import __version__, cli
from ramark_spark.cli.output import printable, show_json
from ramark_spark.tables.source import read_table
from ramark_spark.tables.write.target import write_table


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def ramark(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        with pytest.raises(SystemExit) as ending:
            cli.main([*words.split(), *more])
        return Outcome(ending.value.code, *capsys.readouterr())

    return run


def commands(group=cli.ramark, path="ramark"):
    for name, command in group.commands.items():
        if isinstance(command, click.Group):
            yield from commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


@pytest.mark.slow
def test_from_a_private_table_to_a_named_leaker(ramark, small_model, tmp_path):
    shutil.copy(small_model, "model")
    Path("names.txt").write_bytes("Société Générale\r\nglobex\r\n".encode("cp1252"))
    assert (
        ramark("owners add acme --from names.txt --encoding cp1252 --registry r").out == "Added 3 owners.\n"
    )

    released = ramark("release model --registry r --owner acme --rows 6000 --out leak.csv --json").json
    assert released["traceable"]
    found = ramark("trace leak.csv --registry r --json").json
    assert (found["verdict"], found["rows"], found["owners_tested"]) == ("match", 6000, 3)
    [match] = found["matches"]
    assert {"owner", "dataset", "scheme", "score", "log10_p"} <= match.keys()
    assert match["owner"] == "acme"

    assert ramark("owners retire acme --registry r").status == 0
    assert ramark("owners list --registry r").out == "acme\t(retired)\nSociété Générale\nglobex\n"
    assert ramark("owners list --registry r --json").json["owners"][1]["retired_at"] is None
    assert "acme" in ramark("trace leak.csv --registry r").out
    assert ramark("owners export-key acme --registry r --out acme.key").status == 0
    assert ramark("detect leak.csv --key acme.key --json").json["verdict"] == "match"

    assert "6,000 unmarked rows" in ramark("sample model --rows 6000 --out clean").out
    assert ramark("trace clean --registry r --version-as-of 0 --json").json["verdict"] == "no_match"
    assert ramark("sample model --rows 5 --out clean --overwrite --json").json["version"] == 1
    assert ramark("trace clean --registry r --json").json["verdict"] == "inconclusive"

    [entry] = ramark("ledger --registry r --owner acme --since 2020-01-01 --json").json["releases"]
    assert (entry["id"], entry["target"]) == (released["id"], str(tmp_path / "leak.csv"))
    assert "6,000  released" in ramark("ledger --registry r").out
    assert ramark("ledger --registry r --scheme sinusoid").out == "No releases.\n"


@pytest.mark.full
@pytest.mark.slow
def test_fit_takes_roles_and_a_name(ramark, small_table):
    table = small_table.slice(0, 300)
    write_table(table.append_column("a=b", table.column(0)), "private.parquet")
    kept_out = table.column_names[0]
    fitting = "fit private.parquet --out model --steps 5 --name loans --role a=b=drop --json --keep-out"
    assert ramark(fitting, kept_out).json
    assert ramark(fitting, kept_out).status == 2
    assert ramark("sample model --rows 5 --out t.csv --json").json["dataset"] == "loans"
    assert read_table("t.csv").column_names == table.column_names


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("frobnicate", "No such command"),
        ("owners", "Missing command"),
        ("owners add --registry r", "at least one NAME"),
        ("owners add a --sheet s --registry r", "only together with --from"),
        ("owners add --from absent.txt --registry r", "absent.txt"),
        ("owners list --registry r", "registry"),
        ("trace t.csv", "--registry"),
        ("fit absent.csv --out m", "absent.csv"),
        ("fit t.csv --out m --role x", "COLUMN=ROLE"),
        ("fit t.csv --out m --role x=text --role x=drop", "given twice"),
        ("sample m --rows many --out t", "--rows"),
        ("sample m --rows 0 --out t", "number of rows"),
        ("sample m --rows 1 --out t --overwrite --mode append", "contradicts"),
        ("sample m --rows 1 --out t --storage-option hunter2", "KEY=VALUE"),
        ("sample \x1b[2Jm --rows 1 --out t", r"\x1b[2Jm"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(ramark, tmp_path, words, message):
    status, out, err = ramark(words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert "hunter2" not in err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (
            OSError(errno.ENOSPC, "No space left on device", "t.csv"),
            2,
            "Error: t.csv: No space left on device",
        ),
        (ZeroDivisionError("two\nlines"), 1, "Error: Unexpected ZeroDivisionError: two lines"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_no_failure_ends_in_a_traceback(capsys, error, status, line):
    @click.command()
    def failing():
        raise error

    with pytest.raises(SystemExit) as ending:
        cli.run(failing, "failing", [])
    assert ending.value.code == status
    assert capsys.readouterr().err.strip().startswith(line)


def test_text_cannot_drive_the_terminal():
    assert printable("a\x1b]0;x\x07\r\x9b\u202e\udcff é名\n") == "a\\x1b]0;x\\x07\\r\\x9b\\u202e\\udcff é名\n"


def test_json_is_strict(capsys):
    show_json({"scores": [float("nan"), -float("inf"), 1.5]})
    assert json.loads(capsys.readouterr().out) == {"scores": [None, None, 1.5]}


def test_help_loads_no_heavy_library():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ramark_spark", "--help"], capture_output=True, text=True
    )
    assert run.returncode == 0
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "pyarrow", "pandas", "torch", "ray", "pyspark", "deltalake"}


def test_the_version_is_the_packages(ramark):
    assert ramark("--version") == (0, f"ramark {__version__}\n", "")


def test_the_reference_names_every_command_and_option():
    page = (Path(__file__).parents[2] / "docs/reference/commands.md").read_text()
    for path, command in commands():
        flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
        assert [word for word in (path, *flags) if word not in page] == []
