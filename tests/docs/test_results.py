"""The manual's figures are the stored trials'. `python -m benchmarks.pages` brings them up to date."""

from benchmarks import pages
from benchmarks.survival import plot


def test_the_tables_are_those_of_the_stored_trials():
    tables = pages.parts()
    texts = {page.name: page.read_text() for page in pages.PAGES}
    assert [name for name, text in texts.items() if pages.filled(text, tables) != text] == []


def test_the_plot_is_that_of_the_stored_trials():
    assert plot.digest(pages.points()) in pages.PLOT.read_text()


def test_only_what_lies_between_two_markers_is_replaced():
    page = "Before\n<!-- a.b -->\n{}<!-- end -->\nBetween\n<!-- a.c -->\n{}<!-- end -->\n"
    assert pages.filled(page.format("old\n", ""), {"a.b": "1", "a.c": "2"}) == page.format("1\n\n", "2\n\n")


def test_reports_need_no_trials(tmp_path):
    assert not [name for name, text in pages.parts(tmp_path).items() if "|" in text]
