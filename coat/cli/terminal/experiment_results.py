"""The results of experiments as text."""

from collections.abc import Iterator, Sequence

from coat.cli.terminal.monitoring import MARGIN_HEADINGS, aligned, margin_cells, without_cost_in_words
from coat_store.experiments.allocation import guard_in_words
from coat_store.experiments.results.records import (
    ArmFinding,
    ArmResult,
    ExperimentResults,
    LiveArmResult,
    MarketResults,
    PooledResult,
)

_FINDING_HEADINGS = "Uplift", "Interval", "Verdict"


def describe_results(results: ExperimentResults) -> str:
    """A table for each market, and then one of all together."""
    if not results.markets:
        return "No experiment has run there. `coat experiment start` begins one."
    parts = ["\n".join(_market(market)) for market in results.markets]
    if len(results.markets) > 1 and results.fleet:
        parts.append(_fleet(results.fleet))
    costed = [market for market in results.markets if _has_cost(market)]
    measure = "margin" if costed else "revenue"
    where = " where there is a cost, and else in revenue" if 0 < len(costed) < len(results.markets) else ""
    note = f"Uplift is in {measure} per offer{where}, over the live arm. An offer with no outcome yet earned nothing."
    note += "\nIt counts each offer at the price that was offered, for at most nine items."
    return "\n\n".join([*parts, note])


def _has_cost(market: MarketResults) -> bool:
    return any(arm.margin is not None for arm in market.arms)


def _market(market: MarketResults) -> Iterator[str]:
    state = f"stopped on {market.stopped_at:%Y-%m-%d}" if market.stopped_at else "running"
    yield f"{market.market} ({market.product}): started on {market.started_at:%Y-%m-%d}, {state}, in {market.currency}"
    headings = "Arm", "Share", "Units", "Offers", "Sales", "Revenue", "Per offer"
    has_cost = _has_cost(market)
    rows = (_arm_cells(arm, has_cost) for arm in market.arms)
    yield aligned([(*headings, *(MARGIN_HEADINGS if has_cost else ()), *_FINDING_HEADINGS), *rows])
    for arm in market.arms:
        if isinstance(arm, ArmResult) and arm.against_current:
            uplift, interval, verdict = _finding_cells(arm.against_current)
            found = f"{uplift} ({interval}), " if arm.against_current.uplift else ""
            yield f"{arm.arm}, since version {market.live_version} became live: {found}{verdict}."
    if not market.stopped_at:
        yield guard_in_words(market.settings.max_loss)
    if market.without_unit:
        yield f"Quotes with no unit, which got the live table and are left out: {market.without_unit:,}."
    if without_cost := sum(arm.without_cost for arm in market.arms):
        yield without_cost_in_words(without_cost)
    yield from market.doubts()
    if market.sample_ratio_mismatch:
        yield (
            "Sample ratio mismatch: the arms do not have their shares of the units, so none is judged. Check whether "
            "the engine hides some prices or some workers serve an old table, and then stop and start again."
        )


def _arm_cells(arm: LiveArmResult, has_cost: bool) -> tuple[str, ...]:
    compared = arm if isinstance(arm, ArmResult) else None
    return (
        arm.arm,
        "closed" if compared and compared.closed else f"{arm.share * 100:.3g}%",
        *(f"{count:,}" for count in (arm.units, arm.offers, arm.sales, arm.revenue)),
        "-" if arm.revenue_per_offer is None else f"{arm.revenue_per_offer:,.2f}",
        *(margin_cells(arm.margin, arm.margin_per_offer) if has_cost else ()),
        *(_finding_cells(compared) if compared else ("", "", "")),
    )


def _fleet(arms: Sequence[PooledResult]) -> str:
    rows = [
        (arm.arm, *(f"{count:,}" for count in (arm.markets, arm.units, arm.offers, arm.sales)), *_finding_cells(arm))
        for arm in arms
    ]
    return "All markets together\n" + aligned(
        [("Arm", "Markets", "Units", "Offers", "Sales", *_FINDING_HEADINGS), *rows]
    )


def _finding_cells(finding: ArmFinding) -> tuple[str, str, str]:
    verdict: str = finding.verdict
    if finding.too_few_units:
        verdict += ": too few units"
    elif finding.uneven_outcomes:
        verdict += ": outcomes are missing"
    elif finding.compared_arms:
        verdict += ": shoppers saw several arms"
    elif finding.reused_quotes:
        verdict += ": quotes were reused"
    elif finding.unequal_amounts:
        verdict += ": amounts disagree"
    if (uplift := finding.uplift) is None:
        return "-", "-", verdict
    return f"{uplift.estimate:+.1%}", f"{uplift.low:+.1%} to {uplift.high:+.1%}", verdict
