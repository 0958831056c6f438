"""A policy's rules and evidence as text, and its evaluation on a later log."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from coat_service.wording.evidence import (
    CANNOT_TELL,
    PRICED_ALIKE,
    binding_in_words,
    change_in_words,
    gap_in_words,
    page_in_words,
    uplift_in_words,
    verdict_in_words,
)
from coat_service.wording.formats import UNKNOWN, aligned, interval, money, share, whole
from coat_store.policy.descriptions import bias_in_words, identification_in_words, objections_in_words, policy_in_words
from coat_store.policy.evidence import Performance, RuleEvidence
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy

if TYPE_CHECKING:
    from coat_trainer.later_log.results import Evaluation, MarketEvaluation

_HEADINGS = ("Bookings", "Old markup", "Old conv.", "Model conv.")


def policy_with_evidence(policy: Policy) -> Iterator[str]:
    """A policy's rule table. If it has evidence, its verdict comes first and the solver's notes last."""
    evidence, currency = policy.evidence, policy.currency
    if evidence:
        yield verdict_in_words(policy)
        yield from page_in_words(policy.product, evidence.page.parts if evidence.page else (), currency)
        if evidence.live and evidence.live.changed:
            yield f"It reprices {share(evidence.live.changed)} of bookings."
        if evidence.live and evidence.performance:
            yield _over_logged_prices(evidence.performance, currency)
        if evidence.performance:
            yield from _performance(evidence.performance, currency, is_alone=evidence.page is None)
        yield from filter(None, [identification_in_words(evidence)])
    yield from _rule_table(policy)
    tested = {name for rule in policy.rules for name in rule.when}
    yield from (f"{name} is {each.in_words()}." for name, each in policy.derived.items() if name in tested)
    if evidence:
        if evidence.priced_alike:
            yield PRICED_ALIKE
        yield gap_in_words(evidence)
        for each in evidence.constraints:
            if each.binds:
                yield f"Binding: {each.name} {binding_in_words(each, evidence, currency)}"


def _over_logged_prices(performance: Performance, currency: str) -> str:
    name = "Margin uplift" if performance.measure == "margin" else "Uplift"
    return f"{name} over the logged prices: {uplift_in_words(performance, currency)}."


def _performance(performance: Performance, currency: str, *, is_alone: bool) -> Iterator[str]:
    """The gain over a flat markup, and conversion and yield at the old and new prices."""
    if performance.mean_cost is not None and performance.logged_margin is not None:
        cost, logged = (money(each, currency) for each in (performance.mean_cost, performance.logged_margin))
        if is_alone:
            yield f"Revenue uplift over the logged prices: {change_in_words(performance.revenue_uplift)}."
        yield f"Each one sold costs {cost} on average. The logged prices left a margin of {logged} a booking."
    name = "Margin gain" if performance.measure == "margin" else "Gain"
    if is_alone:
        yield f"{name} over the best flat markup: {change_in_words(performance.over_flat)}."
    rate, paid = performance.conversion, performance.sale_yield
    conversion = f"{share(rate.estimate)} ({interval(rate, share)})" if rate else CANNOT_TELL
    sale_yield = f"{money(paid.estimate, currency)} ({interval(paid, money, currency)})" if paid else CANNOT_TELL
    yield f"Conversion, old: {share(performance.logged_conversion)}; new: {conversion}."
    yield f"Yield a sale, old: {money(performance.logged_yield, currency)}; new: {sale_yield}."
    if performance.effective_offers:
        yield f"Effective sample size: {performance.effective_offers:,} offers."


def _rule_table(policy: Policy) -> list[str]:
    """A line for each rule. The figures come first, so that they align however long the conditions are."""
    lines = policy_in_words(policy)
    if not any(rule.evidence for rule in policy.rules):
        return lines
    figures = [*(_rule_figures(rule.evidence, policy.currency) for rule in policy.rules), ("",) * len(_HEADINGS)]
    rows = [(*cells, line) for cells, line in zip(figures, lines, strict=True)]
    return aligned([(*_HEADINGS, "Rule and new markup"), *rows], left={len(_HEADINGS)})


def _rule_figures(evidence: RuleEvidence | None, currency: str) -> tuple[str, ...]:
    if evidence is None:
        return (UNKNOWN,) * len(_HEADINGS)
    rates = evidence.logged_conversion, evidence.expected_conversion
    return whole(evidence.bookings), money(evidence.logged_markup, currency), *map(share, rates)


def evaluation_in_words(evaluation: "Evaluation") -> str:
    """A paragraph for each market, then a count of those evaluated."""
    paragraphs = ["\n  ".join(_market_in_words(market)) for market in evaluation.markets]
    evaluated = sum(market.status == "evaluated" for market in evaluation.markets)
    kind = "Tables" if len({market.product for market in evaluation.markets}) > 1 else "Markets"
    return "\n\n".join([*paragraphs, f"{kind} evaluated: {evaluated} of {len(evaluation.markets)}."])


def _market_in_words(market: "MarketEvaluation") -> Iterator[str]:
    """A market's lines: what was observed, what the policy would quote, its estimate, and any warnings."""
    currency = market.currency
    answered = "; the catch-all policy answers" if market.policy_market == CATCH_ALL_MARKET else ""
    yield f"{market.market} ({f'{market.product}; ' if market.product else ''}{market.rows:,} offers{answered})"
    if observed := market.observed:
        margin = "" if observed.margin is None else f" in revenue and {money(observed.margin, currency)} in margin"
        yield (
            f"Observed: {observed.sales:,} sales ({observed.conversion:.1%}), {money(observed.revenue, currency)} "
            f"a booking{margin}, mean markup {money(observed.mean_markup, currency)}."
        )
    if quoted := market.quoted:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in quoted.reasons.items())
        mean = money(quoted.mean_markup, currency)
        yield f"Policy: mean markup {mean}, as logged for {quoted.as_logged:.0%} ({reasons})."
        if quoted.below_cost:
            yield f"Its markup is below the cost for {quoted.below_cost:.1%} of bookings."
    if performance := market.performance:
        yield _over_logged_prices(performance, currency)
        yield from page_in_words(market.product or "", market.parts, currency)
        if (basis := market.identification) and basis.offers < market.rows:
            yield f"The estimates and their baseline are of the {basis.offers:,} offers that training would decide by."
        if basis and basis.bias:
            yield bias_in_words(basis.bias)
        if market.objections:
            yield f"Do not trust this figure, because {objections_in_words(market.objections)}."
        yield from _performance(performance, currency, is_alone=not market.parts)
    else:
        yield f"No estimate. {market.reason}"
    yield from (f"Warning: {warning}" for warning in market.warnings)
