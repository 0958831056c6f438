"""Training one market: the whole method, from its offers to its policy."""

from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.demand.cross_fitting import fit_demand, fold_threads
from coat_trainer.demand.extrapolation_penalty import STEP
from coat_trainer.demand.network import NetworkDemand
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.demand.rewards import RewardModel
from coat_trainer.evaluation.fairness import Grouping, review_fairness
from coat_trainer.evaluation.held_out_totals import network_precision
from coat_trainer.identification.examination import examine_log
from coat_trainer.network.fitting import FittedNetwork
from coat_trainer.network.limits import Quota
from coat_trainer.offers.offers import Offers
from coat_trainer.runs.summary import HeldOutTotals
from coat_trainer.training.assessment import assess, evaluate_held_out, network_totals
from coat_trainer.training.policy_writer import write_policy
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import cross_fit, optimise, propose, require_gain_over_national, reward_model


@dataclass(frozen=True)
class TrainingInputs:
    """The optional inputs to a market's training, besides its own log."""

    live: Policy | None = None
    """The policy to beat. Its markups and rules stay wherever a change is not worth making."""
    network: FittedNetwork | None = None
    network_share: float = 1.0
    """The market's share of its network's sales."""
    national: Policy | None = None
    """The table that the market will have unless one of its own earns more."""
    prices: Collection[str] = ()
    """If the log is a network's, and its table the national one: the markets that have none of their own."""
    quota: Quota | None = None
    demand_model: DemandModel | None = None
    groupings: Sequence[Grouping] = ()
    """Of the log's offers, for the fairness review."""
    doubtful_rows: int = 0
    """The number left out of the log as a robot's that may be real offers."""
    decision: DecisionParameters = field(default_factory=DecisionParameters)

    def is_in_network(self, log: Offers) -> bool:
        return network_precision(self.network_share, log.members[0]) is not None


class TrainedMarket(NamedTuple):
    """A policy with the verdict of its own log, and what its network's test needs."""

    policy: Policy
    held_out: tuple[HeldOutTotals, ...] = ()
    looks: int = 1
    others: tuple[Policy, ...] = ()
    """The tables of the page's other products, which share the verdict."""
    skipped: tuple[tuple[str, str], ...] = ()
    """The page's products that got no table, each with the reason."""


def estimate(
    log: Offers, settings: MarketSettings, inputs: TrainingInputs, threads: Executor
) -> tuple[Market, RewardModel]:
    """Estimate demand, and from it what each markup would earn in each cell."""
    market = Market.of(log, settings, inputs.live, inputs.network.deciding if inputs.network else None, inputs.quota)
    return market, fit_rewards(market, inputs, threads)


def fit_rewards(market: Market, inputs: TrainingInputs, threads: Executor) -> RewardModel:
    prior = inputs.network.prior_for(market.sources) if inputs.network else market.sources.history
    if isinstance(prior, NetworkDemand):
        prior = replace(prior, known=inputs.prices)
    demand = fit_demand(market.offers, market.grid, market.settings.demand, threads, prior, inputs.demand_model)
    return reward_model(market, demand)


def train_market(
    log: Offers, settings: MarketSettings, provenance: Provenance, threads: int, inputs: TrainingInputs
) -> TrainedMarket:
    """One market's policy, with its evidence and a recommendation. The number of `threads` does not affect it.

    Raises:
        SkippedError: If the log has too few offers, sales or groups, or the national table serves as well.
        InfeasibleError: If no table meets the constraints.
        InputError: If the settings do not fit the log.
    """
    with fold_threads(threads) as executor:
        market, model = estimate(log, settings, inputs, executor)
        if in_network := inputs.is_in_network(log):
            # In a network, take a step within the markups tried, which the network's test can prove.
            if market.to_beat and not market.quota:
                model = replace(model, rates=STEP)
            rewards = model.final(executor)
            if inputs.national:
                require_gain_over_national(market, model, rewards, inputs.national, inputs.decision)
            proposal = cross_fit(market, model, executor)
        else:
            proposal = propose(market, model, inputs.decision, executor)
            rewards = proposal.model.final(executor)

        # Optimise the table. Meanwhile, evaluate the folds' tables on held-out offers, and examine the log.
        held_out = executor.submit(evaluate_held_out, market, proposal)
        examined = executor.submit(examine_log, market.offers, model.demand, inputs.doubtful_rows)
        table = optimise(market, proposal, rewards)
        assessment = assess(market, proposal, table, held_out.result(), examined.result(), inputs.decision)
        totals = network_totals(market, proposal, table, inputs.network_share, inputs.prices, inputs.decision)

        # Decide, and write it all down.
        verdict = decide(assessment.findings, inputs.decision)
        fairness = review_fairness(inputs.groupings, log, table.solution.table, market.grid, inputs.live)
        policy = write_policy(market, proposal, table, assessment, verdict, fairness, provenance)
        return TrainedMarket(policy, totals, market.looks if in_network else 1)
