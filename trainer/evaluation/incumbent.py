"""A new table against the one that is live.

Once a table is live the log mixes its prices with older ones, so beating the log no longer means beating today.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from policy_store.bulk_matching import match_rows
from policy_store.matching import Matcher
from policy_store.policy import Policy
from trainer.arrays import Floats, Ints
from trainer.demand.estimate import Demand
from trainer.evaluation.performance import relative_gain
from trainer.offers.offers import Covariate, Offers, last_day

_IN_FORCE = 0.8  # of the newest offers; the rest may be trials of other prices


def short_of_live(offers: Offers, demand: Demand, actions: Ints, live: Policy | None) -> Iterator[str]:
    """The reason to keep `live`, if the log shows it in force and the held-out `actions` do no better."""
    markups = None if live is None else _markups(offers, live)
    if markups is None or not _in_force(offers, markups):
        return
    # Refining puts the live markups on the grid, unless the config now forbids them, and then the table must go.
    if not np.isin(markups, demand.grid).all():
        return
    gain = relative_gain(demand, actions, np.searchsorted(demand.grid, markups))
    if gain <= 0:
        yield (
            f"The live table earns no less: on held-out offers the new one comes to {gain:+.1%} against it, so it is "
            "not recommended. If it must replace the live one, as when a limit has changed, promote it with --force."
        )


def _markups(offers: Offers, policy: Policy) -> Floats | None:
    """What the policy quotes for each offer, or None if it tests a column that is no longer read."""
    matcher, covariates = Matcher(policy), {covariate.name: covariate for covariate in offers.covariates}
    if not covariates.keys() >= set(matcher.names):
        return None
    columns = [_column(covariates[name]) for name in matcher.names] or [pl.Series(offers.markup)]
    return match_rows(matcher, pl.DataFrame(columns))["quoted_markup"].cast(pl.Float64).to_numpy()


def _column(covariate: Covariate) -> pl.Series:
    values = pl.Series(covariate.name, covariate.values, nan_to_null=True)
    return values if covariate.labels is None else pl.Series(covariate.name, covariate.labels)[values.cast(pl.UInt32)]


def _in_force(offers: Offers, markups: Floats) -> bool:
    """Judged on the last day's offers, or on the last tenth of a log without dates."""
    newest = np.arange(len(offers)) >= 0.9 * len(offers) if offers.day is None else offers.day >= last_day(offers.day)
    return bool(np.isclose(offers.markup, markups)[newest].mean() >= _IN_FORCE)
