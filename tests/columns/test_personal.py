"""Personal values get stand-ins that look right, recur and are nobody's. Ordinary labels stay."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import phonenumbers
import pyarrow as pa
import pytest
from faker import Faker
from stdnum import iban, luhn

from ramark_spark.columns import Encoding
from ramark_spark.columns.people import lexicon
from ramark_spark.columns.people.names import kind_of_names
from ramark_spark.errors import RamarkError
from tests.columns.support import at_ranks, even_ranks, fitted, rebuilt, round_trip, slots_of, stored_bytes

PEOPLE, N = 60, 900


def distinct(make, locale="en_US", count=PEOPLE):
    fake = Faker(locale)
    fake.seed_instance(0)
    return list(dict.fromkeys(make(fake) for _ in range(4 * count)))[:count]


def recurring(values, rng):
    return pa.array(values).take(rng.integers(len(values), size=N))


def invented(fake):
    return fake.lexify("?a?o?i", "bdfgklmnprstvz").title()


def form(pattern):
    return re.compile(pattern).fullmatch


def dials(cell):
    return phonenumbers.is_valid_number(phonenumbers.parse(cell, "GB"))


NAME = form(r"[A-Z]\w+ [A-Z]\w+")
PERSONAL = {
    "names": ("x", "en_US", lambda f: f.name(), NAME),
    "German names": ("x", "de_DE", lambda f: f.name(), NAME),
    "listed names": (
        "x",
        "en_GB",
        lambda f: f"{f.last_name()}, {f.first_name()}".upper(),
        form("[A-Z]+, [A-Z]+"),
    ),
    "unknown names": ("Patient Name", "en_US", lambda f: f"{invented(f)} {invented(f)}", NAME),
    "Chinese names": ("customer", "zh_CN", lambda f: f.name(), form(r"\w+")),
    "given names": ("x", "en_US", lambda f: f.first_name(), form(r"[A-Z]\w+")),
    "surnames": ("Nachname", "en_US", invented, form(r"[A-Z]\w+")),
    "streets": ("x", "en_US", lambda f: f"{f.building_number()} {invented(f)} Lane", form(r"\d+ \w+ Lane")),
    "addresses": ("x", "en_US", lambda f: f.address(), form(r"\d+ \w+ \w+")),
    "named addresses": ("billing_address_1", "fr_FR", lambda f: f.street_address(), form(r"(\d+ )?\w+ \w+")),
    "postcodes": ("x", "en_GB", lambda f: f.postcode(), form(r"[A-Z]{1,2}\d\w? \d[A-Z]{2}")),
    "e-mail": ("x", "en_US", lambda f: f.email(), form(r"\S+@example\.com")),
    "international phones": ("x", "en_US", lambda f: f.numerify("+44 20 7### ####"), dials),
    "national phones": ("x", "en_US", lambda f: f.numerify("0207#######"), dials),
    "phones as numbers": ("tel", "en_US", lambda f: int(f.numerify("77009#####")), form(r"7\d{9}")),
    "phones as floats": ("tel", "en_US", lambda f: float(f.numerify("77009#####")), form(r"7\d{9}\.0")),
    "cards": ("x", "en_US", lambda f: f.credit_card_number("visa16"), luhn.is_valid),
    "cards as numbers": ("x", "en_US", lambda f: int(f.credit_card_number("amex")), luhn.is_valid),
    "IBANs": ("x", "de_DE", lambda f: f.iban(), lambda cell: iban.is_valid(cell, check_country=False)),
    "social security": ("x", "en_US", lambda f: f.ssn(), form(r"\d{3}-\d\d-\d{4}")),
    "Dutch citizens": ("x", "nl_NL", lambda f: f.ssn(), form(r"\d{9}")),
    "Brazilian taxpayers": ("x", "pt_BR", lambda f: f.cpf(), form(r"\d{3}\.\d{3}\.\d{3}-\d\d")),
    "passports": ("passport_no", "en_US", lambda f: f.bothify("?#######").upper(), form(r"[A-Z]\d{7}")),
}


@pytest.mark.parametrize("case", PERSONAL)
def test_stand_ins_look_right_recur_and_are_neither_real_nor_stored(rng, case):
    name, locale, make, looks_right = PERSONAL[case]
    real = distinct(make, locale)
    table = pa.table({name: recurring(real, rng)})
    encoding = fitted(table)
    assert (encoding.roles, encoding.stand_ins, encoding.real_labels) == ({name: "personal"}, [name], [])
    release = pa.concat_tables(rebuilt(encoding, table, first_row=k * N, seed=k) for k in range(5))
    assert release.schema == table.schema
    made = release[name].unique().to_pylist()
    assert set(made).isdisjoint(real)
    assert np.mean([bool(looks_right(str(cell))) for cell in made]) > 0.97
    assert len(release) / len(made) == pytest.approx(N / len(real), rel=0.1)
    stored = b"".join(stored_bytes(encoding))
    assert not [cell for cell in real if len(str(cell)) > 9 and str(cell).encode() in stored]


ORDINARY = {
    "towns": ("x", lambda f: f.city()),
    "towns with people's names": ("home_town", lambda f: f.last_name()),
    "invented words": ("x", invented),
    "products": ("product_name", lambda f: f"{f.color_name()} {invented(f)}"),
    "jobs": ("x", lambda f: f.job()),
    "countries": ("x", lambda f: f.country()),
    "states": ("x", lambda f: f.state()),
    "months": ("x", lambda f: f.month_name()),
    "companies": ("x", lambda f: f"{f.last_name()} {f.company_suffix()}"),
    "zip codes": ("zip", lambda f: f.zipcode()),
    "kinds of customer": ("customer", lambda f: f.random_element(["New", "Returning", "Trade"])),
    "kinds of card": ("card", lambda f: f.credit_card_provider()),
    "has a phone": ("phone", lambda f: f.random_element(["yes", "no"])),
}


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_categories_keep_their_labels(rng, case):
    name, make = ORDINARY[case]
    source = recurring(distinct(make), rng)
    encoding, output = round_trip(source, name)
    assert output == source
    assert encoding.notices == [f"Real labels go out in: {name!r}."]


def test_labels_that_are_no_names_need_no_list_of_places(monkeypatch):
    monkeypatch.delattr(lexicon, "places_and_colours")
    assert kind_of_names(["gold", "silver", "bronze"], None) is None


def test_roles_override_either_way(rng):
    table = pa.table(
        {
            "customer": recurring(distinct(lambda f: f.name()), rng),
            "owner": recurring(distinct(lambda f: f.name()), rng),
            "town": recurring(distinct(invented), rng),
            "salary": recurring(rng.lognormal(10, 1, PEOPLE).round(2), rng),
        }
    )
    roles = {"customer": "public", "owner": "category", "town": "personal", "salary": "personal"}
    encoding = fitted(table, roles=roles)
    output = rebuilt(encoding, table)
    assert output.select(["customer", "owner"]) == table.select(["customer", "owner"])
    for name in ("town", "salary"):
        assert set(output[name].to_pylist()).isdisjoint(table[name].to_pylist())
    assert encoding.notices[-2:] == [
        "Stand-ins go out in: 'town', 'salary'.",
        "Real labels go out in: 'customer', 'owner'.",
    ]
    with pytest.raises(RamarkError, match="no stand-ins"):
        Encoding.fit(pa.table({"x": [True, False]}), roles={"x": "personal"})


@pytest.mark.parametrize("real", [["Mary Smith", "John Brown", "Susan Jones"], ["ann@firm.org"]])
def test_even_a_few_people_are_replaced(real):
    assert set(round_trip(real * 100)[1].to_pylist()).isdisjoint(real)


def test_a_contact_among_ordinary_labels_is_withheld():
    encoding, output = round_trip(["post", "none", "shop"] * 50 + ["write to ann@firm.org"] * 20)
    assert set(output.to_pylist()) == {"post", "none", "shop"}
    assert b"ann@" not in b"".join(stored_bytes(encoding))


@pytest.mark.parametrize("spell", [lambda d: d.date, lambda d: d, lambda d: d.strftime("%d/%m/%Y")])
def test_birth_dates_are_nobodys_and_still_tell_the_age(rng, spell):
    born = pd.Timestamp("1940-01-01") + pd.to_timedelta(rng.integers(0, 22_000, N), unit="D")
    source = pa.array(spell(born))
    encoding, output = round_trip(source, "date_of_birth")
    assert set(at_ranks(encoding, even_ranks(20_000)).to_pylist()).isdisjoint(source.to_pylist())
    moved = pd.to_datetime(output.to_pylist(), dayfirst=True) - born
    assert np.median(np.abs(moved.days)) < 200


def test_one_persons_stand_ins_stay_together_in_any_shard(rng):
    people = pa.table(
        {
            "name": distinct(lambda f: f.name()),
            "phone": distinct(lambda f: f.numerify("+44 20 7### ####")),
            "dob": (rng.choice(20_000, PEOPLE, replace=False) - 10_000).astype("M8[D]"),
            "latitude": rng.normal(51, 1, PEOPLE).round(5),
        }
    )
    table = people.take(rng.integers(PEOPLE, size=N))
    encoding = fitted(table)
    output = rebuilt(encoding, table)
    assert len(output.group_by(output.column_names).aggregate([])) == len(output["name"].unique())
    for name in people.column_names:
        assert set(output[name].to_pylist()).isdisjoint(people[name].to_pylist())
    ranks, codes = slots_of(encoding, table)
    for start, stop in [(7, 500), (9, 9)]:
        part = encoding.decode(ranks[start:stop], codes[start:stop], first_row=start, seed=99, stream=2)
        assert part == output[start:stop]


def test_coordinates_are_homes_only_by_their_name_or_beside_people(rng):
    degrees = rng.normal(51, 1, N).round(4)
    table = pa.table({"latitude": degrees, "store_lat": degrees[::-1]})
    assert fitted(table).stand_ins == []
    assert fitted(table.rename_columns(["home_lat", "store_lat"])).stand_ins == ["home_lat"]
    assert fitted(table.append_column("user_id", [np.arange(N)])).stand_ins == ["latitude", "user_id"]


def test_a_dropped_name_still_shows_that_coordinates_are_homes(rng):
    table = pa.table({"name": recurring(distinct(lambda f: f.name()), rng), "lat": rng.normal(51, 1, N)})
    assert fitted(table, roles={"name": "drop"}).stand_ins == ["lat"]


def test_coordinates_are_known_under_many_headings(rng):
    homes = ["home_location_lat", "customer_location_latitude", "homelat", "HomeLocationLon", "home_x"]
    plain = ["location_lat", "location.latitude", "lat_dd", "latitudine", "geo_y", "gpslng", "x_coord"]
    others = ["store_location_lat", "pickup_geo_x", "flat", "gallon", "y", "lat_ms", "location"]
    table = pa.table({name: rng.normal(51, 1, N).round(5) for name in homes + plain + others})
    assert [name for name in table.column_names if fitted(table.select([name])).stand_ins] == homes
    assert fitted(table.append_column("user_id", [np.arange(N)])).stand_ins == [*homes, *plain, "user_id"]


@pytest.mark.slow
def test_an_old_model_samples_without_the_libraries_of_fitting():
    model = Path(__file__).parents[1] / "golden" / "v1" / "loans.model"
    program = (
        "import sys; from ramark_spark.generator.model import Model\n"
        "Model.load(sys.argv[1]).sample(0, 10, seed=b'x')\n"
        "assert not {'faker', 'phonenumbers', 'stdnum'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, model], check=True)


def test_one_date_called_personal_moves_by_whole_days():
    source = pa.array(np.full(50, "1980-05-17", "M8[D]")).cast(pa.date64())
    assert source[0].as_py() not in round_trip(source, role="personal")[1].to_pylist()
