"""Placeholders and gifts: amounts that stand in a log's price column, though nobody was asked to pay them.

Such an amount stands apart from the market's prices, and its outcome is foregone. Neither sign is enough alone: a dear
price may never sell, and zero may be a price under test.

    Apart                               Foregone
    far above the other prices          never sold
    all nines, among the other prices   never sold, though the prices about it sell
    nothing, a token or less            never sold, though dearer offers sell; or taken far more often than the
                                        demand curve of the real prices allows
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from coat_store.policy.features import format_number
from coat_trainer.core.arrays import Bools, Floats
from coat_trainer.offers.screening.counts import ONE_OUTCOME, Ladder, shortfall

_NINES = [round(10.0**digits - less, 3) for digits in range(3, 13) for less in (1, 0.1, 0.01, 0.001)]
_CODES = [-1, 0.001, 0.01, 0.1, 1, *(-nines for nines in (99, *_NINES))]  # Low amounts that nobody tests as prices.
_FAR = 4  # The ratio to the next lower markup. A smaller one would take in dear prices that were really tried.
_FAR_NINES = 2.1  # The same for all nines. It leaves 999 as the next price after 499.
_FEW_AMOUNTS = 5  # More low amounts than this are differences between fares, or credits, and no list of prices.
_NEAREST, _NEXT = 0.2, 0.4  # The shares of the real offers that show demand beside an amount, and beyond those.
# A placeholder's rows may say "sold" by mistake: all nines at this share of the market's rate, and a low amount at that
# share of the cheapest prices' rate. Any other amount that has sold is a price.
_STRAY_NINES, _STRAY_LOW = 0.02, 0.2
# A gift is taken by this share at least, while the cheapest real prices are taken by that share at most. Where nearly
# all buy anyway, a gift cannot be told from a low price.
_NEARLY_ALL, _NOT_ALL = 0.85, 0.75
_FEWER_REFUSALS = 2 / 3  # Of those that the curve predicts for a gift's amount. It allows for the curve's error.
_LIKELY, _CERTAIN = -np.log(0.05), -np.log(1e-4)  # Evidence, as `shortfall` gives it.


@dataclass(frozen=True)
class Suspect:
    """Amounts that stand apart from their market's prices, with what became of the offers at them."""

    column: str
    """`markup`, or `price`."""
    rungs: Ladder
    evidence: float
    """That the outcome is not chance. It is infinite where the amount speaks for itself."""
    stray_rate: float = 0
    """The share of the offers that may have sold, if it is a placeholder."""
    is_gift: bool = False

    @property
    def name(self) -> str:
        """The amounts, as a message gives them."""
        low, high = map(format_number, self.rungs.amount[[0, -1]])
        return f"a {self.column} of {low}" if low == high else f"{self.column}s from {low} to {high}"

    @property
    def key(self) -> tuple[str, bool]:
        """What the suspects of several markets share if their evidence adds up."""
        return self.name, np.isinf(self.evidence)

    def covers(self, rows: pl.DataFrame) -> Bools:
        """A mask of the rows at these amounts."""
        return np.isin(_amounts(rows, self.column), self.rungs.amount)


def find_suspects(rows: pl.DataFrame, listed: frozenset[float], *, has_price: bool) -> list[Suspect]:
    """One market's suspects, for `convict` to judge. A markup in `listed` is a real price."""
    ladder = Ladder.of(_amounts(rows, "markup"), rows)
    if np.isinf(ladder.middle):
        return []
    unlisted = ~np.isin(ladder.amount, list(listed))
    low, nines = ladder.amount <= ladder.token, np.isin(ladder.amount, _NINES)
    suspects = [each for each in _far(ladder) if listed.isdisjoint(each.rungs.amount)]
    far = np.isin(ladder.amount, np.concatenate([[], *(each.rungs.amount for each in suspects)]))
    real = ladder.take(~low & ~far & ~(nines & (ladder.sales == 0)))
    if real.rate >= ONE_OUTCOME:  # No prices are left to stand apart from, as when only sales are in cents.
        return suspects
    suspects += _nines("markup", ladder.take(nines & unlisted & ~far), real)
    suspects += _low("markup", ladder.take(low & unlisted), real)
    if has_price:  # A placeholder in the price leaves another markup for each fare.
        rows = rows.filter(~pl.col("markup").is_in(list(listed)))
        prices = Ladder.of(_amounts(rows, "price"), rows)
        nines = np.isin(prices.amount, _NINES)
        suspects += _nines("price", prices.take(nines), prices.take(~nines))
        suspects += _low("price", prices.take(prices.amount <= ladder.token), real)
    return suspects


def convict(suspects: Mapping[str, Collection[Suspect]]) -> dict[str, list[Suspect]]:
    """Those of each market's suspects that are no prices.

    One system writes the whole log, so a thin market's suspect is judged with the same amount in the other markets.
    """
    alike: dict[tuple[str, bool], list[Suspect]] = defaultdict(list)
    for each in (each for own in suspects.values() for each in own):
        alike[each.key].append(each)
    unsold = {key for key, all_ in alike.items() if _unsold(all_) and sum(each.evidence for each in all_) >= _LIKELY}
    return {
        market: [
            each
            for each in own
            if each.is_gift or (_unsold([each]) and (each.key in unsold or _CERTAIN <= each.evidence < np.inf))
        ]
        for market, own in suspects.items()
    }


