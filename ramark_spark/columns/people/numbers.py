"""This module tells telephone, card, account and national numbers by check digits and dialling plans."""

import re
from collections.abc import Callable
from functools import partial
from importlib import import_module
from random import Random

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc

CHECKED_NUMBERS = (
    *("iban", "gb.nhs", "nl.bsn", "be.nn", "br.cpf", "ca.sin", "ch.ssn", "cn.ric", "de.idnr", "dk.cpr"),
    *("es.dni", "es.nie", "fi.hetu", "fr.nir", "in_.aadhaar", "it.codicefiscale", "mx.curp"),
    *("no.fodselsnummer", "pl.pesel", "se.personnummer", "tr.tckimlik", "za.idnr"),
    *("kr.rrn", "cl.rut", "il.idnr", "th.pin", "ru.inn"),
)
PHONE_REGIONS = ("US", "GB", "IN", "FR", "DE", "ES", "IT", "NL", "AU", "BR", "JP", "CN", "KR", "PL", "RU")
PROBES = 100
DECOYS = 200
_DIALLED = r"^\(?0[\d ()./-]{8,}$|^\d{1,5}([ ()-]{1,2}\d{2,5}){2,}$"


def share_of(cells: list[str], pattern: str) -> float:
    search = re.compile(pattern, re.IGNORECASE).search
    return sum(search(cell) is not None for cell in cells) / len(cells)


def _nearly_all(cells: list[str], test: Callable[[str], object]) -> bool:
    failures = 0
    for cell in cells:
        failures += not test(cell)
        if failures > len(cells) // 5:
            return False
    return True


def kind_of_digits(cells: list[str]) -> str | None:
    """Return the kind of personal number, if several show it: one in ten passes a check digit by chance."""
    if len(cells) < 5 or share_of(cells, r"^(\D{0,6}\d){7}") < 0.8 or share_of(cells, r"^-|^\d+\.\d+$") > 0.2:
        return None
    if len(cells) > 2 * len({cell[-3:] for cell in cells}):
        return None  # round amounts
    if share_of(cells, r"^[\w ./-]{9,}$") > 0.8:
        checks = (import_module(f"stdnum.{module}").is_valid for module in CHECKED_NUMBERS)
        if is_card(cells) or any(_nearly_all(cells, check) for check in checks):
            return "number"
    return "phone" if _are_phones(cells) else None


def are_personal(cells: list[str]) -> bool:
    """Whether nearly all are card, national or telephone numbers, be they of several countries."""
    return is_card(cells) or _nearly_all(cells, is_national) or _are_phones(cells)


def pass_beyond_chance(cells: list[str]) -> NDArray[np.bool_]:
    """Which numbers of one shape pass a check or a dialling plan that random digits pass far less often."""

    def dials(cell: str, region: str) -> bool:
        is_likely = re.match(_DIALLED, cell) or (region, len(cell)) in (("US", 10), ("CN", 11))
        return bool(is_likely) and not cell.startswith("00") and is_phone(cell, region)

    checks: list[Callable[[str], bool]] = [lambda cell: is_card([cell])]
    checks += [import_module(f"stdnum.{module}").is_valid for module in CHECKED_NUMBERS]
    checks += [partial(dials, region=region) for region in PHONE_REGIONS]
    filled = [cell for cell in cells if not re.match(r"(\d)(\D?\1){4}", cell)] or cells  # no placeholders
    random, probes = Random(0), filled[:: len(filled) // PROBES + 1]
    decoys = [
        re.sub(r"\d", lambda _: str(random.randrange(10)), cell) for cell in random.choices(probes, k=DECOYS)
    ]
    found = np.zeros(len(cells), bool)
    for check in checks:
        if (passed := sum(map(check, probes))) > 1:
            chance = min((np.sqrt(sum(map(check, decoys))) + 1) ** 2 / DECOYS, 1)  # two standard errors high
            if (
                bdtrc(passed - 1, len(probes), chance) < 0.2 / len(probes) ** 2
            ):  # a long list has more to lose
                found |= [check(cell) for cell in cells]
    return found


def is_national(cell: str) -> bool:
    return any(import_module(f"stdnum.{module}").is_valid(cell) for module in CHECKED_NUMBERS)


def _are_phones(cells: list[str]) -> bool:
    if share_of(cells, _DIALLED) > 0.8:
        is_padded_key = share_of(cells, "^000") > 0.2
        return not is_padded_key and phone_region(cells, PHONE_REGIONS) is not None
    # Bare digits are a valid number somewhere, so only plans with a fixed length count.
    is_bare = share_of(cells, r"^([2-9]|1[3-9])\d{9}$") > 0.9
    return is_bare and phone_region(cells, ("US",) if len(cells[0]) == 10 else ("CN",)) is not None


def is_card(cells: list[str]) -> bool:
    from stdnum import luhn

    digits = [re.sub("[ -]", "", cell) for cell in cells]
    return _nearly_all(digits, lambda number: 13 <= len(number) <= 19 and luhn.is_valid(number))


def is_iban(cells: list[str]) -> bool:
    from stdnum import iban

    return _nearly_all(cells, lambda cell: iban.is_valid(cell, check_country=False))


def phone_region(cells: list[str], regions: tuple[str, ...]) -> str | None:
    """The first region in which nearly all of the cells could be dialled."""
    return next((r for r in regions if _nearly_all(cells, partial(is_phone, region=r))), None)


def is_phone(cell: str, region: str) -> bool:
    import phonenumbers

    try:
        return phonenumbers.is_valid_number(phonenumbers.parse(cell, region))
    except phonenumbers.NumberParseException:
        return False
