"""The markups that a policy would have quoted for the bookings in a log."""

import polars as pl

from coat_store.errors import InputError
from coat_store.policy.bulk_matching import match_rows
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_trainer.offers.reading.batch_parser import covariate_column


def quote_rows(policy: Policy, rows: pl.DataFrame) -> pl.DataFrame:
    """Apply a policy to one market's parsed rows. Returns `quoted_markup` (a float), `rule` and `reason` for each."""
    matcher = Matcher(policy)
    if missing := [name for name in matcher.names if covariate_column(name) not in rows]:
        raise InputError(f'The rules test "{missing[0]}", which the config does not read. Add it to [features].')
    quotes = match_rows(matcher, rows.with_columns(rows[covariate_column(name)].alias(name) for name in matcher.names))
    return quotes.cast({"quoted_markup": pl.Float64})
