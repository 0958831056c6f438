"""Which rule of a policy answers each of many bookings."""

import polars as pl

from policy_store.features import Feature
from policy_store.matching import Match, Matcher

ANSWERS = pl.Schema({"quoted_markup": pl.String(), "rule": pl.Int64(), "reason": pl.String()})


def match_rows(matcher: Matcher, bookings: pl.DataFrame) -> pl.DataFrame:
    """`quoted_markup`, `rule` and `reason` for each booking, in order. Needs a column for each of `matcher.features`.

    The single-quote code is asked once for each distinct value and each distinct cell, so the two cannot disagree.
    """
    if not matcher.features:
        return _answers(matcher, [matcher.match_levels([])]).select(pl.all().gather([0] * bookings.height))
    # Named by position, since a feature may itself be called "rule" or "reason".
    levels = pl.DataFrame(
        {
            str(axis): _levels(feature, bookings.get_column(feature.name))
            for axis, feature in enumerate(matcher.features)
        }
    )
    cells = levels.unique()
    return _look_up(levels, cells, _answers(matcher, [matcher.match_levels(cell) for cell in cells.iter_rows()]))


def _levels(feature: Feature, column: pl.Series) -> pl.Series:
    values = column.to_frame("value")
    distinct = values.unique()
    levels = pl.Series("level", [feature.level(value) for value in distinct.to_series()], pl.Int16)
    return _look_up(values, distinct, levels.to_frame()).to_series()


def _answers(matcher: Matcher, matches: list[Match]) -> pl.DataFrame:
    rows = [(str(matcher.markups[match.rule]), match.rule, match.reason) for match in matches]
    return pl.DataFrame(rows, ANSWERS, orient="row")


def _look_up(rows: pl.DataFrame, keys: pl.DataFrame, results: pl.DataFrame) -> pl.DataFrame:
    """For each of `rows`, the row of `results` that stands beside the equal row of `keys`."""
    joined = rows.join(keys.hstack(results), on=rows.columns, how="left", nulls_equal=True, maintain_order="left")
    return joined.select(results.columns)
