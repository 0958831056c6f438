"""Why a booking got its markup, in words."""

from collections.abc import Mapping

from policy_store.matching import Match, Matcher
from policy_store.money import Currency
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.values import BLANK, Value, value_key
from policy_store.words import conditions_in_words, money_in_words

_VALUE_SHOWN = 50


def explain(matcher: Matcher, currency: Currency, context: Mapping[str, Value], match: Match, own_market: bool) -> str:
    sentences = [] if own_market else [f'The market has no live policy, so "{CATCH_ALL_MARKET}" answered.']
    if match.reason != "matched":
        sentences.append(f"No rule fits: {', '.join(_strangers(matcher, context))}.")
    markup = matcher.markups[match.rule]
    money = money_in_words(markup, currency)
    if match.rule is None:
        sentences.append(f"The default is {money}.")
    else:
        words = conditions_in_words(matcher.features, matcher.conditions(match.rule))
        which = "Rule" if match.reason == "matched" else "The nearest is rule"
        sentences.append(f"{which} {match.rule}, {words}: {money}.")
    return " ".join(sentences)


def _strangers(matcher: Matcher, context: Mapping[str, Value]) -> list[str]:
    """Rules cover every combination of known values, so a missing or new one is the only way to miss them all."""
    return [
        f"{feature.name} is missing"
        if value_key(value) == BLANK
        else f'{feature.name} "{str(value)[:_VALUE_SHOWN]}" is not a known value'
        for feature in matcher.features
        if feature.level(value := context.get(feature.name)) is None
    ]
