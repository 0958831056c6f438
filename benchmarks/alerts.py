"""False alarms and time to detection on simulated markets: `python -m benchmarks.alerts`.

The checks see each market's counts as the totals would hold them. The baseline for conversion is a binomial test of the
last settled day at three standard errors.
"""

import argparse
from collections import Counter
from collections.abc import Iterator

import numpy as np

from coat_store.monitoring.alerts.default_share import check_default_share
from coat_store.monitoring.expectations import RuleExpectations
from coat_store.monitoring.recent_history import DayCounts, FaultCounts, History, last_settled_day
from coat_store.monitoring.records import HISTORY_DAYS, WEEK_DAYS
from coat_store.monitoring.report import find_alerts
from coat_store.monitoring.rule_mixes import RuleMix
from coat_store.monitoring.traffic import BLOCK_QUOTES, FIRST_BLOCKS, LATEST_BLOCKS

DAYS = 60
FAULT_DAY = 40
LOOK_HOURS = 3
WAIT_HOURS = 24
FAULTS = {
    "Conversion halves": "conversion",
    "30% of offers change rule": "booking_mix",
    "Outcomes stop": "no_outcomes",
    "Quotes stop": "no_quotes",
}


class SimulatedMarket:
    """A market of 3 to 30,000 offers a day, with quiet nights, weekday patterns, late sales and an imperfect model."""

    def __init__(self, seed: int, fault: str | None = None, daily: float | None = None) -> None:
        rng = np.random.default_rng(seed)
        daily = daily or 3 * 10 ** rng.uniform(0, 4)
        rules, day, hour = rng.integers(3, 51), np.arange(DAYS), np.arange(24)
        shares, rates = rng.dirichlet(np.full(rules, 2)), rng.uniform(0.03, 0.2) * rng.lognormal(0, 0.3, rules)
        bookings, trained = rng.multinomial(5000, shares).tolist(), rng.random() < 0.75
        self.expected = RuleExpectations(
            ["1"] * (rules + 1),
            [0, *(bookings if trained else [0] * rules)],
            [None, *(rates.tolist() if trained else [None] * rules)],
        )
        broken = day >= FAULT_DAY
        mix = shares * rng.lognormal(0, 0.25, (WEEK_DAYS, rules))[day % WEEK_DAYS]
        mix /= mix.sum(axis=1, keepdims=True)
        if fault == "booking_mix":
            mix[broken] = 0.7 * mix[broken] + 0.3 * np.eye(rules)[shares.argmin()]
        clock = np.where((hour + rng.integers(24)) % 24 < 8, rng.choice([0, 0.02, 0.3]), 1)
        volume = daily * np.where(day % WEEK_DAYS < 2, rng.uniform(0.3, 1), 1) * rng.lognormal(0, 0.2, DAYS)
        volume[broken] *= fault != "no_quotes"
        self.hourly = rng.poisson(np.outer(volume, clock / clock.sum()))
        self.by_rule = rng.multinomial(self.hourly.sum(axis=1), mix)
        level = rng.lognormal(0, 0.08) * rng.lognormal(0, rng.uniform(0.05, 0.15), DAYS)
        level[broken] *= 0.5 if fault == "conversion" else 1
        self.sales = rng.binomial(self.by_rule, np.minimum(np.outer(level, rates), 1)).sum(axis=1)
        self.only_sales, self.nightly = rng.random(2) < 0.5
        self.reported = ~broken | (fault != "no_outcomes")
        self.bits = (self.hourly > 0) @ (1 << hour)

    def history(self, now: int) -> History:
        today, hour = divmod(now, 24)
        day = np.arange(max(0, today - HISTORY_DAYS + 1), today + 1)
        offers, bits, by_rule = self.hourly[day].sum(axis=1), self.bits[day], self.by_rule[day]
        elapsed = self.hourly[today, :hour].sum() / max(offers[-1], 1)
        offers[-1], by_rule[-1] = round(offers[-1] * elapsed), by_rule[-1] * elapsed
        bits[-1] &= (1 << hour) - 1
        # Sales come 12 hours late on average, or in a file at 03:00 the next day.
        age = now - 24 * day
        arrived = self.reported[day] * (age >= 27 if self.nightly else 1 - np.exp(-np.maximum(age - 12, 0) / 12))
        sales = np.minimum((self.sales[day] * arrived).round().astype(int), offers)
        answered = sales if self.only_sales else (offers * arrived).round().astype(int)
        counts = np.column_stack([day, np.ones_like(day), offers, answered, sales])[offers > 0].tolist()
        mix = RuleMix(*([0, *part.sum(axis=0).tolist()] for part in (by_rule[-WEEK_DAYS:], by_rule[:-WEEK_DAYS])))
        hours = dict(zip(day[bits > 0].tolist(), bits[bits > 0].tolist(), strict=True))
        days = list(map(DayCounts._make, counts))
        return History(now, last_settled_day(now, WAIT_HOURS), 1, self.expected, days, hours, [], [], mix)


