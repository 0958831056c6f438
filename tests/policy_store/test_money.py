import pytest
from pydantic import TypeAdapter, ValidationError

from policy_store.money import Amount, Currency, to_money


@pytest.mark.parametrize(
    ("amount", "currency", "text"),
    [
        (90, "USD", "90.00"),
        (2.675, "USD", "2.68"),
        (-0.005, "USD", "-0.01"),
        (-0.001, "USD", "0.00"),
        (1200.5, "JPY", "1201"),
        (1.5, "TND", "1.500"),
    ],
)
def test_money_has_its_currencys_decimals_with_halves_rounded_outward(amount, currency, text):
    assert str(to_money(amount, currency)) == text


def test_a_currency_code_is_tidied():
    assert TypeAdapter(Currency).validate_python(" eur") == "EUR"


def test_an_unknown_currency_is_refused():
    with pytest.raises(ValidationError, match="ISO 4217"):
        TypeAdapter(Currency).validate_python("dollars")


@pytest.mark.parametrize("amount", ["NaN", "Infinity", "1e12", "-1e12", "ten"])
def test_an_amount_is_a_finite_number_within_the_limit(amount):
    with pytest.raises(ValidationError):
        TypeAdapter(Amount).validate_python(amount)
