"""One market, from its offers to its policy."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from policy_store.evidence import Evidence, Provenance
from policy_store.policy import Policy
from trainer.config.market import MarketSettings
from trainer.demand.estimate import fit_demand
from trainer.demand.folds import FOLDS
from trainer.demand.grid import choose_grid
from trainer.demand.mix import forecast_shares
from trainer.demand.own_model import DemandModel
from trainer.demand.rewards import RewardModel
from trainer.evaluation import cautions
from trainer.evaluation.incumbent import short_of_live
from trainer.evaluation.performance import measure, recommend
from trainer.evaluation.trials import Trial, held_out_actions, noise_fitted
from trainer.guardrails import Guardrails
from trainer.offers.offers import Offers
from trainer.offers.sufficiency import require_enough
from trainer.optimiser.solve import require_within_limits, solve
from trainer.policy_parts import default_markup, estimation, write_rules


@dataclass(frozen=True)
class Aids:
    """What may help a market besides its own log."""

    peers: Sequence[Offers] = ()
    """Samples of the product's other markets."""
    live: Policy | None = None
    """The policy round whose markups the grid is refined. If the log shows it in force, it is the one to beat."""
    demand_model: DemandModel | None = None


def train_market(offers: Offers, settings: MarketSettings, provenance: Provenance, threads: int, aids: Aids) -> Policy:
    require_enough(offers)
    markups = choose_grid(offers.markup, settings, aids.live)
    grid = np.array(markups, dtype=float)
    aggregation = offers.aggregation()
    require_within_limits(aggregation, len(grid))
    guardrails = Guardrails(offers, aggregation, grid, settings)

    # Folds share the threads. Each runs on one, so that no sum depends on how many there are.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, aids.peers, aids.demand_model)
        shares = forecast_shares(offers, aggregation, demand.history.today, settings.mix.smoothing)
        model = RewardModel(demand, aggregation, shares, settings.demand)
        rewards = model.final(executor)
        problem = guardrails.problem(*rewards)
        trials = list(executor.map(lambda fold: Trial.of(guardrails.problem(*model.trial(fold))), range(FOLDS)))
        solution = solve(problem, settings.rules.time_limit, spare=noise_fitted(trials))
        actions, flat = held_out_actions(trials, demand.folds, aggregation.cell)
        performance = measure(demand, actions, flat)

    objections = [*cautions.leaks(demand.history), *short_of_live(offers, demand, actions, aids.live)]
    warnings = (
        *objections,
        *cautions.about_the_log(demand, performance),
        *cautions.about_the_grid(grid, problem.cells.actions(solution.table)[aggregation.cell]),
        *guardrails.warnings,
    )
    return Policy(
        product=settings.product,
        market=offers.market,
        currency=settings.currency,
        features=offers.features,
        context=settings.demand.context,
        rules=write_rules(solution.table, offers, aggregation, markups, rewards.sales),
        default_markup=default_markup(settings, markups, rewards.revenue),
        unseen=settings.rules.unseen,
        provenance=provenance,
        evidence=Evidence(
            rows=len(offers),
            objective=solution.objective,
            bound=solution.bound,
            gap=solution.gap,
            timed_out=solution.timed_out,
            constraints=solution.constraints,
            uplift=performance.uplift,
            performance=performance,
            estimation=estimation(model, markups, aids.peers),
            recommendation="keep" if objections else recommend(performance),
            warnings=warnings,
        ),
    )
