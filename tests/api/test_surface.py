"""Whatever a released version offered is still there. `released/` has a list from each such commit."""

import re
from pathlib import Path

import pytest

from tests.api import surface

RELEASED = {
    fact for path in Path(__file__).with_name("released").iterdir() for fact in path.read_text().splitlines()
}
INTERFACE = {fact for fact in RELEASED if fact.startswith("ramark")}


def test_every_name_argument_and_flag_is_kept():
    assert len(INTERFACE) > 200
    now = {*surface.names(), *surface.flags()}
    # What was required may have become optional, in the same place.
    optional = {re.sub(r"( at \d+) = .*", r"\1", fact) + " required" for fact in now}
    # A flag that took one value may have become repeatable.
    single = {fact.replace(" values = ", " value = ") for fact in now | optional}
    assert INTERFACE - now - optional - single == set()


def test_nothing_has_become_required():
    def owner(fact):
        return fact.split("(")[0].split(" --")[0].split(" argument")[0]

    now = {*surface.names(), *surface.flags()}
    assert {
        fact for fact in now - RELEASED if fact.endswith(" required") and owner(fact) in RELEASED
    } == set()


@pytest.mark.slow
def test_every_result_keeps_its_attributes_and_json_fields(tmp_path):
    assert len(RELEASED - INTERFACE) > 200
    assert RELEASED - INTERFACE - surface.result_fields(tmp_path) - surface.demo_fields() == set()
