"""One market, from its offers to its policy."""

import numpy as np
from threadpoolctl import threadpool_limits

from policy_store.evidence import Evidence, Provenance, RuleEvidence
from policy_store.policy import Policy, Rule
from trainer.demand.folds import FOLDS, assign_folds
from trainer.demand.grid import choose_grid
from trainer.demand.matrix import TreeInputs
from trainer.demand.outcome import fit_outcome
from trainer.demand.propensity import fit_propensity
from trainer.demand.rewards import doubly_robust_chances, support
from trainer.errors import TooLittleDataError
from trainer.evaluation.uplift import relative_gain
from trainer.guardrails import Guardrails, axes_of
from trainer.offers.offers import Offers
from trainer.optimiser.cells import Aggregation
from trainer.optimiser.sketch import sketch
from trainer.optimiser.solve import require_within_limits, solve
from trainer.settings import MarketSettings

MIN_OFFERS = 200
MIN_OF_EACH_OUTCOME = 10


def train_market(offers: Offers, settings: MarketSettings, provenance: Provenance, threads: int) -> Policy:
    _require_enough(offers)
    markups = choose_grid(offers.markup, settings)
    grid, fold, inputs = np.array(markups, dtype=float), assign_folds(offers), TreeInputs(offers, 1)
    aggregation, rules = Aggregation.of(axes_of(offers.features), offers.levels), settings.rules
    require_within_limits(aggregation, len(grid))
    guardrails = Guardrails(offers, aggregation, grid, settings)
    propensity = fit_propensity(offers, grid, inputs, fold)
    chances, scores = np.zeros((len(offers), len(grid))), np.zeros(len(offers))
    for held_out in range(FOLDS):
        train, test = np.flatnonzero(fold != held_out), np.flatnonzero(fold == held_out)
        with threadpool_limits(1, "blas"):
            outcome = fit_outcome(offers, inputs, train)
        chances[test] = doubly_robust_chances(outcome, propensity, test, grid)
        train = train[:50_000]
        own = doubly_robust_chances(outcome, propensity, train, grid)
        sales = aggregation.total(own, train) * len(offers) / len(train)
        trial = guardrails.problem(aggregation.total(grid * own * support(propensity, train), train), sales)
        action = trial.cells.actions(sketch(trial, [rules.max_rules])[0])[aggregation.cell[test]]
        error = propensity.weight[test] * (offers.accepted[test] - outcome.chance(test, offers.markup[test]))
        scores[test] = grid[action] * (outcome.chance(test, grid[action]) + (propensity.action[test] == action) * error)
    rewards = aggregation.total(grid * chances * support(propensity, np.arange(len(offers)))) / len(offers)
    final = guardrails.problem(rewards, aggregation.total(chances))
    solution = solve(final, rules.time_limit)
    uplift = relative_gain(scores, offers.markup * offers.accepted)
    table = []
    for box, choice in sorted(solution.table, key=lambda rule: [sorted(levels) for levels in rule.box]):
        covered = final.cells.inside(box)[aggregation.cell]
        when = {
            feature.name: tuple(feature.labels[level] for level in sorted(levels))
            for feature, levels in zip(offers.features, box, strict=True)
            if len(levels) < len(feature.labels)
        }
        means = [
            float(x[covered].mean()) if covered.any() else None
            for x in (offers.markup, offers.accepted, chances[:, choice])
        ]
        evidence = RuleEvidence(
            bookings=int(covered.sum()),
            logged_markup=means[0],
            logged_conversion=means[1],
            expected_conversion=means[2],
        )
        table.append(Rule(when=when, markup=markups[choice], evidence=evidence))
    best_flat = markups[int(final.cells.rewards.sum(axis=0).argmax())]
    return Policy(
        product=settings.product,
        market=offers.market,
        currency=settings.currency,
        features=offers.features,
        context=settings.demand.context,
        rules=tuple(table),
        default_markup=best_flat if settings.prices.default is None else settings.prices.default,
        unseen=rules.unseen,
        provenance=provenance,
        evidence=Evidence(
            rows=len(offers),
            objective=solution.objective,
            bound=solution.bound,
            gap=solution.gap,
            timed_out=solution.timed_out,
            constraints=solution.constraints,
            warnings=tuple(guardrails.warnings),
            uplift=uplift,
            recommendation="promote" if uplift.low > 0 else "keep",
        ),
    )


def _require_enough(offers: Offers) -> None:
    sales, paid = int(offers.accepted.sum()), int((offers.accepted & (offers.markup > 0)).sum())
    for count, least, what in (
        (len(offers), MIN_OFFERS, "offers"),
        (paid, MIN_OF_EACH_OUTCOME, "sales at a markup above zero"),
        (len(offers) - sales, MIN_OF_EACH_OUTCOME, "declined offers"),
    ):
        if count < least:
            raise TooLittleDataError(f"Only {count} {what}; at least {least} are needed. Log more, or merge markets.")
