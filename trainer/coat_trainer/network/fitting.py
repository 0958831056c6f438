"""Fitting a network's demand model to a sample of all its markets' offers."""

from dataclasses import dataclass

import numpy as np

from coat_trainer.config.market import MarketSettings
from coat_trainer.demand.cross_fitting import fold_threads
from coat_trainer.demand.network import NetworkDemand
from coat_trainer.demand.training_data import usual_markup
from coat_trainer.identification.sources import Deciding, Sources, choose_sources
from coat_trainer.offers.offers import Offers, require_sufficient_data


@dataclass(frozen=True)
class FittedNetwork:
    """A network's model, and which of its offers that rests on."""

    demand: NetworkDemand
    deciding: Deciding
    warnings: tuple[str, ...]

    def prior_for(self, sources: Sources) -> NetworkDemand | Offers | None:
        """The model, unless a market's randomised offers would depart from observed ones, which may be confounded."""
        return sources.history if sources.offers.all_randomised and not self.deciding.randomised else self.demand


def fit_network(sample: Offers, settings: MarketSettings, threads: int) -> FittedNetwork:
    """The model of the pooled offers that decide. Raises TooLittleDataError if even together they are too few."""
    require_sufficient_data(sample)
    half_life = settings.demand.half_life_weeks
    sources = choose_sources(sample, np.array([usual_markup(sample.markup)]), half_life)
    with fold_threads(threads) as executor:
        demand = NetworkDemand.fit(sources.offers, sources.history, half_life, executor)
    return FittedNetwork(demand, sources.deciding, sources.warnings)
