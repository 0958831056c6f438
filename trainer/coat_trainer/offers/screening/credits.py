"""Credit rows: a sale's markup logged again with a minus sign, when the money is given back.

A discount is an offer, so some customers take it and some do not. Credits all have one outcome, and mirror the sales.
"""

from typing import NamedTuple

import numpy as np
import polars as pl

from coat_trainer.core.arrays import Bools
from coat_trainer.offers.screening.counts import Ladder
from coat_trainer.offers.unfolding import weights

_MIRRORED = 0.8  # Of credits. The sales of the others were made before the log begins.
# A list with -10 and 10 mirrors itself, but only its lowest prices, and with as many rows below zero as above.
_MIN_SPANNED, _MAX_UNDONE = 0.5, 0.6  # Of all sales, and of those in the credits' range.
_MAX_UNMATCHED = 0.3  # The same, if their details match no sale. Many negative amounts may mirror sales by chance.


class Netted(NamedTuple):
    """A market's rows, net of credits."""

    rows: pl.DataFrame
    """Without the credits, and with each sale that one undoes as a refusal."""
    credits: pl.DataFrame
    undone: float
    """The number of those sales."""


def net_credits(rows: pl.DataFrame, listed: frozenset[float], details: list[str]) -> Netted | None:
    """Net a market's credits against its sales. None if it has no credits. A markup in `listed` is a real price."""
    markup = rows["markup"].to_numpy()
    if markup.min() >= 0:
        return None
    ladder = Ladder.of(markup, rows)
    paid = ladder.take((ladder.amount > ladder.token) & (ladder.sales > 0))
    in_range = (-markup >= paid.amount.min(initial=np.inf)) & (-markup <= paid.amount.max(initial=0))
    if not (credit := in_range & ~np.isin(markup, list(listed))).any():
        return None
    credits = Ladder.of(-markup[credit], rows.filter(credit))
    _, in_credits, in_paid = np.intersect1d(credits.amount, paid.amount, return_indices=True)
    count, mirrored = credits.offers.sum(), np.minimum(credits.offers[in_credits], paid.sales[in_paid]).sum()
    spanned = paid.sales[(paid.amount >= credits.amount[0]) & (paid.amount <= credits.amount[-1])].sum()
    if not (
        credits.has_one_outcome
        and _MIRRORED * count <= mirrored <= _MAX_UNDONE * spanned
        and spanned >= _MIN_SPANNED * paid.sales.sum()
    ):
        return None
    netted = _undo_sales(rows, credit, details)
    return netted if count <= _MAX_UNMATCHED * spanned or netted.undone >= _MIRRORED * count else None


def _undo_sales(rows: pl.DataFrame, credit: Bools, details: list[str]) -> Netted:
    """Each credit undoes a sale of its amount and quantity: one of its group, or else one with the same `details`."""
    table = rows.with_columns(pl.col("^group$").replace("", None), open=weights(rows), amount=pl.col("markup").abs())
    credits, table = table.filter(credit), table.filter(~credit)
    same = ["amount", "quantity"] if credits["accepted"].all() else ["amount"]
    is_sale = pl.col("accepted") & (pl.col("markup") > 0)
    keys = [(["group", *same], False)] if "group" in table else []
    for key, blanks_match in (*keys, ([*details, *same], True)):
        credits, table = (
            _settle(credits, pl.lit(True), table.filter(is_sale), key, blanks_match),
            _settle(table, is_sale, credits, key, blanks_match),
        )
    # A row that counts several sales may lose only some, so every row is split in two and the empty parts dropped.
    undone = weights(table) - table["open"].to_numpy()
    table = table.with_row_index("row")
    refusals = table.with_columns(accepted=False, quantity=0.0, open=undone)
    parts = pl.concat([table, refusals]).filter(pl.col("open") > 0).sort("row", maintain_order=True)
    return Netted(parts.with_columns(weight="open").select(rows.columns), rows.filter(credit), float(undone.sum()))


def _settle(
    rows: pl.DataFrame, eligible: pl.Expr, others: pl.DataFrame, key: list[str], blanks_match: bool
) -> pl.DataFrame:
    """Reduce what is `open` in the eligible rows, earliest first, by what is open in the `others` with their key."""
    totals = others.group_by(key).agg(total=pl.col("open").sum())
    own = pl.col("open") * eligible
    settled = (pl.col("total").fill_null(0) - (own.cum_sum().over(key) - own)).clip(0, own)
    joined = rows.join(totals, on=key, how="left", nulls_equal=blanks_match, maintain_order="left")
    return joined.with_columns(pl.col("open") - settled).drop("total")
