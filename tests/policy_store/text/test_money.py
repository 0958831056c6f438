import pytest
from babel.core import get_global
from pydantic import TypeAdapter, ValidationError

from coat_store.policy.descriptions import fallback_in_words
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_store.text.money import Amount, Currency, currency_decimals, minor_unit, to_money
from tests.policies import flat_policy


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


def test_a_currency_code_is_normalised():
    assert TypeAdapter(Currency).validate_python(" eur") == "EUR"


def test_an_unknown_currency_is_refused():
    with pytest.raises(ValidationError, match="ISO 4217"):
        TypeAdapter(Currency).validate_python("dollars")


@pytest.mark.parametrize("amount", ["NaN", "Infinity", "1e12", "-1e12", "ten"])
def test_an_amount_is_a_finite_number_within_the_limit(amount):
    with pytest.raises(ValidationError):
        TypeAdapter(Amount).validate_python(amount)


@pytest.mark.parametrize(
    ("currency", "iso", "unstated"),
    [("HUF", 2, 0), ("IDR", 2, 0), ("COP", 2, 0), ("JPY", 0, 0), ("KWD", 3, 3), ("USD", 2, 2)],
)
def test_a_policy_states_its_decimals_only_where_an_older_document_would_get_others(currency, iso, unstated):
    old, new = (
        flat_policy(90, currency=currency),
        flat_policy(90, currency=currency, decimals=currency_decimals(currency)),
    )
    assert "decimals" not in old.model_dump_json()
    assert (new.content_hash() == old.content_hash()) == (iso == unstated)
    for policy, decimals in ((old, unstated), (new, iso)):
        assert str(Matcher(Policy.model_validate_json(policy.model_dump_json())).markups[1]) == f"{90:.{decimals}f}"


@pytest.mark.parametrize("digits", [0, 3])
def test_a_stored_policy_does_not_depend_on_babels_digits(monkeypatch, digits):
    stored = [flat_policy("12.50", currency="HUF", decimals=2), flat_policy(12, currency="HUF")]
    monkeypatch.setitem(get_global("currency_fractions"), "HUF", (digits, 0, digits, 0))
    minor_unit.cache_clear()
    opened = [Policy.model_validate_json(policy.model_dump_json()) for policy in stored]
    assert [str(Matcher(policy).markups[1]) for policy in opened] == ["12.50", "12"]
    assert [fallback_in_words(policy) for policy in opened] == ["HUF12.50", "HUF12"]
