"""The outcome model of a product with rivals, which nobody buys together with it. It has the stages of a nested logit:

    p(x, a, q) = purchase(x, index(a, q), q) * choice(x, a, q)

a is its markup and q the rivals'. `purchase` is the probability of buying any of them, and `choice` that of choosing
this one. The choice turns steeply on the difference between the markups, and the purchase gently on their level. One
curve for both overstates what is gained by narrowing the difference.

A markup matters to the purchase in proportion to its product's share (Roy's identity). So the index adds up the
markups' distances from their usual ones, each times the mean share on the way. For a logit that is the inclusive value
exactly (Small and Rosen, 1981). The purchase model sees q itself only where the log shows that the index is not enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.demand.outcome_model import OutcomeModel
from coat_trainer.demand.training_data import Folds, TrainingData
from coat_trainer.offers.offers import MEMBER, MIN_OF_EACH_OUTCOME, Offers

_LEAST_SHARE = 1e-4  # Keeps the log odds finite.
_RIVAL_Z = 2.5  # Lower follows demand that is no nested logit sooner, and adds noise where it is one.


def choices(offers: Offers) -> Offers | None:
    """The offers to bookings that were shown a rival, and bought it or this product. None if they are too few."""
    if not (offers.page and offers.page.rivals):
        return None
    shown = [~np.isnan(each.values) for each in offers.page.beside if each.name in offers.page.rivals]
    chose = (offers.accepted | offers.page.lost) & np.any(shown, axis=0)
    beside = tuple(replace(each, is_alternative=each.name in offers.page.rivals) for each in offers.page.beside)
    offers = replace(offers, page=replace(offers.page, beside=beside))
    return offers.take(chose) if (chose & (offers.markup > 0)).sum() >= MIN_OF_EACH_OUTCOME else None


@dataclass(frozen=True)
class Choice:
    """One fold's model of the choice, and the price index that follows from it."""

    model: OutcomeModel
    columns: list[int]
    """The indices of the covariates that hold the rivals' markups."""
    sales: Floats
    dearness: Floats
    """This and `sales` are as in `Rival`."""
    member: int | None
    """The column of the market, where the offers are pooled."""
    usual: Floats
    """The product's usual markup, by the code of the market."""

    @classmethod
    def of(cls, model: OutcomeModel, offers: Offers, data: TrainingData) -> Self:
        assert offers.page is not None
        names, (markets, member) = [each.name for each in data.covariates], offers.members
        usual = np.ones(len(markets))
        usual[member] = offers.page.usual
        sales, dearness = np.array(list(offers.page.rivals.values())).T
        columns = [names.index(name) for name in offers.page.rivals]
        return cls(model, columns, sales, dearness, names.index(MEMBER) if MEMBER in names else None, usual)

    def at_usual(self, values: Floats) -> Floats:
        """The covariates with the rivals at their usual markups."""
        values = values.copy()
        values[:, self.columns] = _shown(values[:, self.columns])
        return values

    def share_and_index(self, values: Floats, markups: Floats) -> tuple[Floats, Floats]:
        """Each as rows x markups. The index is on the scale of the product's own markup."""
        rivals, at_usual = values[:, self.columns], self.at_usual(values)
        shown = ~np.isnan(rivals)
        usual = self.usual[
            np.zeros(len(values), dtype=int) if self.member is None else values[:, self.member].astype(int), None
        ]
        has_choice = shown.any(axis=1, keepdims=True)
        share, usual_share = (
            np.where(has_choice, self.model.predict(*each), 1) for each in ((values, markups), (at_usual, usual))
        )
        own = _mean_share(usual_share, share)
        parts = shown * self.sales * self.dearness / np.maximum(shown @ self.sales, 1)[:, None]
        theirs, their_weight = (each.sum(axis=1, keepdims=True) for each in (parts * np.nan_to_num(rivals), parts))
        rise = own * (markups - usual) + (1 - own) * (theirs - their_weight) * usual
        return share, usual + rise / (usual_share + (1 - usual_share) * their_weight)