def _unsold(suspects: Iterable[Suspect]) -> bool:
    return bool(sum(each.rungs.sales.sum() - each.stray_rate * each.rungs.offers.sum() for each in suspects) <= 0)


def _amounts(rows: pl.DataFrame, column: str) -> Floats:
    return (rows["markup"] if column == "markup" else (rows["markup"] + rows["fare"]).round(3)).to_numpy()


def _far(ladder: Ladder) -> Iterator[Suspect]:
    """Each run of markups that a wide gap parts from the prices below it."""
    upper = ladder.take(ladder.amount >= ladder.middle)
    nines = np.isin(upper.amount, _NINES)
    starts = 1 + np.flatnonzero(upper.amount[1:] >= np.where(nines[1:], _FAR_NINES, _FAR) * upper.amount[:-1])
    for start, end in zip(starts, [*starts[1:], None], strict=False):
        stray_rate = _STRAY_NINES * ladder.rate if nines[start:end].all() else 0
        yield Suspect("markup", upper.take(slice(start, end)), np.inf, stray_rate)


def _nines(column: str, nines: Ladder, real: Ladder) -> Iterator[Suspect]:
    """Each amount of all nines, with the evidence that it should have sold.

    As the top of a list of prices that end in 9, it may be too dear for anyone, and there is none.
    """
    for rung in _rungs(nines):
        dearer = real.take(real.amount > rung.amount[0])
        if dearer.sales.any():
            rate = dearer.head(_NEXT).seen_rate
        else:
            ends_in_nine = np.array([format_number(amount).endswith("9") for amount in real.amount], dtype=bool)
            rate = real.seen_rate if real.offers[ends_in_nine].sum() < real.offers.sum() / 2 else 0
        # Half the rate, since other bookings may have been offered those prices.
        yield Suspect(column, rung, float(shortfall(rung.seen_sales[0], rung.seen[0], rate / 2)))


def _low(column: str, low: Ladder, real: Ladder) -> Iterator[Suspect]:
    """Each amount of a token or less. Many amounts with one outcome, or many negative ones, are one suspect."""
    for inside in (low.amount < 0, low.amount < np.inf):
        if inside.sum() > _FEW_AMOUNTS and (block := low.take(inside)).has_one_outcome:
            yield _judged(column, block, real, _CERTAIN, ONE_OUTCOME)
            yield from _low(column, low.take(~inside), real)
            return
    is_list = len(low.amount) <= _FEW_AMOUNTS
    chance = 0 if is_list else _CERTAIN + np.log(len(low.amount))  # Of many amounts, some have one outcome by chance.
    # Where discounts are really offered, zero is one price among others, and real customers favour it.
    has_discounts = ((low.amount < 0) & (low.sales > 0) & (low.sales < ONE_OUTCOME * low.offers)).any()
    for rung in _rungs(low.take(low.seen > chance)):
        found = _judged(column, rung, real, chance, _NEARLY_ALL if is_list and not has_discounts else ONE_OUTCOME)
        yield replace(found, evidence=np.inf) if is_list and rung.amount[0] in _CODES else found


def _judged(column: str, rungs: Ladder, real: Ladder, chance: float, nearly_all: float) -> Suspect:
    """Test low amounts' rate of sale against the cheapest real prices'. `chance` is taken off the evidence."""
    cheapest = real.head(_NEAREST)
    seen, sales = rungs.seen.sum(), rungs.seen_sales.sum()
    # Two more sales allow for the error of a rate in a thin market.
    rate_at_most = (cheapest.seen_sales.sum() + 2) / (cheapest.seen.sum() + 2)
    surplus = float(shortfall(seen - sales, seen, 1 - rate_at_most) - chance)
    if rungs.rate >= nearly_all and cheapest.rate <= _NOT_ALL and surplus >= _LIKELY:
        amount = rungs.amount[0] if len(rungs.amount) == 1 else 0
        if 1 - rungs.rate < _FEWER_REFUSALS * _refusal_rate(real, amount):
            return Suspect(column, rungs, surplus, is_gift=True)
    evidence = max(float(shortfall(sales, seen, cheapest.seen_rate) - chance), 0)
    return Suspect(column, rungs, evidence, _STRAY_LOW * cheapest.rate)


def _refusal_rate(real: Ladder, markup: float) -> float:
    """The share that would refuse a low markup, on the logistic curve through the cheapest real prices and the next."""
    cheapest = real.head(_NEAREST)
    beyond = real.take(slice(len(cheapest.amount), None)).head(_NEXT)
    if not len(beyond.amount):
        return 1 - cheapest.rate
    (near, near_odds), (far, far_odds) = (
        (np.average(each.amount, weights=each.offers), (each.sales.sum() + 1) / ((each.offers - each.sales).sum() + 1))
        for each in (cheapest, beyond)
    )
    slope = min(np.log(far_odds / near_odds) / (far - near), 0)
    return float(np.exp(-np.logaddexp(0, np.log(near_odds) + slope * (markup - near))))


def _rungs(ladder: Ladder) -> Iterator[Ladder]:
    return (ladder.take(slice(index, index + 1)) for index in range(len(ladder.amount)))
