"""Unfolding a log whose rows have weights into rows that all count alike, so that no later step needs the weights.

A row is repeated in proportion to its weight. What the copies are worth as evidence depends on what the weight is:

- A count. Every copy was really seen, so the copies are separate offers, as in the log before it was folded.
- A sampling weight. Only one was seen, so the copies form a group. It stays in one fold, and counts as one observation
  in a cluster-robust variance, which is then that of the Horvitz-Thompson (1952) estimator.
"""

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.policy.features import format_number
from coat_trainer.core.arrays import Bools, Floats, Ints

MAX_UNFOLDED_ROWS = 1_000_000
"""Of one market, or twice its rows if that is more. Beyond it, each unfolded row stands for several offers."""
_LIGHTEST = 0.01  # The share of an outcome's rows that may be too light for a copy each. One odd weight sets no scale.
_CHANCE_ROWS = 20  # Fewer counts may be alike, or share a factor, by chance.
_SPIKE, _SPIKE_SHARE = 10, 0.1  # Times the rows with one more or one less, and of all. Counts never crowd so.
_AGREEMENT = 0.9  # Of the weights of identical rows. Separate counts above 1 agree in about a third at most.
# The ratio of weights that marks a mistake. It is higher among few rows, where one may be most of the traffic.
_OUTLIER, _OUTLIER_AMONG_FEW, _FEW_ROWS = 100, 1000, 100


def unfold(rows: pl.DataFrame) -> pl.DataFrame:
    """One market's parsed rows without `weight`, repeated so that each stands for the same number of offers.

    That number is in `scale`. Rows that are copies of one sampled offer share an `original`. Rows without weights, and
    those already unfolded, are returned as they are.

    Raises:
        InputError: A few weights dwarf the rest, as an amount or an id typed in their column would.
    """
    if "weight" not in rows:
        return rows
    _refuse_outliers(rows)
    weight, sold, seen = rows["weight"].to_numpy(), rows["accepted"].to_numpy(), offers_seen(rows)
    lightest = min(np.quantile((weight / seen)[each], _LIGHTEST, method="lower") for each in _outcomes(sold))
    total = min(round(weight.sum() / lightest), max(MAX_UNFOLDED_ROWS, 2 * len(rows)))
    scale = weight.sum() / total
    copies = _rounded(weight / scale, sold, rows["markup"].to_numpy())
    row = np.repeat(np.arange(len(rows)), copies)
    originals = np.minimum(seen, copies)
    nth = np.arange(len(row)) - (copies.cumsum() - copies)[row]
    original = (originals.cumsum() - originals)[row] + nth * originals[row] // copies[row]
    return rows.drop("weight")[row].with_columns(original=original, scale=pl.lit(scale))


def weights(rows: pl.DataFrame) -> Floats:
    """The number of offers that each row stands for."""
    return rows["weight"].to_numpy() if "weight" in rows else np.ones(len(rows))


def offers_seen(rows: pl.DataFrame) -> Ints:
    """How many offers were really seen of those that each row stands for: its count, or 1 in a sample.

    A sample that was then folded has counts times a sampling weight, which shows as their common factor.
    """
    weight, sold, ones = weights(rows), rows["accepted"].to_numpy(), np.ones(len(rows), dtype=np.int64)
    if "weight" not in rows or (weight % 1).any():
        return ones
    counts = weight.astype(np.int64)
    for outcome in _outcomes(sold):
        if outcome.sum() >= _CHANCE_ROWS:
            counts[outcome] //= np.gcd.reduce(counts[outcome])
    by_design = (counts[sold] == 1).all() or any(_has_spike(counts[each]) for each in _outcomes(sold))
    return ones if by_design or _follow_from_the_row(rows, counts) else counts


def offers_per_row(unfolded: pl.DataFrame) -> float:
    """The number of offers that each of a market's unfolded rows stands for."""
    return float(unfolded["scale"][0]) if "scale" in unfolded else 1.0


def _outcomes(sold: Bools) -> list[Bools]:
    """Masks of the sales and of the refusals, if there are any."""
    return [mask for mask in (sold, ~sold) if mask.any()]


def _has_spike(counts: Ints) -> bool:
    """Whether many rows share a value above 1 and few have those beside it, as under one rate of sampling."""
    rows = dict(zip(*(each.tolist() for each in np.unique(counts, return_counts=True)), strict=True))
    return any(
        number >= _CHANCE_ROWS + _SPIKE * (rows.get(value - 1, 0) + rows.get(value + 1, 0))
        for value, number in rows.items()
        if value > 1 and number >= _SPIKE_SHARE * len(counts)
    )


def _follow_from_the_row(rows: pl.DataFrame, counts: Ints) -> bool:
    """Whether identical rows have equal weights, as where each segment was sampled at a rate of its own."""
    heavy = rows.filter(counts > 1)
    repeats = len(heavy) - heavy.drop("weight").n_unique()
    return repeats >= _CHANCE_ROWS and len(heavy) - heavy.n_unique() > _AGREEMENT * repeats


def _rounded(copies: Floats, sold: Bools, markup: Floats) -> Ints:
    """Whole numbers by systematic sampling (Madow, 1949), so each outcome's total at a markup stays within one."""
    order = np.lexsort((np.random.default_rng(0).permutation(len(copies)), markup, sold))
    whole = np.empty(len(copies), dtype=np.int64)
    whole[order] = np.diff(np.floor(copies[order].cumsum() + 0.5), prepend=0)
    return whole


def _refuse_outliers(rows: pl.DataFrame) -> None:
    """Refuse a row that outweighs by far both the heaviest of the other outcome and all but a few of its own."""
    weight, sold = rows["weight"].to_numpy(), rows["accepted"].to_numpy()
    top = int(weight.argmax())
    usual = max(weight[sold != sold[top]].max(initial=0), np.sort(weight)[-min(_CHANCE_ROWS, len(rows) // 2 + 1)])
    if weight[top] > (_OUTLIER if len(rows) >= _FEW_ROWS else _OUTLIER_AMONG_FEW) * usual:
        raise InputError(
            f"A {'sale' if sold[top] else 'refusal'} at the markup {format_number(rows['markup'][top])} has the weight "
            f"{weight[top]:.15g}, where nearly all are at most {usual:.15g}. That row would decide the prices. "
            "Correct its weight, or remove it."
        )
