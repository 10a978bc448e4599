"""The check digits of IBANs, and of the national account numbers inside them."""

import re

SPARE = 2  # the last characters, which a national check may rewrite
# The remainder modulo 97 that the last two digits give a country's account numbers.
_REMAINDERS = {
    **dict.fromkeys(("BA", "ME", "MK", "PT", "RS", "SI", "TL"), 1),
    **dict.fromkeys(("FR", "MC", "MR", "TN"), 0),
}
_FRENCH_LETTERS = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "12345678912345678923456789")


def with_check_digits(cell: str) -> str:
    """The IBAN made valid, with its spacing and case."""
    from stdnum import iban

    compact = iban.compact(cell)
    country, account = compact[:2], _checked_account(compact[:2], compact[4:])
    signs = iter(country + iban.calc_check_digits(f"{country}00{account}") + account)
    return re.sub(r"[^\W_]", lambda old: next(signs).lower() if old[0].islower() else next(signs), cell)


def _checked_account(country: str, account: str) -> str:
    from stdnum import luhn
    from stdnum.es import ccc
    from stdnum.it import codicefiscale
    from stdnum.no import kontonr

    body = account[:-SPARE]
    if country in _REMAINDERS:
        return f"{body}{97 + _REMAINDERS[country] - int(body.translate(_FRENCH_LETTERS)) * 100 % 97:02d}"
    match country:
        case "BE":
            return f"{body}{int(body) % 97 or 97:02d}"
        case "ES":
            return f"{account[:8]}{ccc.calc_check_digits(account)}{account[10:]}"
        case "FI":
            return f"{account[:-1]}{luhn.calc_check_digit(account[:-1])}"
        case "IT" | "SM":  # the letter is computed as that of a tax code is
            return f"{codicefiscale.calc_check_digit(account[1:])}{account[1:]}"
        case "NO":  # one number in eleven can have no check digit, so the digit before it may change too
            return next(filter(kontonr.is_valid, (f"{body}{end:02d}" for end in range(100))), account)
    return account
