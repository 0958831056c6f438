"""Training one market's page: the method of `training.market`, with the page's total in place of one product's."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.core.arrays import Floats
from coat_trainer.decision.findings import Gain
from coat_trainer.decision.verdict import Verdict, decide, is_proven
from coat_trainer.demand.cross_fitting import fold_threads
from coat_trainer.demand.extrapolation_penalty import BOLD
from coat_trainer.demand.rewards import RewardModel, Rewards
from coat_trainer.demand.training_data import FOLDS
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy, held_out_actions
from coat_trainer.evaluation.fairness import review_fairness
from coat_trainer.evaluation.page_scores import PageScores
from coat_trainer.identification.examination import examine_log
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.training.market import TrainedMarket
from coat_trainer.training.pages.alternation import Alternation
from coat_trainer.training.pages.assessment import PageAssessment
from coat_trainer.training.pages.ladder import PageLadder
from coat_trainer.training.pages.products import LEAP, FittedPage, Product
from coat_trainer.training.policy_writer import write_policy
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import Proposal, cross_fit, optimise, propose, require_clear_gain


def train_page(products: Sequence[Product], on_sale: Sequence[Policy], threads: int) -> TrainedMarket:
    """A policy for each product that is not given, all with one verdict. It raises as `train_market` does.

    `on_sale` are the tables that price the market today. Those of the products that get no new one bound the ladder.
    """
    with fold_threads(threads) as executor:
        fitted = FittedPage.of(products, executor)
        linked, inputs = _alternation(fitted, on_sale), fitted.products[0].inputs
        first = linked.fold_policies(0) if linked.models else {}
        if all(fitted.products[place].inputs.national for place in fitted.trained):
            _require_gain_over_national(fitted, first)

        # A product that neither affects another nor is on the ladder gets the table that it would get alone.
        proposals = {place: _propose_alone(fitted, place, executor) for place in fitted.trained if place not in first}
        tables = {
            place: optimise(fitted.markets[place], each, each.model.final(executor))
            for place, each in proposals.items()
        }
        if first:
            linked, proposals = _propose_linked(fitted, linked, first, proposals, executor)
        held_out = _held_out(fitted, proposals)
        logs = {
            place: executor.submit(examine_log, market.offers, fitted.page.demands[place], inputs.doubtful_rows)
            for place, market in fitted.trained.items()
        }
        tables |= linked.final_tables(proposals, fitted.markups(held_out)) if first else {}

        # Judge the total, and write it all down.
        assessed = PageAssessment(fitted, held_out, dict(sorted(tables.items())), inputs)
        assessments = {place: assessed.of_product(place, log.result()) for place, log in logs.items()}
        verdict = _together([decide(each.findings, inputs.decision) for each in assessments.values()])
        policies = {place: linked.ladder.draft(place, tables[place].solution.table) for place in fitted.trained}
        for place, assessment in assessments.items():
            product, market, table = fitted.products[place], linked.ladder.with_default(place, policies), tables[place]
            review = review_fairness(
                product.inputs.groupings, product.log, table.solution.table, market.grid, product.inputs.live
            )
            policies[place] = write_policy(
                market, proposals[place], table, assessment, verdict, review, product.provenance
            )
        linked.ladder.verify(policies)
        lead, *others = policies.values()
        looks = max(market.looks for market in fitted.trained.values()) if inputs.is_in_network(products[0].log) else 1
        return TrainedMarket(lead, assessed.network_totals(), looks, tuple(others), tuple(fitted.skipped.items()))


def estimate_beside(
    products: Sequence[Product], on_sale: Sequence[Policy], threads: Executor
) -> tuple[Market, RewardModel, Rewards]:
    """The first product's problem and rewards, while all the others are given."""
    fitted = FittedPage.of(products, threads)
    linked, model = _alternation(fitted, on_sale), fitted.models[0]
    return fitted.markets[0], model, linked.rewards(0) if linked.models else model.final(threads)


