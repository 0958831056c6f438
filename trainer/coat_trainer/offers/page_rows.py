"""The layout of a page as one row, and one product's offers among such rows.

A page's row has each product's parsed columns under a prefix. They are null if it was sold out or not shown. The
row's own columns are those of a single offer that stands for them all. So pages are weighted, sampled and dealt into
folds just as offers are, and the products of one page always stay together.
"""

from collections.abc import Collection

import polars as pl

from coat_store.text.values import value_key

BESIDE = "beside:"
"""The prefix, in one product's rows, of another's markup over that one's usual markup in the market."""
RIVAL = "rival:"
"""The prefix of another product's `accepted` and `usual`, if nobody buys both."""
_SEPARATOR = "\n"  # No product's key holds one.
_SHARED = ("turn", "original", "scale", "member", "weight")


def prefix_of(product: str) -> str:
    return value_key(product) + _SEPARATOR


def rows_of(product: str, rows: pl.DataFrame, exclusive: Collection[frozenset[str]] = ()) -> pl.DataFrame:
    """One product's offers among some pages. Rows that are offers already are returned as they are.

    Each gains `page_number`, the place of its page among `rows`; `cluster`, that page's group; and the `BESIDE` and
    `RIVAL` columns. `exclusive` is as in `Partition`.
    """
    suffix = _SEPARATOR + "usual"
    if not (keys := [name.removesuffix(suffix) for name in rows.columns if name.endswith(suffix)]):
        return rows
    prefix = prefix_of(product)
    own = {name.removeprefix(prefix): pl.col(name) for name in rows.columns if name.startswith(prefix)}
    own |= {name: pl.col(name) for name in _SHARED if name in rows}
    for key in sorted({*keys} - {value_key(product)}):
        own[BESIDE + key] = pl.col(key + _SEPARATOR + "markup") / pl.col(key + suffix)
        if {key, value_key(product)} in exclusive:
            own[RIVAL + key] = pl.struct(accepted=key + _SEPARATOR + "accepted", usual=key + suffix)
    return rows.select(**own, page_number=pl.int_range(pl.len()), cluster="group").drop_nulls("markup")


def shows(rows: pl.DataFrame, product: str) -> bool:
    """Whether any of these pages has an offer of the product."""
    return (column := prefix_of(product) + "markup") in rows and rows[column].count() > 0
