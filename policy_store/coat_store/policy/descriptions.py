"""Plain-English descriptions of rules, amounts and what a verdict rests on, for analysts."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from itertools import groupby

from babel.numbers import format_currency

from coat_store.policy.evidence import Evidence, Objection, PooledElasticity, PooledEvidence, PooledUplift, StatedBias
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_store.text.money import currency_decimals, to_money
from coat_store.text.values import BLANK

_OBJECTIONS: dict[Objection, str] = {
    "leakage": "a column gives away the outcome",
    "repeated_rows": "the log's rows look repeated",
    "confounding": "a hidden driver of price and demand could explain the gain",
    "observed_earned_more": "the prices that were not randomised earned more",
    "network_limit": "it would break a limit over the network",
}


def policy_in_words(policy: Policy) -> list[str]:
    """One numbered line for each rule, then one for a booking that no rule fits."""
    lines = [
        f"{number}. {conditions_in_words(policy.features, rule.when)}: {money_in_words(rule.markup, policy.currency)}"
        for number, rule in enumerate(policy.rules, 1)
    ]
    return [*lines, f"If no rule fits: {fallback_in_words(policy)}"]


def identification_in_words(evidence: Evidence) -> str | None:
    """Whether the verdict rests on randomised or observed prices, and what would overturn it, if recorded."""
    if (basis := evidence.identification) is None:
        return None
    if basis.source == "randomised":
        words = f"The verdict rests on {basis.offers:,} offers at randomised prices."
        if others := evidence.rows - basis.offers:
            words += f" The uplift, other figures and limits are of those, and not of the log's other {others:,}."
        return words
    if basis.bias is None:
        return "The verdict rests on observed prices, and assumes no hidden driver of both price and demand."
    return f"The verdict rests on observed prices. {bias_in_words(basis.bias)}"


def bias_in_words(bias: StatedBias) -> str:
    """The bias that a gain on observed prices must survive, and what it leaves of the gain."""
    measured, gain = bias.measured_elasticity, bias.gain
    left = (
        f"the gain is {'still' if gain.low > 0 else 'not'} proven"
        if bias.in_money
        else f"the uplift is no worse than {gain.estimate:+z.1%} (95% interval {gain.low:+z.1%} to {gain.high:+z.1%})"
    )
    return (
        f"In the log, a markup 1% higher sold {abs(measured):.1f}% {'more' if measured > 0 else 'less'}, but a hidden "
        "driver such as peak days can make dear offers sell better. "
        f"If such a markup really sells up to {-bias.stated_elasticity:.1f}% less, {left}."
    )


def objections_in_words(objections: Iterable[Objection]) -> str:
    """What speaks against a policy whatever its uplift, as a clause."""
    return ", and ".join(_OBJECTIONS[objection] for objection in objections)


def fallback_in_words(policy: Policy) -> str:
    """What a booking gets when no rule fits it: the nearest rule, or the default markup."""
    return "the nearest rule" if policy.unseen == "nearest" else money_in_words(policy.default_markup, policy.currency)


def conditions_in_words(features: Iterable[Feature], when: Mapping[str, Collection[str]]) -> str:
    """A rule's conditions, such as "days to departure 3 to under 14, fare class Y or B"."""
    conditions = [
        f"{feature.name.replace('_', ' ')} {_levels_in_words(feature, set(when[feature.name]))}"
        for feature in features
        if feature.name in when
    ]
    return ", ".join(conditions) or "any booking"


@lru_cache(maxsize=1024, typed=True)  # A report words the same few markups thousands of times.
def money_in_words(amount: Decimal | float, currency: str) -> str:
    """An amount as text, such as `$140` or `€12.50`. Decimals appear only where the amount has some."""
    money = to_money(amount, currency)
    decimals = "" if money == money.to_integral_value() else "." + "0" * currency_decimals(currency)
    return format_currency(money, currency, f"¤#,##0{decimals}", locale="en_US", currency_digits=False)


def pooling_in_words(pooled: PooledEvidence) -> str:
    """Why the fleet's evidence reversed the verdict of a market's own log."""
    if not isinstance(pooled, PooledUplift):
        sign = (
            f"Over {pooled.markets:,} markets taken together, dearer offers sold about as well as cheaper ones, or "
            f"better (elasticity {pooled.elasticity.estimate:+z.2f})."
            if isinstance(pooled, PooledElasticity)
            else f"In {pooled.confounded:,} of {pooled.markets:,} markets, sales did not fall with price as usual."
        )
        return (
            f"{sign} Something that the log lacks, such as peak days, "
            "probably drove both price and demand, so no rise in price is recommended on observed prices. Add it to "
            "demand.context, or randomise the live prices and train again: coat experiment start --all --vary 0.25"
        )
    uplift = pooled.uplift
    finding = "leans towards a gain, and its peers agree" if uplift.estimate > 0 else "was probably lucky"
    return (
        f"This market's own log {finding}. Pooled over {pooled.markets:,} markets, its uplift is "
        f"{uplift.estimate:+z.1%} (95% interval {uplift.low:+z.1%} to {uplift.high:+z.1%}), and the chance of a loss "
        f"is {'under 1%' if pooled.loss_probability < 0.01 else format(pooled.loss_probability, '.0%')}."
    )


def _levels_in_words(feature: Feature, passing: Collection[str]) -> str:
    """A set of levels as a phrase, or as the negation of its complement where that is much shorter."""
    listed = level_phrases(feature, passing)
    others = level_phrases(feature, set(feature.labels).difference(passing))
    # A reader would rather see what passes, so "not" has to save at least two phrases in three.
    if others and len(listed) >= 3 * len(others):
        return f"not {others[0]}" if len(others) == 1 else f"neither {' nor '.join(others)}"
    return " or ".join(listed)


def level_phrases(feature: Feature, labels: Collection[str], spell: Callable[[str], str] = str) -> list[str]:
    """Phrases for the given levels, with adjacent levels merged into ranges.

    A category's values and the blank level are never merged. `spell` formats each listed value.
    """
    levels = range(len(feature.labels) - feature.blank)
    runs = [list(run) for chosen, run in groupby(levels, lambda level: feature.labels[level] in labels) if chosen]
    phrases = [phrase for run in runs for phrase in _run_in_words(feature, run, spell)]
    return [*phrases, "blank"] if BLANK in labels else phrases


def _run_in_words(feature: Feature, run: Sequence[int], spell: Callable[[str], str]) -> list[str]:
    """Phrases for one run of adjacent levels, such as "3 to under 14" or "Mon to Thu"."""
    if feature.type != "number":
        values = [spell(feature.values[level]) for level in run]
        return [f"{values[0]} to {values[-1]}"] if feature.type == "ordered" and len(values) > 2 else values
    edges = [None, *feature.cuts, None]
    low, high = (None if edge is None else feature.format(edge) for edge in (edges[run[0]], edges[run[-1] + 1]))
    under, over = ("before", "later") if feature.unit == "time" else ("under", "over")
    if low is None:
        return [f"any {feature.unit or 'number'}" if high is None else f"{under} {high}"]
    return [f"{low} and {over}" if high is None else f"{low} to {under} {high}"]
