"""Training one market: the whole method, from its offers to its policy."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from coat_store.policy.evidence import Provenance
from coat_store.policy.policy import Policy
from coat_trainer.config.market import MarketSettings
from coat_trainer.decision.parameters import DecisionParameters
from coat_trainer.decision.verdict import decide
from coat_trainer.demand.cross_fitting import fit_demand, fold_threads
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.evaluation.fairness import Grouping, review_fairness
from coat_trainer.identification.examination import examine_log
from coat_trainer.offers.offers import Offers
from coat_trainer.training.assessment import assess, evaluate_held_out
from coat_trainer.training.policy_writer import write_policy
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import optimise, propose


@dataclass(frozen=True)
class TrainingInputs:
    """The optional inputs to a market's training, besides its own log."""

    peers: Sequence[Offers] = ()
    """Samples of the product's other markets."""
    live: Policy | None = None
    """The policy to beat. Its markups and rules stay wherever a change is not worth making."""
    demand_model: DemandModel | None = None
    groupings: Sequence[Grouping] = ()
    """Of the log's offers, for the fairness review."""
    doubtful_rows: int = 0
    """The number left out of the log as a robot's that may be real offers."""
    decision: DecisionParameters = field(default_factory=DecisionParameters)


def train_market(
    log: Offers, settings: MarketSettings, provenance: Provenance, threads: int, inputs: TrainingInputs
) -> Policy:
    """One market's policy, with its evidence and a recommendation. The number of `threads` does not affect it.

    Raises:
        TooLittleDataError: If the log has too few offers, sales or groups.
        InfeasibleError: If no table meets the constraints.
        InputError: If the settings do not fit the log.
    """
    market = Market.of(log, settings, inputs.peers, inputs.live)
    with fold_threads(threads) as executor:
        # Estimate demand, and from it what each markup would earn in each cell.
        demand = fit_demand(
            market.offers, market.grid, settings.demand, executor, market.sources.lenders, inputs.demand_model
        )
        proposal = propose(market, demand, inputs.decision, executor)
        rewards = proposal.model.final(executor)

        # Optimise the table. Meanwhile, evaluate the folds' tables on held-out offers, and examine the log.
        held_out = executor.submit(evaluate_held_out, market, proposal)
        examined = executor.submit(examine_log, market.offers, demand, inputs.doubtful_rows)
        table = optimise(market, proposal, rewards)
        assessment = assess(market, proposal, table, held_out.result(), examined.result(), inputs.decision)

        # Decide, and write it all down.
        verdict = decide(assessment.findings, inputs.decision)
        fairness = review_fairness(inputs.groupings, log, table.solution.table, market.grid, inputs.live)
        return write_policy(market, proposal, table, assessment, verdict, fairness, provenance)
