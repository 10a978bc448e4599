"""Stand-in IBANs pass the checks of their own countries."""

import re

import numpy as np
import pyarrow as pa
import pytest
from stdnum import iban

from tests.columns.support import fitted, rebuilt

N = 900
ACCOUNTS = [
    *("DE89370400440532013000", "GB82WEST12345698765432", "NL91ABNA0417164300", "BE68539007547034"),
    *("ES9121000418450200051332", "NO9386011117947", "FR1420041010050500013M02606", "FI2112345600000785"),
    *("IT60X0542811101000000123456", "PT50000201231234567890154", "ME25505000012345678951"),
]


def accounts_like(account, rng, count):
    """Valid as IBANs, though not by their countries' own checks."""
    for _ in range(count):
        number = re.sub(r"\d", lambda _: str(rng.integers(10)), account)
        yield number[:2] + iban.calc_check_digits(number) + number[4:]


@pytest.mark.parametrize("spell", [str, iban.format])
def test_every_stand_in_iban_is_valid_in_its_own_country(rng, spell):
    counts = [200, 200, 100, 100, 100, 100, 20, 20, 20, 20, 20]
    real = [spell(a) for like, n in zip(ACCOUNTS, counts, strict=True) for a in accounts_like(like, rng, n)]
    table = pa.table({"x": rng.permutation(real)})
    encoding = fitted(table)
    made = [a for k in range(3) for a in rebuilt(encoding, table, first_row=k * N)["x"].to_pylist()]
    assert [account for account in made if not iban.is_valid(account) or account != spell(account)] == []
    assert len(set(made) - set(real)) == len(made)
    assert {account[:2] for account in made} == {account[:2] for account in ACCOUNTS}
    assert np.mean([account.startswith("BE") for account in made]) == pytest.approx(1 / 9, abs=0.04)


def test_national_check_digits_are_those_of_published_examples():
    from ramark_spark.columns.people.accounts import with_check_digits

    # Norway has several valid endings for one number.
    examples = [account for account in ACCOUNTS if not account.startswith("NO")]
    assert [with_check_digits(f"{a[:2]}00{a[4:]}") for a in examples] == examples
