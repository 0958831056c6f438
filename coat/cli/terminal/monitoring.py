"""The monitor's report as text."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from coat_service.wording.formats import UNKNOWN, aligned, market_name, share, whole
from coat_service.wording.results import without_cost_in_words
from coat_store.monitoring.records import Alert, DayFigures, Figures, MarketFigures, MonitorReport
from coat_store.quote_log.amount_faults import AmountFaults

_DAYS_SHOWN = 14
MARGIN_HEADINGS = "Margin", "Per offer"
_HEADINGS = "Quotes", "Offers", "Sales", "Revenue", "Conversion", "Expected", "Per offer", "Expected"


def report_in_words(report: MonitorReport) -> str:
    """Tables of days, markets, versions and rules, and then the alerts, which so stay on the screen."""
    if not (report.markets or report.unmatched.total or report.alerts):
        return "No market is live, and none was quoted."
    period = f"from {report.first_day or 'the first quote'} to {report.last_day or 'today'}"
    parts = [f"Whole UTC days, {period}."]
    parts += (_days(each.currency, each.days) for each in report.fleet)
    totals = [(f"All in {each.currency}", each) for each in report.fleet if len(report.markets) > 1]
    parts.append(_table("Market", [*((market_name(each), each) for each in report.markets), *totals]))
    if notes := [note for market in report.markets for note in _cost_notes(market)]:
        parts.append("\n".join(notes))
    for market in report.markets:
        parts += _versions(market)
    if unmatched := report.unmatched.in_words():
        parts.append("\n  ".join(["In no figure, and of any market:", *unmatched]))
    alerts = [_alert(market_name(market), alert) for market in report.markets for alert in market.alerts]
    alerts += (_alert("The quote log", alert) for alert in report.alerts)
    return "\n\n".join([*parts, *(alerts or ["No alerts."])])


def amounts_in_words(faults: AmountFaults) -> str:
    """A table of the amounts that cannot be right, and how to correct them."""
    if not faults.total:
        return "Every reported amount can be right."
    rows = [("Quote", "Market", "Product", "Quoted", "Reported", "Quantity")]
    for each in faults.amounts:
        amounts = f"{each.quoted:,}", f"{each.reported:,}", whole(each.quantity or None)
        rows.append((each.quote_id, each.market, each.product, *amounts))
    shown = len(faults.amounts)
    listed = f" The newest {shown:,} are listed; --limit lists more." if shown < faults.total else ""
    return "\n".join(aligned(rows)) + (
        f"\n\nAmounts that cannot be right, and count at the quoted markup: {faults.total:,}.{listed}\n"
        "To correct one, report the amount of one item as its quote's markup, or load the corrected file."
    )


def _alert(place: str, alert: Alert) -> str:
    return f"{place}: {alert.code}\n  {alert.detail}\n  Likely cause: {alert.cause}\n  Cure: {alert.cure}"


def _cost_notes(market: MarketFigures) -> Iterator[str]:
    if 0 < market.costed_offers < market.offers:
        yield f"{market_name(market)}: margin is of the {market.costed_offers:,} offers whose tables have a cost."
    if market.without_cost:
        yield f"{market_name(market)}: {without_cost_in_words(market.without_cost)}"


def per_offer(amount: float | None) -> str:
    """An amount for a column, in which every cell has the same decimals."""
    return UNKNOWN if amount is None else f"{amount:,.2f}"


def margin_cells(margin: Decimal | None, mean: float | None) -> tuple[str, str]:
    """The cells under `MARGIN_HEADINGS`."""
    return (UNKNOWN, UNKNOWN) if margin is None or mean is None else (f"{margin:,}", per_offer(mean))


def _days(currency: str, days: Sequence[DayFigures]) -> str:
    shown = days[-_DAYS_SHOWN:]
    lines = [_table(f"Day, in {currency}", [(f"{day.day}{'' if day.settled else ' (open)'}", day) for day in shown])]
    if not all(day.settled for day in shown):
        lines.append("Outcomes may still come for an open day.")
    if len(days) > len(shown):
        lines.append(f"The last {len(shown)} of {len(days):,} days. --json has them all.")
    return "\n".join(lines)


def _versions(market: MarketFigures) -> Iterator[str]:
    """A table of the versions, and one of the rules of the live version, or else of the newest."""
    if market.versions:
        yield _table(f"Version of {market_name(market)}", [(str(each.version), each) for each in market.versions])
        shown = next((each for each in market.versions if each.version == market.live_version), market.versions[0])
        rules = [(f"{rule.rule or 'Default'}, at {rule.markup}", rule) for rule in shown.rules]
        yield _table(f"Rule of version {shown.version}", rules)


def _table(heading: str, rows: Sequence[tuple[str, Figures]]) -> str:
    lines = [(heading, *_HEADINGS), *((name, *_cells(figures)) for name, figures in rows)]
    if any(figures.costed_offers for _, figures in rows):
        margins = [MARGIN_HEADINGS, *(margin_cells(figures.margin, figures.margin_per_offer) for _, figures in rows)]
        lines = [line + cells for line, cells in zip(lines, margins, strict=True)]
    return "\n".join(aligned(lines))


def _cells(figures: Figures) -> Iterator[str]:
    yield from map(whole, (figures.quotes, figures.offers, figures.sales))
    yield f"{figures.revenue:,} {figures.currency}"
    yield from map(share, (figures.conversion, figures.expected_conversion))
    yield from map(per_offer, (figures.revenue_per_offer, figures.expected_revenue_per_offer))
