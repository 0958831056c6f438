"""The first page's list of markets and its summary of their alerts."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple, get_args

from coat_service.console.queries import MarketPointers
from coat_store.experiments.results.records import ExperimentResults, MarketResults
from coat_store.monitoring.records import Alert, AlertCode, MarketFigures, MonitorReport
from coat_store.text.values import value_key


class ListedMarket(NamedTuple):
    """A market with its figures, which it lacks if it is neither live nor quoted."""

    pointers: MarketPointers
    figures: MarketFigures | None
    experimenting: bool
    experiment: MarketResults | None
    """The results of the one that is running, if they were read."""

    @property
    def alerts(self) -> Sequence[Alert]:
        return self.figures.alerts if self.figures else ()


class AlertGroup(NamedTuple):
    """The markets that have one kind of alert, and the alert of the first. One fault often strikes hundreds."""

    example: Alert
    markets: Sequence[ListedMarket]


def ranked_markets(
    markets: Sequence[MarketPointers],
    report: MonitorReport | None,
    experimenting: Collection[tuple[str, str]],
    experiments: ExperimentResults | None,
) -> list[ListedMarket]:
    """The markets with alerts and then the rest, each with the most quoted first. Ties keep their order."""
    # A market that has changed currency has several entries, of which the first is current.
    figures = {(each.product, each.market): each for each in reversed(report.markets if report else ())}
    latest = experiments.markets if experiments else ()
    running = {(each.product, each.market): each for each in latest if each.status == "running"}
    listed = (
        ListedMarket(each, figures.get(each[:2]), each[:2] in experimenting, running.get(each[:2])) for each in markets
    )
    return sorted(listed, key=lambda each: (not each.alerts, -each.figures.quotes if each.figures else 0))


def matching(
    markets: Sequence[ListedMarket], search: str, code: AlertCode | None, *, experimenting: bool
) -> list[ListedMarket]:
    """The markets whose names contain `search`, and which have that alert or an experiment, if either is asked for."""
    wanted = value_key(search)
    return [
        each
        for each in markets
        if wanted in value_key(each.pointers.market)
        and code in {None, *(alert.code for alert in each.alerts)}
        and (each.experimenting or not experimenting)
    ]


def alert_groups(markets: Sequence[ListedMarket]) -> list[AlertGroup]:
    """A group for each kind of alert that any market has."""
    by_code: dict[AlertCode, list[tuple[Alert, ListedMarket]]] = defaultdict(list)
    for market in markets:
        for code, alert in {alert.code: alert for alert in reversed(market.alerts)}.items():
            by_code[code].append((alert, market))
    found = (by_code[code] for code in get_args(AlertCode) if code in by_code)
    return [AlertGroup(pairs[0][0], [market for _, market in pairs]) for pairs in found]
