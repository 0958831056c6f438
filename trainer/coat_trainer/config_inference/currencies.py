"""Where a log states its currency: in a column, or in its money columns' headers. Its parser reads the cells."""

from collections.abc import Mapping

from coat_store.errors import InputError
from coat_store.text.numerals import currencies_named
from coat_store.text.values import is_blank
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile, LogProfile
from coat_trainer.offers.reading.market_currencies import AMOUNT_ROLES
from coat_trainer.parsing.currencies import header_currencies, is_currency_header

# Only these count in a header, since `try` and `mad` are words too.
_COMMON = frozenset(map(str.upper, vocabulary.COMMON_CURRENCIES))


def holds_currencies(column: ColumnProfile) -> bool:
    """Whether a column holds currencies. Codes alone must include a common one, since MAD and PEN are airports too."""
    if is_currency_header(column.name):
        return True
    if column.is_number or column.is_boolean:
        return False
    if column.words & vocabulary.CURRENCY:
        return True
    values = {value.casefold() for value in column.values if not is_blank(value)}
    return bool(values & vocabulary.COMMON_CURRENCIES) and all(v.isalpha() and currencies_named(v) for v in values)


def is_amounts_currency(column: ColumnProfile) -> bool:
    """Whether a column gives the currency of the amounts, rather than of a card or an account."""
    is_other = column.words & vocabulary.OTHER_MONEY
    return holds_currencies(column) and not is_other and any(map(currencies_named, column.values))


def stated_currency(log: LogProfile, roles: Mapping[str, str], given: str | None) -> str | None:
    """Return `given`, or else the currency in a header such as `fare_eur` or `Markup (€)`, or else None.

    Raises:
        InputError: The headers contradict each other or `given`, or have only a sign that several currencies share.
    """
    money = [column for column in log.columns if column.name in map(roles.get, AMOUNT_ROLES)]
    claims = {
        f'column "{column.name}"': codes for column in money if (codes := header_currencies(column.name, _COMMON))
    }
    if given:
        claims[f"--currency {given}"] = frozenset({given.strip().upper()})
    if not claims:
        return None
    possible = frozenset.intersection(*claims.values())
    if not possible:
        raise InputError(f"Different currencies are named by {' and '.join(claims)}. Use one for all the amounts.")
    if len(possible) > 1 and "USD" not in possible:
        raise InputError(f"Several currencies share the sign in {' and '.join(claims)}. Pass --currency CODE.")
    return min(possible) if len(possible) == 1 else None
