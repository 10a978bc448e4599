"""Python names the argument where the command line names the flag."""

import ast
import inspect
import pickle
import re
from dataclasses import fields
from pathlib import Path

import pytest

import ramark_spark as ramark
from ramark_spark import cli
from ramark_spark.arguments import in_python
from ramark_spark.columns.recognise import role_option
from ramark_spark.tables.options import ReadOptions
from tests.simulated import simulated_table

PACKAGE = Path(ramark.__file__).parent
AMBIGUOUS = "k;x\na;12\nb;1.234\n"


def texts_with_flags():
    for file in PACKAGE.rglob("*.py"):
        if file.parent.name != "cli" and file.name != "arguments.py":
            nodes = list(ast.walk(ast.parse(file.read_text())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
                if is_text and node not in docstrings and re.search("--[a-z]", node.value):
                    yield node.value


def test_every_flag_in_the_source_becomes_an_argument_that_exists():
    functions = filter(inspect.isfunction, (getattr(ramark, name) for name in ramark.__all__))
    known = {name for function in functions for name in inspect.signature(function).parameters}
    known |= {field.name for field in fields(ReadOptions)}
    texts = list(texts_with_flags())
    flags = {flag for text in texts for flag in re.findall("--[a-z-]+", text)}
    assert len(flags) > 30
    for flag in flags - {"--json"}:  # only a scan's printed summary mentions that one
        assert re.split("[`=]", in_python(flag))[1] in known, flag
    assert [text for text in texts if re.search("--(?!json)[a-z]", in_python(text))] == []


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Say which with --sheet.", "Say which with `sheet`."),
        ("Add --engine ray, or leave out --actors.", "Add `engine='ray'`, or leave out `actors`."),
        ("Pass --decimal . or --decimal ,", "Pass `decimal='.'` or `decimal=','`"),
        ("pass --encoding shift_jis if that is right", "pass `encoding='shift_jis'` if that is right"),
        ('Pass --sheet "it\'s" or --no-header.', 'Pass `sheet="it\'s"` or `header=False`.'),
        ("--history 0 allows none", "`history=0` allows none"),
        ("no rules or move (--rule, --move). It's gone (--model", "no rules or move. It's gone (`models`"),
        (
            f"Use {role_option('a=b', 'drop')} {role_option('it' + chr(39) + 's --share', 'drop')}.",
            "Use `roles={'a=b': 'drop', \"it's --share\": 'drop'}`.",
        ),
        ("move (--move) names 'a --share b'", "move names 'a --share b'"),
        ("lake/--share, a--share, --share.csv, --shares", "lake/--share, a--share, --share.csv, --shares"),
    ],
)
def test_a_message_is_reworded(message, expected):
    assert in_python(message) == expected


def test_an_error_keeps_the_users_path_and_the_command_keeps_its_flag(tmp_path, capsys):
    (file := tmp_path / "my --share file.csv").write_text(AMBIGUOUS)
    with pytest.raises(ramark.TableError, match=r"my --share file\.csv.*Pass `decimal='\.'`"):
        ramark.read_table(file)
    with pytest.raises(SystemExit):
        cli.main(["fit", str(file), "--out", str(tmp_path / "model")])
    assert "Pass --decimal . or --decimal ," in capsys.readouterr().err


def test_only_the_command_names_the_flag_that_replaces_a_file(tmp_path, capsys):
    (taken := tmp_path / "taken").touch()
    (table := tmp_path / "table.csv").write_text("a,b\n1,2\n")
    with pytest.raises(SystemExit):
        cli.main(["fit", str(table), "--out", str(taken)])
    assert "overwrite it (--overwrite)." in capsys.readouterr().err
    with pytest.raises(ramark.OutputExistsError, match=r"overwrite it\.$"):
        ramark.fit(table, taken)
    ramark.owners.add("acme", tmp_path / "registry")
    ramark.mark(simulated_table(60).select(["score", "spend"]), tmp_path / "registry", "acme", tmp_path / "a")
    with pytest.raises(ramark.OutputExistsError, match=r"overwrite it\.$"):
        ramark.trace(table, tmp_path / "registry").to_html(taken)
    with pytest.raises(ramark.OutputExistsError, match=r"overwrite it\.$"):
        ramark.owners.export_key("acme", tmp_path / "registry", taken)


def test_the_command_that_adds_owners_names_its_flags(tmp_path, capsys):
    (file := tmp_path / "names.txt").write_text("Partner list\nacme\n")
    with pytest.raises(SystemExit):
        cli.main(["owners", "add", "--from", str(file), "--registry", str(tmp_path / "registry")])
    assert "Pass --header if it is one, or --no-header" in capsys.readouterr().err


def test_a_notice_names_the_argument(tmp_path, caplog):
    (file := tmp_path / "old.csv").write_bytes("town,n\nOrléans,1\nBesançon,2\n".encode("cp1252"))
    ramark.read_table(file)
    assert "pass `encoding`" in caplog.text and "--" not in caplog.text


def test_a_reason_names_the_argument_and_keeps_the_name_of_a_file_that_was_found(tmp_path):
    ramark.owners.add("acme", tmp_path / "registry")
    ramark.mark(simulated_table(60).select(["score", "spend"]), tmp_path / "registry", "acme", tmp_path / "a")
    (tmp_path / "lake").mkdir()
    (tmp_path / "lake" / "a --seed b.csv").write_bytes(("a,b\n" + "é,2\n" * 3000).encode() + b"\xe9,2\n")
    (table,) = ramark.scan(tmp_path / "lake", tmp_path / "registry", findings=False).tables
    assert "a --seed b.csv" in table.reason and "`encoding" in table.reason


def test_the_functions_can_be_sent_to_another_process():
    for function in (ramark.read_table, ramark.owners.add, ramark.owners.export_key):
        assert pickle.loads(pickle.dumps(function)) is function
