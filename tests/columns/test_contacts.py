"""A label with somebody's address or number in it is withheld. Dates, amounts and codes are not."""

# ruff: noqa: RUF001

import pyarrow as pa
import pytest
from stdnum import get_cc_module

from tests.columns.support import round_trip, stored_bytes

HARMLESS = ["post", "none", "shop", "again"]
CONTACTS = [
    *("ask (212) 555-0188 first", "212.555.0188", "x2125550188", "020 7946 0958 after six", "07700900461"),
    *("06 39 98 12 34", "030/23125 678", "+48 601 234 567", "0049-30-23125678", "8 (916) 123-45-67"),
    *(
        "tel. 555-0188",
        "phone: 20 12 34 56",
        "请联系13812345678",
        "電話０３－１２３４－５６７８",
        "هاتف ٠٥٠١٢٣٤٥٦٧",
    ),
    *("paid with 5555555555554444", "5555-5555-5555-4444 exp 12/29", "amex 3782 822463 10005"),
    *(
        "to GB82 WEST 1234 5698 7654 32 today",
        "refund:nl91abna0417164300",
        "FR14 2004 1010 0505 0001 3M02 606",
    ),
    *("078-05-1120", "id 44051401359", "529.982.247-25", "NI AB 12 34 56 C", "dni 12345678Z"),
    *("RSSMRA85T10A562S ok", "11010519491231002X", "ann (at) firm.org", "пишите иван@почта.рф"),
    *("Vagt 24 65 48 60", "7.654.321-K", "XXXX 4471", "xxxx xxxx 2024", "70123-89012"),
]
ORDINARY = [
    *(
        "2024-01-01 - 2024-03-31",
        "31.12.2024 23:59:59",
        "20240131120000",
        "100000-199999",
        "100 000 - 250 000",
    ),
    *("$1,000,000,000", "(12345.678, 23456.789]", "1234.56-2345.67", "Chrome/120.0.6099.109", "2019-2020"),
    *("SKU 4471902", "3 @ 4.50", "logo@2x.png", "c1234567-8901-4abc-9def-123456789abc"),
    *("12571-50270", "50271-125140", "202301-202306", "192.168.100.0/24", "XXXX 2024", "36 38 40 42"),
]


@pytest.mark.parametrize("contact", CONTACTS)
def test_one_contact_among_labels_is_neither_released_nor_stored(contact):
    encoding, output = round_trip(HARMLESS * 40 + [contact] * 20)
    assert set(output.to_pylist()) == set(HARMLESS)
    assert contact.encode() not in b"".join(stored_bytes(encoding))
    assert "1 with an e-mail address or a personal number" in encoding.notices[0]


def test_many_contacts_in_many_spellings_are_all_withheld():
    assert set(round_trip(HARMLESS * 100 + CONTACTS * 5)[1].to_pylist()) == set(HARMLESS)


def test_dates_amounts_and_short_codes_stay():
    labels = HARMLESS + ORDINARY
    assert set(round_trip(labels * 30)[1].to_pylist()) == set(labels)


@pytest.mark.parametrize("digits", [9, 10, 11, 13])
def test_a_column_of_codes_keeps_those_that_pass_a_check_by_chance(rng, digits):
    labels = [f"item {code}" for code in rng.integers(10 ** (digits - 1), 10**digits, 40)]
    assert set(round_trip(labels * 30)[1].to_pylist()) == set(labels)


def test_many_numbers_of_one_shape_are_withheld_if_they_can_be_dialled():
    labels = [f"see 21255501{k}" for k in range(10, 25)]
    assert set(round_trip(HARMLESS * 100 + labels * 5)[1].to_pylist()) == set(HARMLESS)


def test_only_the_role_public_lets_a_contact_out():
    labels = HARMLESS * 40 + CONTACTS[:1] * 20
    assert CONTACTS[0] not in round_trip(labels, role="category")[1].to_pylist()
    assert CONTACTS[0] in round_trip(labels, role="public")[1].to_pylist()


def test_a_contact_is_withheld_from_bytes_and_from_the_words_among_numbers(rng):
    labels = pa.array([label.encode() for label in HARMLESS * 40 + ["ann@firm.org"] * 20])
    assert b"ann@firm.org" not in round_trip(labels)[1].to_pylist()
    cells = [f"{v:.2f}" for v in rng.lognormal(3, 1, 600)] + ["refused", "ask ann@firm.org"] * 20
    output = round_trip(cells)[1].to_pylist()
    assert "refused" in output
    assert "ask ann@firm.org" not in output


@pytest.mark.parametrize(
    ("scheme", "form"),
    [
        ("kr.rrn", "8#0#1#-1######"),
        ("cl.rut", "1#######-#"),
        ("il.idnr", "3########"),
        ("th.pin", "1-####-#####-##-#"),
        ("ru.inn", "77##########"),
    ],
)
def test_valid_numbers_are_withheld_among_others_of_their_shape(rng, scheme, form):
    drawn = [form.replace("#", "{}").format(*digits) for digits in rng.integers(10, size=(3000, 12))]
    valid = [f"see {number}" for number in filter(get_cc_module(*scheme.split(".")).is_valid, drawn)][:20]
    output = round_trip(HARMLESS * 100 + [*valid, *(f"see {number}" for number in drawn[:15])] * 5)[1]
    assert len(valid) == 20
    assert set(output.to_pylist()).isdisjoint(valid)


@pytest.mark.parametrize(("count", "placeholders"), [(8, 3), (4, 12), (3, 2)])
def test_placeholders_do_not_let_telephone_numbers_out(count, placeholders):
    mobiles = [f"Desk 07400 1234{k}7" for k in range(count)]
    blanks = [f"Desk 00000 0000{k:02d}" for k in range(placeholders)]
    assert set(round_trip(HARMLESS * 100 + (mobiles + blanks) * 5)[1].to_pylist()) == {*HARMLESS, *blanks}