def false_alarms(seed: int) -> Counter[str]:
    """How often each alert begins in a steady market, from its first hour."""
    market, begun, before = SimulatedMarket(seed), Counter[str](), set[str]()
    for now in range(LOOK_HOURS, 24 * DAYS, LOOK_HOURS):
        history = market.history(now)
        codes = {alert.code for alert in find_alerts(history)} | ({"baseline"} if _binomial_test(history) else set())
        begun.update(codes - before)
        before = codes
    # The windows of a larger market's later quotes are more of the same.
    quotes = min(3 * int(market.hourly.sum()), 50_000)
    begun["default_share"] = int((np.diff([0, *(alerted for _, alerted in key_looks(seed, quotes))]) > 0).sum())
    return begun


def _binomial_test(history: History) -> bool:
    rate = history.expected.conversion(history.expected.bookings)
    day = next((day for day in history.days if day.day == history.last_settled), None)
    return bool(rate and day and abs(day.sales - rate * day.offers) > 3 * np.sqrt(day.offers * rate * (1 - rate)))


def key_looks(seed: int, quotes: int, renamed_at: float = np.inf) -> Iterator[tuple[int, bool]]:
    """Whether `default_share` is raised, at every 50th quote.

    Shoppers are quoted three times on average. Up to 10% have an unknown value, and up to 60% omit an optional key.
    The rules for blanks absorb the renamed key.
    """
    rng = np.random.default_rng(seed)
    shopper = np.cumsum(rng.random(quotes) < 1 / 3)
    unknown, omitted = (rng.random(quotes + 1)[shopper] < rng.uniform(0, most) for most in (0.1, 0.6))
    kind = unknown + 2 * omitted + 4 * (np.arange(quotes) >= renamed_at)

    def counts(kinds: np.ndarray) -> list[FaultCounts]:
        return [
            FaultCounts(
                n, n * (k & 1), ["tier"] * (k >> 1 & 1) + ["days"] * (k >> 2), ["class"] * (k & 1), ["x"] * (k > 1)
            )
            for k, n in enumerate(np.bincount(kinds).tolist())
            if n
        ]

    blank = History(0, 0, 1, RuleExpectations([], [], []), [], {}, [], [], RuleMix([], []))
    for end in range(50, quotes + 1, 50):
        start = max(0, (end - 1) // BLOCK_QUOTES + 1 - LATEST_BLOCKS) * BLOCK_QUOTES
        first, latest = kind[: min(start, FIRST_BLOCKS * BLOCK_QUOTES)], kind[start:end]
        yield end, bool(check_default_share(blank._replace(first_quotes=counts(first), latest_quotes=counts(latest))))


def hours_to_detect(seed: int, code: str, daily: float) -> float:
    market = SimulatedMarket(seed, code, daily)
    looks = range(24 * FAULT_DAY, 24 * DAYS, LOOK_HOURS)
    raised = (now for now in looks if code in {alert.code for alert in find_alerts(market.history(now))})
    return next(raised, np.inf) - 24 * FAULT_DAY


def quotes_to_detect(seed: int, good_quotes: int) -> float:
    looks = key_looks(seed, good_quotes + 2000, good_quotes)
    return next((end for end, alerted in looks if alerted and end > good_quotes), np.inf) - good_quotes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=300)
    markets = parser.parse_args().markets
    begun = sum(map(false_alarms, range(markets)), Counter[str]())
    per_month = 100 / markets * 30 / DAYS
    print(f"Baseline: {begun.pop('baseline', 0) * per_month:.1f} false alarms a month in 100 markets")
    print(f"COAT: {begun.total() * per_month:.2f} ({dict(begun)} in {markets} markets and {DAYS} days)")
    sizes, seeds = (30, 300, 3000), range(20)
    print(f"\n| Fault | {' | '.join(f'{daily:,} offers a day' for daily in sizes)} |\n|---|---|---|---|")
    for fault, code in FAULTS.items():
        times = np.array([[hours_to_detect(seed, code, daily) for seed in seeds] for daily in sizes])
        found = [row[np.isfinite(row)] for row in times]
        cells = (f"{len(row)} of {len(seeds)}" + (f", {np.median(row):.0f} h" if len(row) else "") for row in found)
        print(f"| {fault} | {' | '.join(cells)} |")
    worst = max(quotes_to_detect(seed, good) for seed in seeds for good in (0, 130, 2000, 10_000))
    print(f"\nA renamed key is caught within {worst:.0f} quotes.")


if __name__ == "__main__":
    main()
