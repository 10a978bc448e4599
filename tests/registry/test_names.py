"""No two owners can be taken for each other, and a file of names gives just its names."""

import pyarrow as pa
import pytest

from ramark_spark import owners
from ramark_spark.errors import RegistryError, TableError
from ramark_spark.jobs.admin.upkeep import verify_registry
from ramark_spark.registry import Registry
from ramark_spark.registry.names import check_new_names, new_names
from ramark_spark.registry.records import OWNERS, owner_rows
from ramark_spark.tables.names import read_names
from ramark_spark.tables.options import ReadOptions

ALIKE = [
    ("acme", "\u0430cme"),  # Cyrillic a
    ("acme", "ac\uff4de"),  # wide m
    ("acme", "a\u03f2me"),  # lunate sigma
    ("ACME", "\u0391C\u039c\u0395"),  # Greek capitals
    ("COCA", "\u0421\u041e\u0421\u0410"),  # Cyrillic throughout
    ("IBM", "\u0406BM"),
    ("PayPal", "PayPaI"),
    ("Zo\u00eb", "Zo\u0451"),
    ("office", "o\ufb03ce"),
    ("Team 10", "Team \uff11\uff10"),
    ("corn", "\U0001d41c\U0001d428\U0001d42b\U0001d427"),
    ("O'Neil", "O\u2019Neil"),
    ("Rolls-Royce", "Rolls\u2013Royce"),
    ("Rolls-Royce", "Rolls\u2011Royce"),
    ("Rolls-Royce", "Rolls\u2014Royce"),
    ("Acme Ltd", "Acme  Ltd"),
    ("Acme Ltd", "Acme\u2009Ltd"),
    ("Acme Ltd", "Acme\u3000 Ltd"),
    ("\u0639\u0644\u064a", "\u0639\u0644\u0649"),  # yeh with and without dots
    ("\u0645\u06cc\u200c\u0631\u0648\u0645", "\u0645\u06cc\u0631\u0648\u0645"),
    ("\u845b\u57ce", "\u845b\U000e0100\u57ce"),
]
DISTINCT = [
    "acme", "ACME", "Acme", "Zoe", "Zoë", "Zoé", "Stern", "Stem", "A1", "Al", "owner-10", "owner-1O",
    "Jo Ann", "JoAnn", "Газпром", "Ελλάς", "株式会社", "\u0645\u06cc\u200c\u0631\u0648\u0645",
    "I \u2764\ufe0f NY",
    "\u0915\u094d\u200d\u0937",
]  # fmt: skip


@pytest.mark.parametrize("pair", ALIKE, ids=ascii)
def test_a_look_alike_is_refused_whichever_came_first(pair):
    for first, second in (pair, pair[::-1]):
        with pytest.raises(RegistryError, match=r"look alike: one has"):
            new_names([first, "other", second])
        with pytest.raises(RegistryError, match="looks like the registered owner"):
            check_new_names(new_names(["new", second]), pa.chunked_array([["other"], [first]]))


@pytest.mark.parametrize(
    "hidden", "\xad\u034f\u200c\u200d\u200e\u200f\u2062\u2800\u3164\ufe0f\U000e0041", ids=ascii
)
def test_an_invisible_character_is_refused(hidden):
    for name in (f"ac{hidden}me", f"{hidden}acme", f"acme{hidden}", hidden):
        with pytest.raises(RegistryError, match=f"invisible character U\\+{ord(hidden):04X}"):
            new_names(name)


def test_names_that_can_be_told_apart_are_kept_as_written(folder):
    owners.add(DISTINCT[::2], folder)
    owners.add(DISTINCT[1::2], folder)
    assert sorted(owners.list(folder)["name"].to_pylist()) == sorted(DISTINCT)
    with pytest.raises(RegistryError, match="U\\+0430 CYRILLIC SMALL LETTER A"):
        owners.add("\u0430cme", folder)
    with pytest.raises(RegistryError, match="Did you mean 'Stern'"):
        owners.retire("St\u0435rn", folder)


def test_look_alikes_that_were_stored_keep_working(old):
    stored = ["a\xadnn", "\u0430nn", "c  y"]
    registry = Registry.open(old)
    registry.tables.append(registry.tables.read(), OWNERS, owner_rows(stored))
    assert [registry.resolve_owner(name) for name in ["ann", *stored]] == ["ann", *stored]
    owners.retire("a\xadnn", old)
    owners.add("dee", old)
    status = verify_registry(old)
    assert (status.whole, status.owners, ["look alike" in note for note in status.notes]) == (
        True,
        7,
        [True] * 2,
    )


TITLED = [
    "Partner list\nname,email\nacme,a@x.org\nglobex,g@x.org\n",
    "Partner list, March 2026\nname,email\nacme,a@x.org\nglobex,g@x.org\n",
    "Partner list, March 2026, final\n\nid,owner,city\n1,acme,Oslo\n2,globex,Rome\n",
    "Partner list,,\nExported by Ann, Legal,\n,,\nid,owner,city\n1,acme,Oslo\n2,globex,Rome\n",
    '"Partner list, March"\r\nid;Owner name;note\r\n1;acme\r\n2;globex;late, again\r\n',
    "Partner list\nPartner,Contact email\nacme,a@x.org\nglobex,g@x.org\n",
    "Partner list\nname\nacme\nglobex\n",
    "Partner list\n\nOwners\nacme\nglobex\n",
    "Partner list\nowner\temail\nacme\ta@x.org\nglobex\tg@x.org\n",
    "Report\n" * 14 + "id|name\n1|acme\n2|globex\n",
    "Partner list\n============\nacme\nglobex\n",
    "name,email\nacme,a@x.org\nname,email\nglobex,g@x.org\n",
    'Partner list\nname,address\nacme,"1 High St\nOslo"\nglobex,Rome\n',
]


@pytest.mark.parametrize("suffix", ["csv", "txt"])
@pytest.mark.parametrize("content", TITLED, ids=range(len(TITLED)))
def test_a_title_is_no_name(tmp_path, content, suffix):
    (path := tmp_path / f"owners.{suffix}").write_text(content, newline="")
    assert read_names(path) == ["acme", "globex"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Our recipients:\nacme\nglobex\n", "line 1.*title"),
        ("Partner list\n\nacme\nglobex\nhooli\n", "line 1.*title"),
        ("acme\nglobex\nowner\nhooli\numbrella\ninitech\nname\n", "line 3.*heading"),
    ],
)
def test_a_doubtful_file_is_refused_and_an_option_settles_it(tmp_path, content, message):
    (path := tmp_path / "owners.csv").write_text(content)
    with pytest.raises(TableError, match=message):
        read_names(path)
    assert read_names(path, ReadOptions(header=False)) == [line for line in content.splitlines() if line]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Partner list\nFirm,Mail\nacme,a@x.org\nglobex,g@x.org\n", "2 columns"),
        ("1; acme; Oslo\n2; globex; Rome\n", "3 columns"),
        ("name,city\nAcme, Inc.,Oslo\nglobex,Rome\n", "row 2 has more cells"),
        ('name,city\nacme,"Oslo\nglobex,Rome\n', "row 2: a quote"),
    ],
)
def test_a_line_of_a_table_is_never_taken_for_a_name(tmp_path, content, message):
    (path := tmp_path / "owners.csv").write_text(content)
    with pytest.raises(TableError, match=message):
        read_names(path)
