"""Training one market: the whole method, from its offers to its policy."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from threadpoolctl import threadpool_limits

from coat_store.policy.evidence import Evidence, Objection, Provenance
from coat_store.policy.policy import Policy
from coat_store.text.money import currency_decimals
from coat_trainer.config.market import MarketSettings
from coat_trainer.constraints.guardrails import Guardrails
from coat_trainer.demand.cross_fitting import fit_demand
from coat_trainer.demand.custom_model import DemandModel
from coat_trainer.demand.grid import choose_grid
from coat_trainer.demand.rewards import RewardModel, forecast_shares
from coat_trainer.evaluation import diagnostics
from coat_trainer.evaluation.cross_fitted_policy import optimism, sampling_noise
from coat_trainer.evaluation.fairness import review_fairness
from coat_trainer.evaluation.incumbent import compare_with_live, incumbent_warnings
from coat_trainer.evaluation.pooling.inputs import pooling_inputs
from coat_trainer.evaluation.possible_results import with_possible_yield
from coat_trainer.evaluation.repetition import repetition_warnings
from coat_trainer.evaluation.uplift import deciding_gain, recommend
from coat_trainer.identification.confounding import PriceResponse, confounding_warnings, inelasticity_warnings
from coat_trainer.identification.observed_earnings import compare_with_observed
from coat_trainer.identification.sensitivity import sensitivity
from coat_trainer.identification.sources import choose_sources
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.review_groups import Grouping
from coat_trainer.offers.sufficiency import require_sufficient_data
from coat_trainer.optimiser.checker import TableChecker
from coat_trainer.optimiser.solve import require_within_limits, solve
from coat_trainer.training.policy_parts import default_markup, estimation, identification, write_rules
from coat_trainer.training.proposal import Proposer
from coat_trainer.training.small_steps import may_be_default, provisional_default, with_move_warnings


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


def train_market(
    log: Offers, settings: MarketSettings, provenance: Provenance, threads: int, inputs: TrainingInputs
) -> Policy:
    """Estimate demand, optimise a table of rules, and evaluate it on held-out offers.

    Args:
        log: The market's offers.
        settings: The market's config.
        provenance: Recorded in the policy.
        threads: How many folds run at once. It does not affect the result.
        inputs: Peers, the live policy, a user's demand model and groups to review, if any.

    Returns:
        The policy, with its evidence and a recommendation.

    Raises:
        TooLittleDataError: If the log has too few offers, sales or groups.
        InfeasibleError: If no table meets the constraints.
        InputError: If the settings do not fit the log.
    """
    require_sufficient_data(log)
    markups = choose_grid(log.markup, settings, inputs.live, log.cost)
    grid = np.array(markups, dtype=float)
    sources = choose_sources(log, inputs.peers, grid, settings.demand.half_life_weeks)
    offers = sources.offers
    aggregation = offers.aggregation()
    require_within_limits(aggregation, len(grid))
    guardrails = Guardrails(
        offers, aggregation, grid, settings, inputs.live, provisional_default(settings, markups, inputs.live)
    )
    live = LiveTable.of(inputs.live, offers, grid, settings.prices.admit) if inputs.live else None
    proposer = Proposer(guardrails, live)

    # Folds share the threads. Each runs on one, so that no sum depends on how many there are.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as executor:
        demand = fit_demand(offers, grid, settings.demand, executor, sources.lenders, inputs.demand_model)
        shares = forecast_shares(offers, aggregation, demand.data.today, settings.mix.smoothing)
        proposal = proposer.propose(RewardModel(demand, aggregation, shares, settings.demand), executor)
        model, actions = proposal.model, proposal.actions
        rewards = model.final(executor)
        problem = proposer.problem(model, rewards, alike=proposal.alike)
        held_out = executor.submit(proposal.evaluate, problem.max_rules)  # Neither waits for the final table.
        repeated = executor.submit(list, repetition_warnings(offers, inputs.doubtful_rows))
        max_loss, noise = optimism(proposal.policies), sampling_noise(demand, rewards.revenue)
        solution = solve(problem, settings.rules.time_limit, max_loss, earlier=proposer.earlier, noise=noise)
        final = problem.cells.actions(solution.table)[aggregation.cell]
        response = PriceResponse.of(demand)
        confounding = list(confounding_warnings(demand, response, grid[final], offers, settings.product))
        scores, performance, sizes = held_out.result()
        performance = with_possible_yield(performance, demand.data, grid[final])
        over_live = compare_with_live(demand, live, final, proposal.over_live)
        for_pooling = pooling_inputs(demand, scores, live.markups if live and over_live else None)
        gain = deciding_gain(performance, over_live)
        baseline = live.markups if live and over_live else demand.propensity.expected_markup
        robustness = (
            None if confounding or offers.all_randomised else sensitivity(demand, grid[actions], baseline, *gain)
        )

    unjudged = inputs.live is not None and live is None  # Beating the logged prices is not beating the live table.
    unchanged = over_live is not None and not over_live.changed
    replaced = baseline if over_live and over_live.changed else None
    rules = write_rules(solution.table, offers, aggregation, markups, rewards, replaced)
    allowed = partial(
        may_be_default, settings=settings, guardrails=guardrails, checker=TableChecker(problem.cells, solution.table)
    )
    default = default_markup(settings, markups, rewards.revenue, inputs.live if unchanged else None, allowed)
    findings: dict[Objection, list[str]] = {
        "leakage": list(diagnostics.leakage_warnings(demand.data)),
        "repeated_rows": repeated.result(),
        "confounding": confounding,
    }
    half_life, currency = settings.demand.half_life_weeks, settings.currency
    observed = None if over_live else compare_with_observed(log, offers, performance.gain, half_life, currency)
    objections = tuple(objection for objection, found in findings.items() if found)
    objections += ("observed_earned_more",) if observed and observed.beat_the_table else ()
    warnings = (
        *chain.from_iterable(findings.values()),
        *(incumbent_warnings(live, problem) if inputs.live else ()),
        *([observed.warning] if observed else ()),
        *sources.warnings,
        *(() if confounding else inelasticity_warnings(response, grid[final], offers, settings.product)),
        *diagnostics.log_warnings(demand, performance),
        *diagnostics.grid_warnings(grid, final),
        *diagnostics.cost_warnings(rules, float(default), performance.mean_cost),
        *guardrails.warnings,
    )
    policy = Policy(
        product=settings.product,
        market=offers.market,
        currency=settings.currency,
        decimals=currency_decimals(settings.currency),
        features=offers.features,
        derived=settings.derivations(),
        context=settings.demand.context,
        rules=rules,
        default_markup=default,
        unseen=settings.rules.unseen,
        provenance=provenance,
        evidence=Evidence(
            rows=log.logged(len(log)),
            measure=performance.measure,
            objective=solution.objective,
            bound=solution.bound,
            gap=solution.gap,
            timed_out=solution.timed_out,
            constraints=solution.constraints,
            uplift=performance.uplift,
            performance=performance,
            live=over_live,
            estimation=estimation(model, markups, sources.peers),
            identification=identification(offers, response, robustness),
            recommendation="keep" if objections or unjudged else recommend(gain.deciding),
            objections=objections,
            pooling_inputs=None if unjudged else for_pooling,
            sizes=sizes,
            priced_alike=proposal.alike,
            fairness=review_fairness(inputs.groupings, log, solution.table, grid, inputs.live),
            warnings=warnings,
        ),
    )
    return with_move_warnings(policy, inputs.live, settings)
