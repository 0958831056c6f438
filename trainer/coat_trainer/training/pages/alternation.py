"""The tables of products that affect each other, by block coordinate ascent from each page's best markups.

With the other tables fixed, a cell's reward for a markup is what its pages earn in all, and the ladder bounds its
markups. That is the problem of a single product. In the first round, a product that has no table yet is taken to have
its best markups, and to move along the ladder with the one being solved. Later rounds hold it to its table.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from coat_store.policy.policy import Policy
from coat_trainer.core.arrays import Bools, Floats, Ints, nearest
from coat_trainer.core.cells import Table
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.demand.page import Page
from coat_trainer.demand.rewards import RewardModel, Rewards
from coat_trainer.demand.switching import switching_share
from coat_trainer.evaluation.cross_fitted_policy import FoldPolicy
from coat_trainer.training.pages.ladder import PageLadder
from coat_trainer.training.pages.targets import Sample, best_markups
from coat_trainer.training.problem import Market
from coat_trainer.training.proposal import FinalTable, Proposal, optimise

_FOLD_PAGES, _FINAL_PAGES = 4_000, 20_000  # Besides one of every cell. More make the rewards steadier, and slower.
_MARKUPS = 16  # Of a product, at which the others' earnings are predicted. They are interpolated between those.
_ROUNDS = 3
_SETTLED = 0.03  # The mean relative distance from what was assumed of a product, within which no round is added.

_Solved = TypeVar("_Solved")


class _Answer(NamedTuple):
    table: Table
    markups: Floats
    """Of each offer."""


@dataclass(frozen=True)
class _Others:
    """The `OtherProducts` of one product, on a sample of pages."""

    place: int
    grid: Floats
    sample: Sample
    markups: Floats
    followers: Bools

    def _columns(self, rows: Ints) -> Ints:
        return np.searchsorted(self.sample.pages, self.sample.page.pages[self.place][rows])

    def values(self, values: Floats, rows: Ints) -> Floats:
        at = self._columns(rows)
        return self.sample.page.values(self.place, values, self.markups[:, at], self.sample.pages[at])

    def effect(self, fold: int, rows: Ints) -> tuple[Floats, Floats]:
        place, at = self.place, self._columns(rows)
        sample, assumed = self.sample.take(at, fold), self.markups[:, at]
        page, demand = sample.page, sample.page.demands[place]
        crowding = page.excess(page.predict(assumed, sample.pages, fold, sample.wanted).sales)[place, :, None]
        knots = self.grid[
            np.searchsorted(self.grid, sample.low[place].min()) : np.searchsorted(self.grid, sample.high[place].max())
            + 1
        ]
        knots = knots[np.unique(np.linspace(0, len(knots) - 1, _MARKUPS).round().astype(int))]
        own = demand.models[fold].predict(self.values(demand.data.values_of(rows), rows), knots[None]) / crowding
        tight, added = sample.tight(assumed), np.empty(own.shape)
        for column, knot in enumerate(knots):
            markups = assumed.copy()
            markups[place] = knot
            if follows := bool(self.followers.any()):
                markups = sample.pushed(markups, self.followers, rising=knot > assumed[place], tight=tight)
            its_own = own[:, column] * page.sale_values(markups, sample.pages)[place]
            added[:, column] = sample.earnings(markups, with_ladder=follows) - its_own
        between = np.array([np.interp(self.grid, knots, each) for each in np.eye(len(knots))])
        outside = np.abs(self.grid - np.clip(self.grid, sample.low[place, :, None], sample.high[place, :, None]))
        return added @ between - (0 if sample.confined else outside), crowding


@dataclass(frozen=True)
class Alternation:
    """The products whose tables depend on each other, or on a ladder."""

    page: Page
    models: Mapping[int, RewardModel]
    """Of those products, by their places."""
    ladder: PageLadder
    today: Floats
    """Every product's live markups, or else its logged ones."""
    reach: float = 0.0
    """How far beyond those tested a markup may go, as a share. With any, the `models` must not be confined."""

    def fold_policies(self, fold: int) -> dict[int, FoldPolicy]:
        """The tables that are learned without a fold."""

        def solve(place: int, market: Market, rewards: Rewards) -> tuple[FoldPolicy, _Answer]:
            policy = FoldPolicy.of(market.problem(self.models[place], rewards), rewards.revenue, market.earlier)
            return policy, _Answer(policy.table, market.grid[policy.actions[market.aggregation.cell]])

        sample = self._sample(fold, _FOLD_PAGES)
        markups = self.today[:, sample.pages]
        if len(self.models) > 1:
            switching = sum(self._switching(place) for place in self.models)
            markups = best_markups(sample, markups, self._among(list(self.models)), switching)
        return self._alternate(sample, markups, self._order, {}, solve)

    def final_tables(self, proposals: Mapping[int, Proposal], held_out: Floats) -> dict[int, FinalTable]:
        """The tables from all the offers, starting at the folds' markups. Raises InfeasibleError if none are found.

        One product's table may leave another none. The order is then reversed, and last the live tables are the start.
        """

        def solve(place: int, market: Market, rewards: Rewards) -> tuple[FinalTable, _Answer]:
            table = optimise(market, proposals[place], rewards)
            return table, _Answer(table.solution.table, table.markups)

        sample, errors = self._sample(None, _FINAL_PAGES), []
        live = {place: policy for place in self.models if (policy := self.ladder.markets[place].live_policy)}
        starts = [(held_out, self._order, {}), (held_out, self._order[::-1], {}), (self.today, self._order, live)]
        for markups, order, tables in starts[: 2 + bool(live) if self.ladder.steps else 1]:
            try:
                return self._alternate(sample, markups[:, sample.pages], order, tables, solve)
            except InfeasibleError as error:
                errors.append(error)
        raise errors[0]

    def held_back(self, markups: Floats, wider: "Alternation") -> float:
        """The share of pages on which a new markup lies at a bound that the `wider` alternation would lift."""
        at_bound = (markups == self._bounds) & (self._bounds != wider._bounds) & (markups != self.today)
        return float(at_bound.any(axis=(0, 1)).mean())

    def rewards(self, place: int) -> Rewards:
        """One product's rewards, while the others keep today's markups."""
        sample = self._sample(None, _FINAL_PAGES)
        return self._rewards(place, sample, self.today[:, sample.pages], [], self.models[place].correction(None))

    def _alternate(
        self,
        sample: Sample,
        markups: Floats,
        order: Sequence[int],
        start: Mapping[int, Policy],
        solve: Callable[[int, Market, Rewards], tuple[_Solved, _Answer]],
    ) -> dict[int, _Solved]:
        """Solve each product in turn, and again if the others have moved from where it took them to be."""
        factors = {place: self.models[place].correction(sample.fold) for place in order}
        markups, tables, solved, assumed = markups.copy(), dict(start), {}, dict[int, Floats]()
        scale = self.page.usual[:, sample.pages]
        for place in [*order] * _ROUNDS:
            if place in solved and np.nanmean(np.abs(markups - assumed[place]) / scale, axis=1).max() < _SETTLED:
                continue
            followers = [each for each in order if each != place and each not in solved and each not in tables]
            rewards = self._rewards(place, sample, markups, followers, factors[place])
            try:
                solved[place], answer = solve(place, self.ladder.beside(place, tables), rewards)
            except InfeasibleError as error:
                raise InfeasibleError(f"{self.page.names[place]}: {error}") from error
            offer, before = self.page.offer[place, sample.pages], markups.copy()
            markups[place] = np.where(offer >= 0, answer.markups[offer], np.nan)
            rising = markups[place] > before[place]
            markups = sample.pushed(markups, self._among(followers), rising=rising, tight=sample.tight(before))
            assumed[place] = markups.copy()
            if answer.table and self.ladder.binds(place):
                tables[place] = self.ladder.draft(place, answer.table)
        return solved

    def _rewards(
        self, place: int, sample: Sample, markups: Floats, followers: Sequence[int], factors: Floats
    ) -> Rewards:
        model, offer = self.models[place], self.page.offer[place, sample.pages]
        movable = self._among(
            [each for each in followers if self.ladder.binds(each)] if self.ladder.binds(place) else []
        )
        others = _Others(place, model.demand.grid, sample, markups, movable)
        return model.of_page(sample.fold, offer[offer >= 0], factors, others)

    def _among(self, places: Sequence[int]) -> Bools:
        return np.isin(np.arange(len(self.page.names)), places)

    def _switching(self, place: int) -> float:
        model = self.models[place]
        return switching_share(model) if self.ladder.markets[place].live else 0

    @cached_property
    def _order(self) -> list[int]:
        """A table with few rules goes first, since the others can fit themselves round it."""
        rules = {place: self.ladder.markets[place].settings.rules for place in self.models}
        return sorted(rules, key=lambda place: rules[place].max_rules if rules[place].max_conditions else 1)

    def _sample(self, fold: int | None, size: int) -> Sample:
        """Random pages outside the fold, with each product's share of them, and one from each of its cells."""
        page, chosen = self.page, []
        pages = page.order[page.fold[page.order] != fold]
        for place, model in self.models.items():
            shown = pages[page.offer[place, pages] >= 0]
            firsts = np.unique(model.aggregation.cell[page.offer[place, shown]], return_index=True)[1]
            chosen += [shown[:size], shown[np.sort(firsts)[:_FINAL_PAGES]]]
        pages, (low, high) = np.unique(np.concatenate(chosen)), self._bounds
        moved = self._among(list(self.models))
        wanted = moved | page.responds[:, moved].any(axis=1)
        return Sample(page, pages, fold, low[:, pages], high[:, pages], self.ladder.steps, wanted, not self.reach)

    @cached_property
    def _bounds(self) -> Floats:
        """Each product's lowest and highest markup on each page: in reach of those tested, as constraints allow."""
        bounds = np.array([self.today, self.today])
        for place, model in self.models.items():
            market, demand = self.ladder.beside(place, {}), model.demand
            nothing = np.zeros((len(market.aggregation.levels), len(market.grid)))
            allowed = ~market.guardrails.problem(nothing, nothing).barred
            ends = allowed.argmax(axis=1), len(market.grid) - 1 - allowed[:, ::-1].argmax(axis=1)
            tested = demand.overlap.nearest_tested[:, [0, -1]][demand.propensity.stratum].T
            if self.reach:
                far = market.grid[tested] + np.abs(market.grid[tested]) * [
                    [-self.reach / (1 + self.reach)],
                    [self.reach],
                ]
                tested = nearest(market.grid, far)
            actions = np.clip(tested, *(end[market.aggregation.cell] for end in ends))
            bounds[:, place, self.page.pages[place]] = market.grid[actions]
        return bounds
