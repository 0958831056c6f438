"""The doubly robust score of a page's tables: the sum of its products' scores, each beside the others' new markups.

    score_i = sum_k margin_k(pi) * (mu_k(x_i, pi) + gamma_ik * (n_ik - mu_k(x_i, a_i)))

pi and a_i hold the markups of all the products. `page_weights` gives gamma, which answers to all of them too. So a
sale that one product takes from another is subtracted, even where the outcome model has missed the effect.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from coat_store.policy.evidence import Performance, ProductPart
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.decision.findings import Gain
from coat_trainer.demand.page import Page
from coat_trainer.demand.propensity import merge_small
from coat_trainer.evaluation.balancing_weights import positions
from coat_trainer.evaluation.doubly_robust import (
    Beside,
    PairedScores,
    PolicyScores,
    Scores,
    score_difference,
    score_markups,
)
from coat_trainer.evaluation.held_out_totals import over_logged
from coat_trainer.evaluation.page_weights import Markups
from coat_trainer.evaluation.uplift import (
    MAX_ELASTICITY_ERROR,
    MAX_UNSUPPORTED,
    estimate_performance,
    estimate_ratio,
)

_OWN_ELASTICITY_DOUBT = 0.67  # The standard deviation that `balancing_weights` allows for the error in an elasticity.


@dataclass(frozen=True)
class PageScores:
    """Each product's scores for one set of tables against another, with an entry for every page."""

    page: Page
    parts: Sequence[PairedScores]

    @classmethod
    def against(
        cls, page: Page, new: Floats, old: Floats, among: Bools | None = None, precision: float | None = None
    ) -> Self:
        """The markups `new` against `old`, on the pages `among`. `precision` is as in `Demand.network_precision`."""
        parts, beyond = [], np.array([page.beyond(each) for each in (new, old)])
        for product, (demand, pages) in enumerate(zip(page.demands, page.pages, strict=True)):
            own, nothing = None if among is None else among[pages], Scores(np.zeros(len(pages)))
            if own is not None and not own.any():
                parts.append(PairedScores(nothing, nothing, 0.0))
                continue
            demand, beside = replace(demand, network_precision=precision), _beside(page, product, [new, old], beyond)
            parts.append(score_difference(demand, new[product, pages], old[product, pages], own, beside))
        return cls._by_page(page, parts)

    @classmethod
    def over_logged(cls, page: Page, policies: Sequence[PolicyScores]) -> Self:
        return cls._by_page(page, list(map(over_logged, page.demands, policies)))

    @classmethod
    def _by_page(cls, page: Page, parts: Sequence[PairedScores]) -> Self:
        def moved(product: int, scores: Scores) -> Scores:
            values, effect = np.zeros(len(page)), page.demands[product].data.design_effect
            values[page.pages[product]] = effect * scores.values
            errors = effect**2 * scores.unseen_variance, effect * scores.bias_error, effect * scores.bias_bound
            return Scores(values, *errors)

        return cls(
            page,
            [
                PairedScores(moved(product, each.difference), moved(product, each.baseline), each.unsupported)
                for product, each in enumerate(parts)
            ],
        )

    @cached_property
    def total(self) -> PairedScores:
        difference, baseline = (
            _sum([each.difference for each in self.parts]),
            _sum([each.baseline for each in self.parts]),
        )
        return PairedScores(difference, baseline, max(each.unsupported for each in self.parts))

    def gain(self, product: int | None = None) -> Gain:
        """The page's gain, or one product's part of it. In money, it is per page."""
        page, scores = self.page, self.total if product is None else self.parts[product]
        varies = any(demand.overlap.elasticity_error <= MAX_ELASTICITY_ERROR for demand in page.demands)
        if self.total.unsupported > MAX_UNSUPPORTED or not varies:
            return Gain()
        if relative := estimate_ratio(scores.difference, scores.baseline, page.groups):
            per_page = scores.baseline.values.sum() / page.weight.sum()
            return Gain(relative, relative.divided(1 / per_page))
        return Gain(None, estimate_ratio(scores.difference, Scores(page.weight), page.groups))


