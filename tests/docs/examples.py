"""Running a page's examples. A fenced `python` or `sh` block is run; an indented one is a synopsis."""

import io
import re
import shlex
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from ramark_spark.cli import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_examples(page, names):
    """In the working folder. An example calls an owner's table `for_OWNER`, and a trace must name them."""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(code, names)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "ramark"
            with redirect_stdout(io.StringIO()) as printed, pytest.raises(SystemExit) as stopped:
                main(arguments)
            assert not stopped.value.code, line
            said = printed.getvalue()
            if arguments[0] in ("release", "mark"):
                assert re.search(r"^Traceable", said, re.MULTILINE), said
            if arguments[0] in ("trace", "detect"):
                owner = Path(arguments[1]).stem.removeprefix("for_")
                assert re.findall(r"carries the mark of (\S+)", said) == [owner], said
