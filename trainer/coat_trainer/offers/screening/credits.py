"""Credit rows: a sale's markup logged again with a minus sign, when the money is given back.

A discount is an offer, so some customers take it and some do not. Credits all have one outcome, and mirror the sales.
"""

import numpy as np
import polars as pl

from coat_trainer.core.arrays import Bools
from coat_trainer.offers.screening.counts import Ladder, weights

ONE_OUTCOME = 0.98
"""Rows have one outcome if this share of them agree. Less would take in deep discounts."""
_MIRRORED = 0.8  # Of credits. The sales of the others were made before the log begins.
# A list with -10 and 10 mirrors itself, but only its lowest prices, and with as many rows below zero as above.
_MIN_SPANNED, _MAX_UNDONE = 0.5, 0.6  # Of all sales, and of those in the credits' range.


def find_credits(rows: pl.DataFrame, listed: frozenset[float]) -> Bools:
    """A mask of the credit rows. A markup in `listed` is a real price."""
    markup = rows["markup"].to_numpy()
    paid = markup[rows["accepted"].to_numpy() & (markup > 0)]
    credit = (-markup >= paid.min(initial=np.inf)) & (-markup <= paid.max(initial=0)) & ~np.isin(markup, list(listed))
    if not credit.any():
        return credit
    credits, sales = Ladder.of(-markup[credit], rows.filter(credit)), Ladder.of(markup, rows)
    _, in_credits, in_sales = np.intersect1d(credits.amount, sales.amount, return_indices=True)
    mirrored = np.minimum(credits.offers[in_credits], sales.sales[in_sales]).sum()
    spanned = sales.sales[(sales.amount >= credits.amount[0]) & (sales.amount <= credits.amount[-1])].sum()
    return credit & bool(
        max(credits.rate, 1 - credits.rate) >= ONE_OUTCOME
        and _MIRRORED * credits.offers.sum() <= mirrored <= _MAX_UNDONE * spanned
        and spanned >= _MIN_SPANNED * sales.sales[sales.amount > 0].sum()
    )


def undo_sales(rows: pl.DataFrame, credit: Bools, details: list[str]) -> tuple[pl.DataFrame, float]:
    """The rows without the credits, with each credited sale as a refusal, and the number of those sales.

    A credit undoes a sale of its amount and quantity: one of its group, or else one with the same `details`.
    """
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
    return parts.with_columns(weight="open").select(rows.columns), float(undone.sum())


def _settle(
    rows: pl.DataFrame, eligible: pl.Expr, others: pl.DataFrame, key: list[str], blanks_match: bool
) -> pl.DataFrame:
    """Reduce what is `open` in the eligible rows, earliest first, by what is open in the `others` with their key."""
    totals = others.group_by(key).agg(total=pl.col("open").sum())
    own = pl.col("open") * eligible
    settled = (pl.col("total").fill_null(0) - (own.cum_sum().over(key) - own)).clip(0, own)
    joined = rows.join(totals, on=key, how="left", nulls_equal=blanks_match, maintain_order="left")
    return joined.with_columns(pl.col("open") - settled).drop("total")
