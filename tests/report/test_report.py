import math
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from ramark_spark import RamarkError, owners, read_table, release, trace
from ramark_spark.auditing.comparison import Closeness, Fidelity
from ramark_spark.auditing.result import AuditResult, StrengthTrial, Survival, Utility
from ramark_spark.report.wording import command, one_in
from ramark_spark.tables.write.target import write_table
from tests.conftest import SECRET
from tests.simulated import simulated_table

HOSTILE = """</title></svg><script>alert(1)</script><img src=x onerror="f()">' $(touch x) &amp;"""


class Page(HTMLParser):
    """Fails on whatever could run or fetch something."""

    def __init__(self, source):
        super().__init__()
        self.text, self.open, self.pictures, self.command = "", [], [], ""
        self.feed(source)
        assert self.open == []

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "img", "link", "iframe", "object", "a", "use", "image", "form")
        assert not [name for name, _ in attributes if re.match("on|src|href|style|xlink", name)]
        self.open += [tag] * (tag != "meta")
        self.pictures += [value for name, value in attributes if name == "aria-label"]

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        if "style" in self.open:
            assert not re.search(r"url\(|@import", data)
        else:
            self.text += data
            self.command += data * ("pre" in self.open)


def shell_words(line):
    if shutil.which("bash") is None:
        pytest.skip("there is no bash")
    printed = subprocess.run(["bash", "-c", f"printf '%s\\0' {line}"], capture_output=True, check=True).stdout
    return printed.decode().split("\0")[:-1]


def test_a_match_with_hostile_names_reads_as_text_and_repeats(small_model, registry, ramark, tmp_path):
    owners.add([HOSTILE], registry)
    release(small_model, registry, HOSTILE, 2000, tmp_path / "release.parquet")
    rows = read_table(tmp_path / "release.parquet")
    column, leak = f"{HOSTILE}\u202e", "-<b>it's $HOME; leak"
    write_table(rows.rename_columns([column, *rows.column_names[1:]]), tmp_path / leak)
    options = ["--registry", registry, "--column", f"{column}=income", "--storage-option", "token=hush"]
    first = ramark("trace", *options, "--json", "--report", "r.html", "--", leak)
    source = (tmp_path / "r.html").read_text()
    page = Page(source)
    assert f"This table carries the mark of {HOSTILE}" in page.text
    assert f"{HOSTILE}\\u202e" in page.text
    for fact in (first.json["fingerprint"], "release.parquet", "What it does not prove", "proved bound"):
        assert fact in page.text
    assert page.pictures == ["Every owner's score", "Agreement with the owner's secret code"]
    assert not [hidden for hidden in (SECRET, "hush", "\u202e") if hidden in source]

    write_table(simulated_table(50), tmp_path / leak, "overwrite")  # the command pins the version
    _, verb, *words = shell_words(page.command)
    assert ramark(verb, "--json", *words).json == first.json


def test_the_picture_of_a_code_holds_only_counts(issued):
    result = trace(issued.acme, issued.registry)
    agreement = result.findings[0].pictures["agreement"]
    assert sum(map(len, agreement.values())) < sum(agreement["counts"]) / 4
    assert result.to_html().count("<rect") <= 60
    assert "ramark trace TABLE --registry" in Page(result.to_html(registry=issued.registry)).command
    assert "made without the registry" in Page(result._repr_html_()).text


def test_a_sinusoid_gets_its_wave_and_an_unlisted_release_a_warning(issued):
    result = trace(issued.acme, issued.registry)
    pictures = {
        "bin_means": {"u": [0, 1, 2], "mean": [0.1, -0.1, 0.1], "fitted": [0.1, -0.1, 0.1]},
        "periodogram": {"frequency": [3, 30, 120], "power": [0, 0.9, 0], "omega": [30]},
    }
    result = replace(
        result,
        matches=[replace(result.matches[0], scheme="sinusoid", bound="empirical", power=0.9, log10_fap=-31)],
        findings=[replace(result.findings[0], scheme="sinusoid", pictures=pictures)],
    )
    page = Page(result.to_html(registry=issued.registry))
    assert page.pictures[1:] == ["The wave in the table", "Periodogram"]
    assert "not a proved bound" in page.text
    assert "Lomb-Scargle power of 0.900" in page.text
    assert "The ledger lists no release with this mark to acme" in page.text


