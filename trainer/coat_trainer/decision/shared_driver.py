"""The test for a hidden driver that a fleet shares, and that is too weak to see in any one of its thin markets.

A driver of both prices and demand makes demand look flat, so that the tables raise prices. Pooling would average away
the markets' noise and leave that bias, so the markets' elasticities are pooled too, in a random-effects mean:

    elasticity = sum w_i * elasticity_i / sum w_i,    w_i = 1 / (standard error_i^2 + elasticity_spread^2)
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coat_store.policy.evidence import ConfoundedPeers, Identification, Objection, PooledElasticity
from coat_trainer.core.thresholds import Z_95
from coat_trainer.decision.findings import Measured, SharedDriver
from coat_trainer.decision.parameters import DecisionParameters


class FleetMember(NamedTuple):
    """What one market's own log says of a hidden driver."""

    identification: Identification | None
    objections: tuple[Objection, ...]
    raises_prices: bool
    """Whether its table raises most prices."""

    @property
    def is_observed(self) -> bool:
        return self.identification is not None and self.identification.source == "observed"

    @property
    def is_exposed(self) -> bool:
        """Whether a shared driver could have misled it."""
        return self.is_observed and (self.raises_prices or "confounding" in self.objections)


class DriverTest(NamedTuple):
    """What the exposed markets show together. A driver may be neither shown nor ruled out."""

    sign: SharedDriver | None
    ruled_out: bool


def find_shared_driver(markets: Sequence[FleetMember], parameters: DecisionParameters) -> DriverTest:
    """A driver is shown by flat demand, or by many confounded markets. Short of those, falling demand rules it out."""
    response = _pooled_elasticity([each for each in markets if each.is_exposed], parameters)
    if response and response.markets > 1 and response.elasticity.low > parameters.flat_elasticity:
        return DriverTest(response, ruled_out=False)
    observed = [each for each in markets if each.is_observed]
    confounded = sum("confounding" in each.objections for each in observed)
    if confounded >= max(parameters.confounded_peers, parameters.confounded_peer_share * len(observed)):
        return DriverTest(ConfoundedPeers(markets=len(observed), confounded=confounded), ruled_out=False)
    return DriverTest(None, ruled_out=response is not None and response.elasticity.high < parameters.flat_elasticity)


def _pooled_elasticity(markets: Sequence[FleetMember], parameters: DecisionParameters) -> PooledElasticity | None:
    """The mean elasticity of those markets that have an estimate of it; None if none has."""
    own = [found.elasticity for found, *_ in markets if found and found.elasticity]
    if not own:
        return None
    errors = np.array([(each.high - each.estimate) / Z_95 for each in own])
    weights = 1 / (errors**2 + parameters.elasticity_spread**2)
    mean = Measured(float(np.average([each.estimate for each in own], weights=weights)), weights.sum() ** -0.5)
    return PooledElasticity(markets=len(own), elasticity=mean.interval)
