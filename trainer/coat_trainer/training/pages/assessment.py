"""The evidence for a page's tables: the gain of the total, with each product's part beside it."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coat_store.policy.evidence import Estimate, LiveComparison, PageEvidence, Performance, StatedBias
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_trainer.core.arrays import Floats
from coat_trainer.decision.findings import Findings, Gain, LogFindings
from coat_trainer.evaluation.held_out_totals import network_precision, sum_by_market
from coat_trainer.evaluation.page_scores import PageScores, page_performance, product_parts
from coat_trainer.evaluation.uplift import with_possible_yield
from coat_trainer.identification.examination import compare_earnings
from coat_trainer.identification.sensitivity import page_under_bias
from coat_trainer.network.national import is_harmed
from coat_trainer.runs.summary import HeldOutTotals
from coat_trainer.training.assessment import Assessment, HeldOut, table_warnings
from coat_trainer.training.market import TrainingInputs
from coat_trainer.training.pages.products import FittedPage
from coat_trainer.training.proposal import FinalTable

_IN_STEP = 0.95  # The correlation of two products' markups beyond which the log cannot tell their effects apart.
_NO_CHANGE = Estimate(estimate=0, low=0, high=0)


@dataclass(frozen=True)
class PageAssessment:
    """What the folds' tables earn on the pages that they were not learned from, as it bears on the final tables."""

    fitted: FittedPage
    held_out: Mapping[int, Floats]
    """Each trained product's markups under the tables learned without each offer's fold."""
    tables: Mapping[int, FinalTable]
    inputs: TrainingInputs
    """Any product's. They differ in nothing that is used here."""

    @cached_property
    def _has_live(self) -> bool:
        return any(market.to_beat for market in self.fitted.trained.values())

    @cached_property
    def _baseline(self) -> Floats:
        return self.fitted.today if self._has_live else self.fitted.page.logged

    @cached_property
    def _new(self) -> Floats:
        return self.fitted.markups(self.held_out, self._baseline)

    @cached_property
    def _final(self) -> Floats:
        return self.fitted.markups({place: table.markups for place, table in self.tables.items()}, self._baseline)

    @cached_property
    def _over_logged(self) -> tuple[list[Performance], PageScores]:
        return page_performance(self.fitted.page, self.fitted.markups(self.held_out, self.fitted.page.logged))

    @cached_property
    def _scores(self) -> PageScores:
        return (
            PageScores.against(self.fitted.page, self._new, self._baseline) if self._has_live else self._over_logged[1]
        )

    @cached_property
    def _changed(self) -> Floats:
        """Products x pages: 1 where the final table reprices the offer."""
        return np.asarray(np.nan_to_num(self._final - self._baseline) != 0, dtype=float)

    def _gain(self, place: int | None = None) -> Gain:
        if not self._changed.any():
            return Gain(_NO_CHANGE, _NO_CHANGE)
        is_judged = np.nan_to_num(self._new - self._baseline).any()
        return self._scores.gain(place) if is_judged else Gain()

    @cached_property
    def _bias(self) -> tuple[StatedBias | None, Floats]:
        return page_under_bias(self.fitted.page, self._new, self._baseline, self._gain(), self.inputs.decision)

    def of_product(self, place: int, log: LogFindings) -> Assessment:
        """One product's assessment. Its gains are the page's."""
        market, table, demand = self.fitted.markets[place], self.tables[place], self.fitted.page.demands[place]
        performance = with_possible_yield(self._over_logged[0][place], demand.data, table.markups)
        gain, own = self._gain(), None if self._has_live else self._over_logged[1].gain(place).money
        findings = Findings(
            market=market.offers.market,
            product=market.settings.product if len(self.tables) == 1 else "",
            gain=gain.deciding if performance.measure == "margin" else gain.relative,
            comparable=market.is_comparable,
            log=log,
            bias=self._bias[0],
            earnings=compare_earnings(market.log, market.offers, own, market.settings),
        )
        warnings = (*table_warnings(market, demand, table, performance), *self._warnings(place))
        live = self._live(place, performance) if self._has_live else None
        return Assessment(performance, live, HeldOut(performance, ()), findings, warnings, self._evidence(place))

    def _live(self, place: int, performance: Performance) -> LiveComparison:
        page, live, gain = self.fitted.page, self.fitted.markets[place].to_beat, self._gain()
        changed = float(np.average(self._changed[place], weights=page.weight * (page.offer[place] >= 0)))
        return LiveComparison(
            uplift=gain.relative,
            changed=changed,
            gain=gain.money if performance.measure == "margin" else None,
            against=live.content_hash if live and self._changed.any() else None,
            mean_markup=float(live.markups.mean()) if live and changed else None,
        )

    def _evidence(self, place: int) -> PageEvidence:
        page = self.fitted.page
        parts = product_parts(page, place, self._parts, self.tables)
        changed = float(np.average(self._changed.any(axis=0), weights=page.weight)) if self._has_live else None
        return PageEvidence(id=self._id, parts=parts, changed=changed)

    @cached_property
    def _parts(self) -> list[Gain]:
        return [self._gain(place) for place in range(len(self.fitted.products))]

    @cached_property
    def _id(self) -> str:
        facts = [
            (
                product.provenance.model_dump(mode="json"),
                product.inputs.live and product.inputs.live.content_hash(),
                [self.fitted.markets[place].rule(*rule).model_dump(mode="json") for rule in table.solution.table],
            )
            for place, table in self.tables.items()
            for product in [self.fitted.products[place]]
        ]
        return hashlib.sha256(json.dumps([self.fitted.markets[0].offers.market, facts]).encode()).hexdigest()[:32]

    def _warnings(self, place: int) -> Iterator[str]:
        page = self.fitted.page
        for other in np.flatnonzero(np.abs(page.effects.in_step[place]) > _IN_STEP).tolist():
            yield (
                f"The markups of {page.names[place]} and {page.names[other]} moved together, so the log says little "
                "about moving one without the other. An experiment on both varies them apart."
            )

    def network_totals(self) -> tuple[HeldOutTotals, ...]:
        """As `training.assessment.network_totals`, for the page's total."""
        page, inputs, trained = self.fitted.page, self.inputs, self.fitted.trained.values()
        if not (self._changed.any() and all(market.is_comparable for market in trained)):
            return ()
        names, member = page.members
        is_national = self.fitted.markets[0].offers.market == CATCH_ALL_MARKET
        among = np.array([not is_national or name in inputs.prices for name in names])[member]
        if not among.any():
            return ()
        if precision := network_precision(inputs.network_share, names):
            scores = PageScores.against(page, self._new, self._baseline, among, precision)
        else:
            scores = self._scores
        new, old = (page.expected_earnings(each).sum(axis=0) for each in (self._final, self._baseline))
        terms = {"expected_gain": new - old, "expected_baseline": old, "driver_loss": self._bias[1]}
        parts = {
            name: np.bincount(member, each.difference.values * among)
            for name, each in zip(page.names, scores.parts, strict=True)
        }
        must_move = any(not market.to_beat or bool(market.quota and market.quota.most) for market in trained)
        return tuple(
            each.model_copy(
                update={"parts": {name: float(sums[names.index(each.market)]) for name, sums in parts.items()}}
            )
            for each in sum_by_market(scores.total, terms, page.weight * among, page.groups, page.members)
            if not (is_national and is_harmed(each, inputs.decision, must_move=must_move))
        )
