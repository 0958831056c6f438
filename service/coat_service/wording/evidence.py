"""A trained table's evidence in words. The recommendation and the objections are read, never worked out again."""

from collections.abc import Iterator, Sequence

from coat_service.wording.formats import interval, money, rough_money, share, with_interval
from coat_store.policy.descriptions import conditions_in_words, objections_in_words, pooling_in_words
from coat_store.policy.evidence import (
    ConstraintEvidence,
    Estimate,
    Evidence,
    LiveComparison,
    NetworkTest,
    Performance,
    ProductPart,
)
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy

CANNOT_TELL = "the log cannot tell"
PRICED_ALIKE = "The log shows no difference between bookings that would pay for different markups."
_ANSWERS_FOR_OTHERS = "This table answers for any market that has no live policy of its own."
_NEGLIGIBLE_COST = 0.0005
"""As a share of the objective. Less would be written as 0.0%."""


def rule_conditions(policy: Policy) -> list[str]:
    """Each rule's conditions, in words."""
    return [conditions_in_words(policy.features, rule.when) for rule in policy.rules]


def verdict_in_words(policy: Policy) -> str:
    """The recommendation with any objections, and then the estimate that it was made on."""
    is_catch_all = policy.market == CATCH_ALL_MARKET
    if (evidence := policy.evidence) is None:
        if is_catch_all:
            return _ANSWERS_FOR_OTHERS
        return "This table was not trained on a log, so it comes with no estimate of what it earns."
    otherwise = "take the new catch-all's prices" if evidence.follows_catch_all else "keep the current prices"
    advice = "promote" if evidence.recommendation == "promote" else otherwise
    because = f", because {objections_in_words(evidence.objections)}" if evidence.objections else ""
    if evidence.network:
        return f"Recommendation: {advice}. {_in_network(evidence, evidence.network, policy)}"
    pooled = f" {pooling_in_words(evidence.pooled)}" if evidence.pooled else ""
    scope = f" {_ANSWERS_FOR_OTHERS}" if is_catch_all else ""
    return f"Recommendation: {advice}{because}. {_finding(evidence, policy.currency)}{pooled}{scope}"


def network_test_in_words(test: NetworkTest, currency: str) -> str:
    """The result of testing a network's new tables together."""
    result = with_interval(test.uplift) if test.uplift else _gain_in_words(test.gain, currency)
    outcome = "which proves a gain" if test.proven else "which does not prove a gain"
    if not test.proven and test.gain.low > 0:
        outcome = (
            f"which is not enough after {test.looks} weeks of testing"
            if test.looks > 1
            else f"{outcome} (see the warnings)"
        )
    subject = f"the new prices of {test.markets:,} markets"
    return f"Tested together on held-out offers, {subject} are estimated to gain {result}, {outcome}."


def _in_network(evidence: Evidence, test: NetworkTest, policy: Policy) -> str:
    """The network's test, and then what this table's own offers add to it."""
    own = (evidence.live or evidence).uplift
    alone = f" This {'page' if evidence.page else 'table'} alone is estimated at {with_interval(own)}" if own else ""
    if alone and evidence.recommendation == "promote" and not test.proven:
        alone += ", which is proof enough"
    elif test.stays == "own_log_objects":
        alone = f"{alone}, which speaks against it" if alone else " This market's own offers speak against its table"
    elif test.stays:
        alone = " This table is not expected to gain"
    return f"{network_test_in_words(test, policy.currency)}{alone and alone + '.'}"


def _finding(evidence: Evidence, currency: str) -> str:
    if evidence.live and not (evidence.page or evidence.live).changed:
        return "No change to the live table is worth making."
    baseline = "the table that was live" if evidence.live else "the logged prices"
    if (uplift := (evidence.live or evidence).uplift) is None:
        unknown = f"{CANNOT_TELL.capitalize()} by what share this table would change {evidence.measure}."
        if (gain := deciding_gain(evidence)) is None:
            return unknown
        return f"{unknown} In money, the estimated gain over {baseline} is {_gain_in_words(gain, currency)}."
    caveat = ""
    if uplift.low <= 0 <= uplift.high:
        caveat = ", which could be chance"
    elif uplift.low > 0 and evidence.recommendation == "keep" and not evidence.objections:
        caveat = ", but that is not yet proof"
    subject = "this table is"
    if page := evidence.page:
        subject = f"{_listed([part.product for part in page.parts])} together are" if len(page.parts) > 1 else subject
        baseline = "the tables that were live" if evidence.live else baseline
    return (
        f"On held-out offers, {subject} estimated to earn {share(abs(uplift.estimate))} "
        f"{'less' if uplift.estimate < 0 else 'more'}{' margin' if evidence.measure == 'margin' else ''} than "
        f"{baseline} (95% interval {interval(uplift)}){'' if evidence.pooled else caveat}."
    )


