"""Applying a run's policies to a file of bookings."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from policy_store.bulk_matching import match_rows
from policy_store.errors import InputError
from policy_store.matching import Matcher
from policy_store.policy import CATCH_ALL_MARKET
from policy_store.values import value_key
from trainer.runs import ONLY_MARKET, Run
from trainer.tables.batch import Batch
from trainer.tables.reading import read_batches

_QUOTE = pl.Schema({"quoted_markup": pl.String(), "rule": pl.Int64(), "reason": pl.String()})


def price(run: Run, bookings: str | Path, out: str | Path) -> Counter[str]:
    """Write the bookings to `out` with `quoted_markup`, `rule` and `reason` added, and count them by reason."""
    out = Path(out)
    if out.suffix.lower() not in {".csv", ".parquet"} or out.is_dir():
        raise InputError(f"{out} is not a .csv or .parquet file. Give --out a file name that ends in one of them.")
    if not out.parent.is_dir():
        raise InputError(f"There is no folder {out.parent} to hold {out.name}. Create it, or change --out.")
    matchers = {value_key(policy.market): Matcher(policy) for policy in run.policies}
    reasons: Counter[str] = Counter()
    # Beside the destination, so that the finished file arrives by one rename.
    with TemporaryDirectory(dir=out.parent, prefix=".coat-") as scratch:
        parts: list[Path] = []
        for batch in read_batches(Path(bookings)):
            _check_columns(batch, run.market_column, out)
            quotes = _quote(batch, run.market_column, matchers)
            reasons.update(dict(quotes["reason"].value_counts().iter_rows()))
            parts.append(Path(scratch, f"{len(parts)}.part"))
            batch.rows.hstack(quotes).write_parquet(parts[-1], compression="lz4")
        priced, staged = pl.scan_parquet(parts, glob=False), Path(scratch, out.name)
        (priced.sink_csv if _is_csv(out) else priced.sink_parquet)(staged)
        staged.replace(out)
    return reasons


def _is_csv(file: Path) -> bool:
    return file.suffix.lower() == ".csv"


def _check_columns(batch: Batch, market_column: str | None, out: Path) -> None:
    if market_column:
        batch.require({market_column: "the market"})
    for name, dtype in batch.rows.schema.items():
        if name in _QUOTE:
            raise InputError(f'{batch.file} already has a column "{name}", which pricing adds. Rename or remove it.')
        if _is_csv(out) and (dtype.is_nested() or dtype in (pl.Binary, pl.Duration)):
            raise InputError(f'{batch.file}, column "{name}" holds {dtype}, which CSV cannot. Write a .parquet file.')


def _quote(batch: Batch, market_column: str | None, matchers: Mapping[str, Matcher]) -> pl.DataFrame:
    markets = batch.text(market_column) if market_column else pl.repeat(ONLY_MARKET, len(batch), eager=True)
    answering = {name: key if (key := value_key(name)) in matchers else CATCH_ALL_MARKET for name in markets.unique()}
    keys = markets.replace_strict(answering, return_dtype=pl.String)
    quotes = [
        _quote_market(batch.filter(keys == key), key, matchers.get(key)).with_columns(row=(keys == key).arg_true())
        for key in keys.unique().sort()
    ]
    return pl.concat(quotes).sort("row").drop("row")


def _quote_market(batch: Batch, market: str, matcher: Matcher | None) -> pl.DataFrame:
    if matcher is None:
        return _QUOTE.to_frame().clear(len(batch)).with_columns(reason=pl.lit("no_policy"))
    names = [feature.name for feature in matcher.features]
    batch.require(dict.fromkeys(names, "the rules"))
    quotes = match_rows(matcher, batch.rows.with_columns(batch.text(name) for name in names)).cast(_QUOTE)
    return quotes.with_columns(reason=pl.lit("default_market")) if market == CATCH_ALL_MARKET else quotes
