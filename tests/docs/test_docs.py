"""The manual's examples run as written, and its links lead somewhere. The README's have their own module."""

import os
import re
import shutil

import pyarrow.parquet as pq
import pytest

from ramark_spark import owners, release
from ramark_spark.generator import fitting
from tests.docs.examples import BLOCK, ROOT, run_examples
from tests.spark.sessions import classic  # noqa: F401


def fits(page):
    return any(re.search(r"ramark\w*[ .]fit\b", code) for _, code in BLOCK.findall(page.read_text()))


PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
MARKS = {"spark": [pytest.mark.spark], "audit": [pytest.mark.full]}
WITH_EXAMPLES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.full] if fits(page) else MARKS.get(page.stem, []))
    for page in PAGES
    if page.stem != "README" and BLOCK.search(page.read_text())
]


@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_examples_run(page, small_table, small_model, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fitting, "default_steps", lambda rows: 60)  # the one liberty taken: brief training
    pq.write_table(small_table, "private.parquet")
    names = {}
    if not fits(page):
        shutil.copy(small_model, "loans.model")
    if page.stem == "audit":
        pq.write_table(small_table[:1000], "private.parquet")
        pq.write_table(small_table[1000:1500], "unseen.parquet")
    if page.stem == "spark":
        owners.add(["acme"], "registry")
        release(small_model, "registry", "acme", 4000, "for_acme", scheme="sinusoid")
        owners.export_key("acme", "registry", "acme.key")
        pq.write_table(small_table, "export.parquet")
        names["spark"] = request.getfixturevalue("classic")
        monkeypatch.setattr(names["spark"].read.__class__, "parquet", _from_here(names["spark"]))
    run_examples(page, names)


def _from_here(spark):
    """The shared JVM resolves a relative path against the folder in which it started."""
    parquet = spark.read.__class__.parquet
    return lambda reader, path: parquet(reader, os.path.abspath(path))  # noqa: PTH100


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)"\s]+)', page.read_text()):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], target


def test_the_index_lists_every_page():
    index = (ROOT / "docs/README.md").read_text()
    shelved = (str(page.relative_to(ROOT / "docs")) for page in (ROOT / "docs").glob("*/*.md"))
    assert [name for name in shelved if f"]({name})" not in index] == []
