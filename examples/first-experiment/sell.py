"""A simulated booking engine: it offers a seat to the shoppers of one month's flights, and reports who bought.

Usage: python sell.py URL YYYY-MM, with a token of the role quote in COAT_TOKEN
"""

import os
import random
import sys
import time

import coat

DAYS, FLIGHTS_A_DAY, SHOPPERS_A_FLIGHT = 28, 12, 25
SETTLE_SECONDS = 2
"""A month passes at once here, so the service is given time to hear of the last change, and to write its log."""


def sell_day(client: coat.Client, date: str, draw: random.Random) -> int:
    """Quote every shopper of one day's flights, report the outcomes, and return the number of sales."""
    bookings, limits = [], []
    for flight in range(FLIGHTS_A_DAY):
        interested = draw.uniform(0.3, 0.7)  # Flights differ, so their shoppers are not independent.
        for _ in range(SHOPPERS_A_FLIGHT):
            days = draw.randrange(48)
            context = {"days_to_departure": days, "weekend_stay": draw.choice(["yes", "no"])}
            bookings.append(coat.Booking("JFK-LAX", context, unit=f"XX{100 + flight}/{date}"))
            # Late shoppers would pay more than today's table asks, and early ones less.
            limit = draw.gauss(80, 15) if days < 14 else draw.gauss(31, 8)
            limits.append(limit if draw.random() < interested else 0)
    reports = []
    for quote, limit in zip(client.quotes(bookings), limits, strict=True):
        if isinstance(quote, coat.RefusedError):
            raise quote
        reports.append(coat.OutcomeReport(quote.quote_id, accepted=float(quote.markup) <= limit))
    for refusal in filter(None, client.outcomes(reports)):
        raise refusal
    return sum(bool(report.accepted) for report in reports)


def main(url: str, month: str) -> None:
    draw = random.Random(month)
    time.sleep(SETTLE_SECONDS)
    with coat.Client(url, os.environ.get("COAT_TOKEN"), timeout=30) as client:
        sales = sum(sell_day(client, f"{month}-{day + 1:02}", draw) for day in range(DAYS))
    time.sleep(SETTLE_SECONDS)
    print(f"Simulated {DAYS * FLIGHTS_A_DAY * SHOPPERS_A_FLIGHT:,} offers, of which {sales:,} sold.")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