def _mean_share(start: Floats, end: Floats) -> Floats:
    """The mean of a share on the way from one value to another, if its log odds move evenly."""
    start, end = (np.clip(each, _LEAST_SHARE, 1 - _LEAST_SHARE) for each in (start, end))
    lost = np.log((1 - start) / (1 - end))
    way = lost + np.log(end / start)
    is_near = np.abs(way) < _LEAST_SHARE
    return np.asarray(np.where(is_near, end, lost / np.where(is_near, 1, way)))


def purchases(
    offers: Offers, data: TrainingData, folds: Folds, choice: Sequence[Choice], sees_rivals: bool | None = None
) -> tuple[Offers, bool]:
    """The offers of the first stage, and whether they have the rivals' markups. Unless told, that is tested.

    Their markup is the out-of-fold index, and they are accepted if this product or a rival was bought.
    """
    assert offers.page is not None
    index, bought = np.empty(len(offers)), offers.accepted | offers.page.lost
    for fold, model in enumerate(choice):
        rows = np.flatnonzero(folds.fold == fold)
        index[rows] = model.share_and_index(data.values_of(rows), offers.markup[rows, None])[1][:, 0]
    if sees_rivals is None:
        sees_rivals = _adds_to_the_index(offers, bought, index / offers.page.usual, data.values[:, choice[0].columns])
    beside = tuple(
        replace(each, values=_shown(each.values)) if each.name in offers.page.rivals and not sees_rivals else each
        for each in offers.page.beside
    )
    page = replace(offers.page, beside=beside)
    return replace(offers, markup=index, accepted=bought, quantity=None, page=page), sees_rivals


def _adds_to_the_index(offers: Offers, bought: Bools, index: Floats, rivals: Floats) -> bool:
    """Whether a rival's markup predicts a purchase beside the index, by least squares within cells and markets."""
    keys = np.column_stack(
        [offers.aggregation().cell, offers.members[1], np.isnan(rivals) @ 2 ** np.arange(rivals.shape[1])]
    )
    cell = np.unique(np.ravel_multi_index(keys.T, keys.max(axis=0) + 1), return_inverse=True)[1]
    columns = (bought * 1.0, index, *np.nan_to_num(rivals).T)
    outcome, *prices = (each - (np.bincount(cell, each) / np.bincount(cell))[cell] for each in columns)
    design = np.column_stack(prices)
    inverse = np.linalg.pinv(design.T @ design, hermitian=True)
    slopes = inverse @ (design.T @ outcome)
    variance = offers.design_effect * np.square(outcome - design @ slopes).sum() / max(len(cell) - cell.max() - 1, 1)
    return bool((slopes**2 > _RIVAL_Z**2 * variance * inverse.diagonal())[1:].any())


def _shown(markups: Floats) -> Floats:
    """The usual markup for each that was shown."""
    return np.where(np.isnan(markups), np.nan, 1)


@dataclass(frozen=True)
class NestedModel:
    """The two stages as an `OutcomeModel`."""

    purchase: OutcomeModel
    choice: Choice
    sees_rivals: bool

    @property
    def name(self) -> str:
        return self.purchase.name

    def predict(self, values: Floats, markups: Floats) -> Floats:
        return self.with_index(values, markups)[0]

    def with_index(self, values: Floats, markups: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and the price index behind each."""
        share, index = self.choice.share_and_index(values, markups)
        seen = values if self.sees_rivals else self.choice.at_usual(values)
        return share * self.purchase.predict(seen, index), index


def nested(purchase: Sequence[OutcomeModel], choice: Sequence[Choice], *, sees_rivals: bool) -> list[OutcomeModel]:
    """Each fold's two stages as one model."""
    return [NestedModel(*stages, sees_rivals) for stages in zip(purchase, choice, strict=True)]
