"""Plain-English explanations of why a booking got its markup."""

from collections.abc import Mapping
from decimal import Decimal

from coat_service.quoting.lookups import Lookup
from coat_store.policy.descriptions import conditions_in_words, money_in_words
from coat_store.policy.matching import Match, Matcher
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.money import Currency
from coat_store.text.values import Value, is_blank

_MAX_VALUE_LENGTH = 50


def explain(matcher: Matcher, currency: Currency, context: Mapping[str, Value], match: Match, own_market: bool) -> str:
    """Sentences that name the rule that priced the booking, or say why none fitted and what answered instead."""
    sentences = [] if own_market else [f'The market has no live policy, so "{CATCH_ALL_MARKET}" answered.']
    if known := [f"{name} is {_shown(context[name])}" for name in matcher.derived if not is_blank(context.get(name))]:
        sentences.append(f"Here {', '.join(known)}.")
    if match.reason != "matched":
        sentences.append(f"No rule fits: {', '.join(_unknown_values(matcher, context))}.")
    markup = matcher.markups[match.rule]
    money = money_in_words(markup, currency)
    if match.rule is None:
        sentences.append(f"The default is {money}.")
    else:
        words = conditions_in_words(matcher.features, matcher.conditions(match.rule))
        which = "Rule" if match.reason == "matched" else "The nearest is rule"
        sentences.append(f"{which} {match.rule}, {words}: {money}.")
    return " ".join(sentences)


def explain_quote(lookup: Lookup, own_market: bool, arm: str | None, markup: Decimal) -> str:
    """The explanation of a table's markup, followed by the unit's arm and what that made of it."""
    currency = lookup.table.currency
    if lookup.refusal:
        words = f"This version cannot read {lookup.refusal} The default is {money_in_words(lookup.markup, currency)}."
    else:
        words = explain(lookup.table.matcher, currency, lookup.values, lookup.match, own_market)
    if arm is None:
        return words
    moved = "" if markup == lookup.markup else f", which asks {money_in_words(markup, currency)}"
    return f'{words} The unit is in the arm "{arm}"{moved}.'


def _unknown_values(matcher: Matcher, context: Mapping[str, Value]) -> list[str]:
    """A phrase for each tested value that is missing or unknown.

    Rules cover every combination of known values, so these are the only reasons that no rule can fit.
    """
    return [
        _missing(matcher, feature.name) if is_blank(value) else f'{feature.name} "{_shown(value)}" is not a known value'
        for feature in matcher.features
        if feature.level(value := context.get(feature.name)) is None
    ]


def _missing(matcher: Matcher, name: str) -> str:
    return (
        f"{name} ({matcher.derived[name].in_words()}) is missing" if name in matcher.derived else f"{name} is missing"
    )


def _shown(value: Value) -> str:
    return str(value)[:_MAX_VALUE_LENGTH]