@pytest.mark.parametrize(("rows", "headline"), [(4000, "No owner's mark was found"), (5, "too few rows")])
def test_a_page_without_a_match_names_nobody(issued, rows, headline):
    text = Page(trace(simulated_table(rows), issued.registry).to_html(registry=issued.registry)).text
    assert headline.lower() in text.lower()
    assert not re.search(r"acme|globex|owner-\d", text)


def test_detect_reports_on_both_kinds_of_key(issued, ramark, tmp_path):
    write_table(issued.acme, tmp_path / "leak.parquet")
    owners.export_key("acme", issued.registry, tmp_path / "acme.key")
    (tmp_path / "own.json").write_text(
        '{"columns": ["load", "risk"], "e_u": [1, 0], "e_v": [0, 1], "beta": 0.0123, "s": 100, "omega": 3}'
    )
    for key, expected in {"acme.key": "carries the mark of acme", "own.json": "assumes white noise"}.items():
        assert ramark("detect", "leak.parquet", "--key", key, "--report", f"{key}.html").status == 0
        page = Page((tmp_path / f"{key}.html").read_text())
        assert expected in page.text
        assert "0.0123" not in page.text
        assert page.command == f"ramark detect leak.parquet --key {key} --false-alarm 1e-06"


@pytest.mark.parametrize(
    "words", [("trace", "--registry", "absent"), ("detect", "--key", "absent"), ("audit", "--real", "absent")]
)
def test_the_destination_is_checked_before_the_work(ramark, tmp_path, words):
    (tmp_path / "mine").write_text("mine")
    (tmp_path / "r.html").touch()
    (tmp_path / "folder").mkdir()
    refusals = {
        ("r.html",): "already exists",
        ("mine", "--overwrite"): "its own input",
        ("folder", "--overwrite"): "is a folder",
        ("mine/r.html",): "not a folder",
    }
    for report, message in refusals.items():
        outcome = ramark(*words, "mine", "--report", *report)
        assert (outcome.status, message in outcome.err.lower()) == (2, True), outcome.err
    assert (tmp_path / "mine").read_text() == "mine"


def test_an_audit_page_is_overwritten_only_if_asked(tmp_path):
    fidelity = Fidelity(0.6, 0.02, None)
    result = AuditResult(
        HOSTILE, "id", "spread", 0.8, 5000, 1000, 1e-6, 0,
        Utility(HOSTILE, "R^2", 0.01, 3, 0.7, 0.6, 0.59, [StrengthTrial(0.8, 0.59, 0.01, None, True)], 0.8),
        fidelity, fidelity, Closeness("private", 0.1, 0.1, 0.05, 0.05, 0, 0, None),
        [Survival("none", "As released", 5000, 20, 7, True, 0), Survival("", "", 5, -1, math.inf, False, 0)],
        [HOSTILE], 1.0,
    )  # fmt: skip
    path = tmp_path / "audit.html"
    path.write_text("mine")
    with pytest.raises(RamarkError, match="already exists"):
        result.to_html(path)
    result.to_html(path, overwrite=True)
    text = Page(path.read_text()).text
    assert "traced in 1 of 2 trials" in text
    assert text.count(HOSTILE) == 4


def test_a_shell_reads_any_name_back():
    names = ["a\nb", "tab\there", "\x1b[2J'\\", "é\u202e1", "`id`", "*", ""]
    assert shell_words(command("trace", "t", {f"o{n}": name for n, name in enumerate(names)}))[4::2] == names


@pytest.mark.parametrize(
    ("chance", "words"),
    [
        (1e-6, "1 in 1 million"),
        (2.6e-8, "1 in 30 million"),
        (0.011, "1 in 90"),
        (2e-40, "1 in 10<sup>39</sup>"),
    ],
)
def test_a_chance_is_never_understated(chance, words):
    assert one_in(math.log10(chance)).source == words


def test_a_repeatable_option_is_repeated_in_the_command():
    assert (
        command("audit", "t", {"protect": ("a", "b c"), "rule": ()})
        == "ramark audit t --protect a --protect 'b c'"
    )


def test_the_audit_command_reports_and_repeats_its_options(small_model, ramark, tmp_path):
    pytest.importorskip("catboost")
    write_table(simulated_table(100), tmp_path / "real.parquet")
    words = ["audit", str(small_model), "--real", "real.parquet", "--rows", "100", "--owners", "3"]
    outcome = ramark(*words, "--no-retrain", "--json", "--report", "audit.html")
    page = Page((tmp_path / "audit.html").read_text())
    assert all(entry["title"] in page.text for entry in outcome.json["survival"])
    assert shell_words(page.command) == ["ramark", *words, "--false-alarm", "1e-06", "--no-retrain"]