def _sum(scores: Sequence[Scores]) -> Scores:
    """Each product has a model of its own, so their biases are taken to be independent."""
    return Scores(
        np.sum([each.values for each in scores], axis=0),
        sum(each.unseen_variance for each in scores),
        float(np.linalg.norm([each.bias_error for each in scores])),
        sum(each.bias_bound for each in scores),
    )


def _beside(page: Page, product: int, policies: Sequence[Floats], beyond: Floats) -> Beside:
    """The other products' markups under each policy, on one product's offers.

    The log may not rule out a cross effect that the models leave out. The weights allow for one of that size.
    """
    pages, effects, others = page.pages[product], page.effects, []
    key = page.demands[product].propensity.stratum
    for other, demand in enumerate(page.demands):
        offer = page.offer[other, pages]
        if other == product or not (shown := offer >= 0).any():
            continue
        propensity = demand.propensity
        markups = np.nan_to_num([each[other, pages] for each in (page.logged, *policies)])
        offered, *targets = positions(markups, propensity.usual)
        logged = (
            np.full(len(pages), np.nan)
            if propensity.logged is None
            else np.where(shown, propensity.logged[offer], np.nan)
        )
        size = np.hypot(effects.elasticity[product, other], effects.error[product, other] / 2)
        doubt = 1.0 if page.responds[product, other] else min(size / _OWN_ELASTICITY_DOUBT, 1.0)
        others.append(Markups(shown, offered, np.array(targets), logged, doubt))
        stratum = np.where(shown, propensity.stratum[offer] + 1, 0)
        key = np.unique(key * (stratum.max() + 1) + stratum, return_inverse=True)[1]
    return Beside(
        [page.beside(product, each) for each in policies],
        beyond[:, product, pages],
        others,
        merge_small(np.bincount(key) * 1.0)[key],
    )


def page_performance(page: Page, markups: Floats) -> tuple[list[Performance], PageScores]:
    """Each product's conversion and yield under the `markups`, with the page's gain over the logged prices."""
    beyond = page.beyond(markups)[None]
    policies = [
        score_markups(demand, markups[product, pages], _beside(page, product, [markups], beyond))
        for product, (demand, pages) in enumerate(zip(page.demands, page.pages, strict=True))
    ]
    scores = PageScores.over_logged(page, policies)
    gain, has_cost = scores.gain(), any(demand.data.cost is not None for demand in page.demands)
    own = [estimate_performance(demand, policy, None) for demand, policy in zip(page.demands, policies, strict=True)]
    shown = (page.offer >= 0) @ page.weight / page.weight.sum()
    excess = page.excess(shown * np.array([each.conversion.estimate if each.conversion else 0 for each in own]))
    total = {"uplift": gain.relative, "gain": gain.money, "measure": "margin" if has_cost else "revenue"}
    total |= {"revenue_uplift": None, "revenue_gain": None}
    return [
        each.model_copy(update=total | {"conversion": each.conversion and each.conversion.divided(over)})
        for each, over in zip(own, excess.tolist(), strict=True)
    ], scores


def product_parts(page: Page, product: int, gains: Sequence[Gain], judged: Collection[int]) -> tuple[ProductPart, ...]:
    """Each product's part of the gain, with the share of one `product`'s lost buyers who go to it.

    No more buyers can go to its rivals than leave it.
    """
    ratios, is_rival = page.effects.diversion[:, product], page.effects.exclusive[:, product]
    diversion = np.where(is_rival, ratios.clip(0) / max(ratios[is_rival].clip(0).sum(), 1), ratios).round(4)
    return tuple(
        ProductPart(
            product=name,
            trained=other in judged,
            uplift=gain.relative,
            gain=gain.money,
            diversion=diversion[other] if page.responds[other, product] else None,
        )
        for other, (name, gain) in enumerate(zip(page.names, gains, strict=True))
    )
