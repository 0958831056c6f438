"""What a policy would have quoted to the bookings of a log."""

import polars as pl

from policy_store.bulk_matching import match_rows
from policy_store.errors import InputError
from policy_store.matching import Matcher
from policy_store.policy import Policy
from trainer.offers.parsing import covariate_column


def quote_rows(policy: Policy, rows: pl.DataFrame) -> pl.DataFrame:
    """`quoted_markup` as a float, `rule` and `reason` for each of one market's parsed rows."""
    matcher = Matcher(policy)
    if missing := [name for name in matcher.names if covariate_column(name) not in rows]:
        raise InputError(f'The rules test "{missing[0]}", which the config does not read. Add it to [features].')
    quotes = match_rows(matcher, rows.with_columns(rows[covariate_column(name)].alias(name) for name in matcher.names))
    return quotes.cast({"quoted_markup": pl.Float64})
