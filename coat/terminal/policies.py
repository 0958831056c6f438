"""A policy and its evidence, as lines for a terminal."""

from policy_store.evidence import Estimate, Evidence, Performance, RuleEvidence
from policy_store.policy import Policy
from policy_store.words import constraint_in_words, money_in_words, policy_in_words

_CANNOT_TELL = "the log cannot tell"
_HEADINGS = ("Bookings", "Old markup", "Old conv.", "Model conv.")


def policy_with_evidence(policy: Policy) -> list[str]:
    evidence = policy.evidence
    if evidence is None:
        return _rule_table(policy)
    advice = "promote" if evidence.recommendation == "promote" else "keep the current prices"
    return [
        f"Uplift on held-out offers: {change_in_words(evidence.uplift)}. Recommendation: {advice}.",
        *(performance_in_words(evidence.performance, policy.currency) if evidence.performance else ()),
        *_rule_table(policy),
        *_footing(evidence),
    ]


def change_in_words(change: Estimate | None) -> str:
    if change is None:
        return _CANNOT_TELL
    return f"{change.estimate:+.1%} (95% interval {change.low:+.1%} to {change.high:+.1%})"


def performance_in_words(performance: Performance, currency: str) -> list[str]:
    conversion = sale_yield = _CANNOT_TELL
    if rate := performance.conversion:
        conversion = f"{rate.estimate:.1%} ({rate.low:.1%} to {rate.high:.1%})"
    if paid := performance.sale_yield:
        amounts = (money_in_words(amount, currency) for amount in (paid.estimate, paid.low, paid.high))
        sale_yield = "{} ({} to {})".format(*amounts)
    return [
        f"Gain over the best flat markup: {change_in_words(performance.over_flat)}.",
        f"Conversion, old: {performance.logged_conversion:.1%}; new: {conversion}.",
        f"Yield a sale, old: {money_in_words(performance.logged_yield, currency)}; new: {sale_yield}.",
    ]


def _rule_table(policy: Policy) -> list[str]:
    """The figures come first, since they line up and a rule's words may run long."""
    lines = policy_in_words(policy)
    if not any(rule.evidence for rule in policy.rules):
        return lines
    rows = [_HEADINGS, *(_figures(rule.evidence, policy.currency) for rule in policy.rules), ("",) * len(_HEADINGS)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([*map(str.rjust, row, widths), line])
        for row, line in zip(rows, ["Rule and new markup", *lines], strict=True)
    ]


def _figures(evidence: RuleEvidence | None, currency: str) -> tuple[str, ...]:
    if evidence is None:
        return ("-",) * len(_HEADINGS)
    markup = "-" if evidence.logged_markup is None else money_in_words(evidence.logged_markup, currency)
    rates = (evidence.logged_conversion, evidence.expected_conversion)
    return (f"{evidence.bookings:,}", markup, *("-" if rate is None else f"{rate:.1%}" for rate in rates))


def _footing(evidence: Evidence) -> list[str]:
    cut_short = " The time limit ended the search." if evidence.timed_out else ""
    binding = [constraint_in_words(constraint) for constraint in evidence.constraints if constraint.binds]
    return [
        f"No allowed table is predicted to earn over {evidence.gap:.2%} more.{cut_short}",
        *(f"Binding: {words}" for words in binding),
    ]