def page_in_words(product: str, parts: Sequence[ProductPart], currency: str) -> Iterator[str]:
    """Each product's part in the gain of a page, and where the buyers go whom one of them loses."""
    if len(parts) < 2:
        return
    if all(part.gain for part in parts):
        gains = (f"{part.product} {_signed(part.gain.estimate, currency)}" for part in parts if part.gain)
        yield f"Each product's part of the gain, a booking: {', '.join(gains)}."
    yield diversion_in_words(product, parts)


def diversion_in_words(product: str, parts: Sequence[ProductPart]) -> str:
    """Where the buyers go whom a higher price of the product turns away."""
    ratios = {part.product: part.diversion for part in parts if part.diversion is not None}
    if not ratios:
        return f"The log shows no effect of the price of {product} on the other products' sales."
    going = [f"{100 * ratio:.0f} buy {name} instead" for name, ratio in ratios.items() if ratio >= 0]
    if going:
        going.append(
            f"{100 * max(1 - sum(ratio for ratio in ratios.values() if ratio > 0), 0):.0f} buy nothing in its place"
        )
    going += [f"{-100 * ratio:.0f} drop {name} too" for name, ratio in ratios.items() if ratio < 0]
    return f"Of 100 buyers whom a higher price of {product} turns away, {_listed(going)}."


def _signed(amount: float, currency: str) -> str:
    return f"{'+' if amount > 0 else ''}{money(amount, currency)}"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def deciding_gain(evidence: Evidence) -> Estimate | None:
    """The gain a booking in money, over the live table or else over the logged prices."""
    compared = evidence.live or evidence.performance
    return compared.gain if compared else None


def change_in_words(change: Estimate | None) -> str:
    """A relative change with its interval, or that there is no estimate."""
    return with_interval(change) if change else CANNOT_TELL


def uplift_in_words(found: Performance | LiveComparison, currency: str) -> str:
    """An uplift; or, where there was too little margin for a relative one, the gain in money."""
    if found.gain and not found.uplift and (isinstance(found, LiveComparison) or found.measure == "margin"):
        return _gain_in_words(found.gain, currency)
    return change_in_words(found.uplift)


def _gain_in_words(gain: Estimate, currency: str) -> str:
    return with_interval(gain, money, currency, then=" a booking")


def gap_in_words(evidence: Evidence) -> str:
    """How far the table may be from the best that the constraints allow."""
    cut_short = " The time limit ended the search." if evidence.timed_out else ""
    return f"No allowed table is predicted to earn over {evidence.gap:.2%} more.{cut_short}"


def binding_in_words(constraint: ConstraintEvidence, evidence: Evidence, currency: str) -> str:
    """The words after a binding constraint's name: what it costs by the model, and its shadow price if it has one."""
    words = f"{_cost(constraint, evidence, currency)}."
    if constraint.shadow_price:
        step, worth = loosening(constraint, currency)
        words += f" Loosening it by {step:g} is worth about {worth} per 1,000."
    return words


def loosening(constraint: ConstraintEvidence, currency: str) -> tuple[float, str]:
    """A step by which to loosen a constraint, and what its shadow price makes that worth per 1,000 bookings."""
    step = 1.0 if "mean_markup" in constraint.name else 0.01  # One of the currency, or a point of a share.
    return step, rough_money(1000 * (constraint.shadow_price or 0) * step, currency)


def _cost(constraint: ConstraintEvidence, evidence: Evidence, currency: str) -> str:
    if constraint.cost is None:
        return "holds the table back, at a cost that was not worked out"
    part = constraint.cost / evidence.objective if evidence.objective > 0 else None
    if not constraint.cost or (part is not None and part < _NEGLIGIBLE_COST):
        return "costs next to nothing by itself"
    amount = f"{'at most' if constraint.cost_is_bound else 'about'} {rough_money(1000 * constraint.cost, currency)}"
    return f"costs {amount} per 1,000 bookings" + (f", or {share(part)} of {evidence.measure}" if part else "")
