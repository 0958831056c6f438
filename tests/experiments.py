"""Simulated traffic for a running experiment, with the arms and the sales planted."""

from itertools import count

from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import ExperimentStart
from coat_store.quote_log.batches import pack
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from coat_store.workflows.rollup.backlog import roll_up
from tests.policies import flat_policy
from tests.quotes import arriving, make_entry

_UNITS = count()


def start_trial(admin, market="JFK-LAX", currency="USD", **settings):
    """Version 1, at 100, is live. Version 2, at 120, has half the units. Version 3, at 110, is only published."""
    for markup in 100, 120, 110:
        admin.publish(flat_policy(markup, market=market, currency=currency))
    admin.promote(Promotion(market=market, version=1))
    admin.start_experiment(ExperimentStart(market=market, **{"version": 2, "share": 0.5} | settings))


def current_period(store, market="JFK-LAX"):
    with store.database.transaction() as session:
        return next(period for period in open_periods(session).values() if period.market == market)


def sell(
    store,
    arm,
    sales,
    *,
    units=40,
    offers=10,
    markup="100",
    refusals=True,
    market="JFK-LAX",
    days_old=0,
    roll=True,
    cost=None,
    asked=None,
):
    """Log new units of an arm, each with that many offers and sales. Returns the quotes.

    `asked` is the market that the catch-all answered for.
    """
    place = {"market": market, "period": current_period(store, market).id, "arm": arm, "markup": markup}
    place |= {"market": asked, "reason": "default_market"} if asked else {}
    ids = [next(_UNITS) for _ in range(units)]
    quotes = [make_entry(days_old, unit=unit, cost=cost, **place) for unit in ids for _ in range(offers)]
    outcomes = [{"quote_id": quote.quote_id, "accepted": n % offers < sales} for n, quote in enumerate(quotes)]
    write_batch(store.database, pack(quotes, arriving(each for each in outcomes if each["accepted"] or refusals)))
    if roll:
        roll_up(store.database)
    return quotes
