"""One demand model for a whole network, fitted once for each fold to a sample of all its markets' offers.

It is the parametric model, with each markup as a share of its market's usual one, and two more covariates. One is the
market, whose effects are shrunk by the variance that the markets show. The other is the logarithm of that usual markup
(Mundlak, 1978): dear markets may be so because demand is strong there, and that must not pass for a response to price.
Attributes of a route, such as its length, are covariates like any other.
"""

from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coat_trainer.core.arrays import Floats
from coat_trainer.demand.nested import Choice, choices, nested, purchases
from coat_trainer.demand.outcome_model import OutcomeModel
from coat_trainer.demand.parametric.borrowing import Lender, Recoding, fit_folds, without_values
from coat_trainer.demand.parametric.model import ParametricModel
from coat_trainer.demand.training_data import Folds, TrainingData, usual_markup
from coat_trainer.offers.offers import MEMBER, Covariate, Offers

_NAMED_LENDERS = 8
_PRICE_LEVEL = "(usual markup)"


@dataclass(frozen=True)
class NetworkDemand:
    """A network's cross-fitted outcome models."""

    covariates: Sequence[Covariate]
    models: Sequence[ParametricModel]
    usual: Mapping[str, float]
    """The usual markup of each market that was in the sample, from the busiest."""
    sales: float
    """The effective sales in the sample."""
    choice: "NetworkDemand | None" = None
    """For a product with rivals, the models of the choice among them. `models` are then of the purchase of any."""
    sees_rivals: bool = False
    """As in `NestedModel`."""
    known: Collection[str] = ()
    """The markets that keep their own effects in pooled predictions. The others stand for new markets like them."""

    @classmethod
    def fit(cls, offers: Offers, history: Offers | None, half_life_weeks: float, threads: Executor) -> Self:
        """The models of pooled `offers`. `history` are other offers of the same markets, which lend a prior."""
        if (chosen := choices(offers)) is None:
            return cls._fit(offers, history, half_life_weeks, threads)
        choice, data = cls._fit(chosen, None, half_life_weeks, threads), TrainingData.of(offers, half_life_weeks)
        bought, sees_rivals = purchases(offers, data, Folds.of(offers), choice._choices(offers, data))
        return replace(
            cls._fit(bought, None, half_life_weeks, threads),
            sales=data.effective_sales,
            choice=choice,
            sees_rivals=sees_rivals,
        )

    def _choices(self, offers: Offers, data: TrainingData) -> list[Choice]:
        return [Choice.of(each, offers, data) for each in replace(self, known=offers.members[0])._pooled_models(data)]

    @classmethod
    def _fit(cls, offers: Offers, history: Offers | None, half_life_weeks: float, threads: Executor) -> Self:
        names, member = offers.members
        paid = offers.markup > 0
        usual = np.full(len(names), usual_markup(offers.markup))
        for code in np.unique(member[paid]):
            usual[code] = usual_markup(offers.markup[member == code])

        def relative(some: Offers) -> TrainingData:
            level = usual[some.members[1]]
            covariates = (*some.covariates, Covariate(_PRICE_LEVEL, np.log(level)))
            return TrainingData.of(replace(some, markup=some.markup / level, covariates=covariates), half_life_weeks)

        data = relative(offers)
        lender = replace(Lender.of_history(relative(history)), usual=1.0) if history else None
        # Not by group: the information is estimated from the first rows, which must reach the thin markets too.
        folds = replace(Folds.of(offers), order=np.random.default_rng(0).permutation(len(data)))
        models = fit_folds(data, folds, threads, lender)
        by_name = {
            names[code]: float(usual[code])
            for code in np.argsort(-np.bincount(member, minlength=len(names)), kind="stable")
        }
        return cls(without_values(data.covariates), models, by_name, data.effective_sales)

    def busiest(self, but: str) -> list[str]:
        """The first few of the markets that lend to the market `but`."""
        return [market for market in self.usual if market != but][:_NAMED_LENDERS]

    def models_of(
        self, offers: Offers, data: TrainingData, folds: Folds, threads: Executor
    ) -> tuple[Sequence[OutcomeModel], bool]:
        """The folds' models for a market's offers, or for the pooled ones, and whether they rest on the network's.

        A market departs from the network without its own effect, which it estimates again from its whole log.
        """
        if len(offers.members[0]) > 1:
            return self._pooled_models(data), True
        usual = self.usual.get(offers.market) or usual_markup(offers.markup)
        constants = {_PRICE_LEVEL: float(np.log(usual)), MEMBER: np.nan}
        lender = Lender(self.covariates, self.models, usual * self.models[0].design.usual, constants)
        models = fit_folds(data, folds, threads, lender)
        return models, models[0].design.borrowed is not None

    def sales_of(self, offers: Offers, markups: Floats) -> Floats:
        """The probability of a sale at each offer's entry of `markups`, in one of the markets that were sampled."""
        member = Covariate(MEMBER, np.zeros(len(offers)), (offers.market,))
        offers = replace(offers, covariates=(*offers.covariates, member))
        data = TrainingData.of(offers, np.inf)
        models: Sequence[OutcomeModel] = replace(self, known=[offers.market])._pooled_models(data)
        if self.choice and offers.page and offers.page.rivals:
            models = nested(models, self.choice._choices(offers, data), sees_rivals=self.sees_rivals)
        values = data.values_of(np.arange(len(data)))
        return np.asarray(np.mean([model.predict(values, markups[:, None])[:, 0] for model in models], axis=0))

    def _pooled_models(self, data: TrainingData) -> list["PooledModel"]:
        names = [covariate.name for covariate in data.covariates]
        markets = data.covariates[names.index(MEMBER)].labels or ()
        theirs = [
            replace(each, labels=tuple(name if name in self.known else "" for name in each.labels or ()))
            if each.name == MEMBER
            else each
            for each in self.covariates
        ]
        recoding, usual = Recoding.of(data.covariates, theirs, {}), np.array([self.usual[name] for name in markets])
        level = [each.name for each in theirs].index(_PRICE_LEVEL)
        return [PooledModel(model, recoding, names.index(MEMBER), level, usual) for model in self.models]


@dataclass(frozen=True)
class PooledModel:
    """An adapter from a network's model, which takes relative markups, to `OutcomeModel`."""

    model: ParametricModel
    recoding: Recoding
    member_column: int
    level_column: int
    usual: Floats
    """By the code of the market."""

    @property
    def name(self) -> str:
        return self.model.name

    def predict(self, values: Floats, markups: Floats) -> Floats:
        usual, recoded = self.usual[values[:, self.member_column].astype(int)], self.recoding(values)
        recoded[:, self.level_column] = np.log(usual)
        return self.model.predict(recoded, markups / usual[:, None])