def _alternation(fitted: FittedPage, on_sale: Sequence[Policy]) -> Alternation:
    """The trained products that have a cross effect on another or from it, or are on the ladder."""
    ladder = PageLadder(fitted.trained, {value_key(policy.product): policy for policy in on_sale})
    responds = fitted.page.responds
    is_related = np.asarray((responds | responds.T).any(axis=0))
    linked = [place for place in fitted.trained if is_related[place] or ladder.binds(place)]
    revenue = np.array([np.abs(each.data.markup) @ each.data.quantity for each in fitted.page.demands])
    moved = revenue[responds[:, linked].any(axis=1) | np.isin(np.arange(len(revenue)), linked)].sum()
    models = {place: replace(fitted.models[place], own_share=revenue[place] / moved) for place in linked}
    return Alternation(fitted.page, models, ladder, fitted.today)


def _propose_alone(fitted: FittedPage, place: int, threads: Executor) -> Proposal:
    """An unproven leap would keep the page's other tables from being proven, so beside them it is not made."""
    market, model, inputs = fitted.markets[place], fitted.models[place], fitted.products[place].inputs
    if not inputs.is_in_network(market.log):
        proposal = propose(market, model, inputs.decision, threads)
        if len(fitted.trained) == 1 or market.live is None or is_proven(proposal.over_live.deciding):
            return proposal
    return cross_fit(market, model, threads)


def _propose_linked(
    fitted: FittedPage,
    linked: Alternation,
    first: Mapping[int, FoldPolicy],
    alone: Mapping[int, Proposal],
    threads: Executor,
) -> tuple[Alternation, dict[int, Proposal]]:
    """The step within the markups tested; or if that is unproven and held back, a leap for an experiment to try."""

    def proposed(by: Alternation, folds: Sequence[Mapping[int, FoldPolicy]]) -> dict[int, Proposal]:
        return {
            **alone,
            **{place: _proposal(model, [each[place] for each in folds]) for place, model in by.models.items()},
        }

    step = proposed(linked, [first, *threads.map(linked.fold_policies, range(1, FOLDS))])
    markups, inputs = fitted.markups(_held_out(fitted, step)), fitted.products[0].inputs
    markets = [fitted.markets[place] for place in linked.models]
    can_try = all(each.live and each.offers.from_experiment and not inputs.is_in_network(each.log) for each in markets)
    leap = replace(
        linked, models={place: replace(each, rates=BOLD) for place, each in linked.models.items()}, reach=LEAP
    )
    if (
        not can_try
        or linked.held_back(markups, leap) < inputs.decision.worth_confining
        or is_proven(PageScores.against(fitted.page, markups, fitted.today).gain().deciding)
    ):
        return linked, step
    return leap, proposed(leap, list(threads.map(leap.fold_policies, range(FOLDS))))


def _held_out(fitted: FittedPage, proposals: Mapping[int, Proposal]) -> dict[int, Floats]:
    return {place: fitted.markets[place].grid[each.actions] for place, each in proposals.items()}


def _proposal(model: RewardModel, policies: Sequence[FoldPolicy]) -> Proposal:
    return Proposal(
        model, policies, False, *held_out_actions(policies, model.demand.folds, model.aggregation.cell), Gain()
    )


def _require_gain_over_national(fitted: FittedPage, linked: Mapping[int, FoldPolicy]) -> None:
    """Raise SkippedError unless tables of the market's own are expected to earn clearly more than the national ones."""
    own, shared = {}, {}
    for place, market in fitted.trained.items():
        model, national = fitted.models[place], fitted.products[place].inputs.national
        if (policy := linked.get(place)) is None:
            rewards = model.without_fold(0)
            policy = FoldPolicy.of(market.problem(model, rewards), rewards.revenue, market.earlier)
        theirs = LiveTable.of(national, market.offers, market.grid) if national else None
        assert theirs is not None  # The two have one config.
        own[place], shared[place] = market.grid[policy.actions[market.aggregation.cell]], theirs.markups
    by_own, by_shared = (float(fitted.page.expected_earnings(fitted.markups(each)).sum()) for each in (own, shared))
    require_clear_gain(by_own, by_shared, fitted.products[0].inputs.decision)


def _together(verdicts: Sequence[Verdict]) -> Verdict:
    """What one product's log has against its table, it has against the page's."""
    return Verdict(
        "promote" if all(each.recommendation == "promote" for each in verdicts) else "keep",
        tuple(dict.fromkeys(objection for each in verdicts for objection in each.objections)),
        tuple(dict.fromkeys(warning for each in verdicts for warning in each.warnings)),
    )
