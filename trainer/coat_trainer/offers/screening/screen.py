"""Leaving out of a split log the rows that are no offers, and telling the user of them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import polars as pl

from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.parsing.batch_parser import covariate_column
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.screening.bursts import Requests, find_bursts, may_hold_burst, sample_rows
from coat_trainer.offers.screening.counts import observations, weights
from coat_trainer.offers.screening.credits import find_credits, undo_sales
from coat_trainer.offers.screening.placeholders import Suspect, convict, find_suspects

_MIN_ROWS = 20  # A smaller market shows no prices for a row to stand apart from.
_NAMED = 3  # The markets or amounts that a message names.
_IF_REAL = "If that is a real price, list it in prices.grid."
_CREDITS = (
    "Left out {rows} as credits, in {markets}: their negative markups mirror sales. "
    "The {undone} that they were matched with count as refusals, as refunded sales do."
)
_PLACEHOLDERS = (
    'Left out {rows} as placeholders for "not offered", in {markets}: nothing or next to nothing sold at {amounts}, '
    f"which stands apart from the real prices. {_IF_REAL}"
)
_GIFTS = (
    "Left out {rows} as gifts or credits, in {markets}: nearly all say accepted at {amounts}, far more than demand at "
    f"the real prices explains. {_IF_REAL}"
)
_BURSTS = (
    "Left out {rows} as a robot's burst, in {markets}: the same request recurs far more often than others, and nearly "
    "always with one outcome. Most are at {amounts}. If they are real shoppers, add a column that marks them to "
    "demand.context."
)
_DOUBTS = (
    "{rows} in {markets} may be a robot's burst, and most are at {amounts}. They may also be real shoppers, so they "
    "stay in, and no table that rests on them is recommended. Remove them, or add a column that marks them to "
    "demand.context."
)


class _Findings:
    """The rows of each kind, by market and by amount. A kind is the template of its message."""

    def __init__(self) -> None:
        self._markets: dict[str, Counter[str]] = defaultdict(Counter)
        self._amounts: dict[str, Counter[str]] = defaultdict(Counter)
        self.undone = 0.0

    def add(self, kind: str, market: str, rows: pl.DataFrame, amount: str | None = None) -> None:
        """Record the rows, under `amount` or else their commonest markup."""
        if len(rows):
            self._markets[kind][market] += len(rows)
            self._amounts[kind][amount or f"a markup of {rows['markup'].mode().min():g}"] += len(rows)

    def notes(self) -> Iterator[str]:
        """A message for each kind that was found."""
        for kind, markets in self._markets.items():
            rows, undone = _counted(markets.total(), "row"), _counted(round(self.undone), "sale")
            yield kind.format(rows=rows, markets=_listed(markets), amounts=_listed(self._amounts[kind]), undone=undone)


def screen(partitions: Sequence[Partition], config_of: Callable[[str], Config]) -> list[str]:
    """Rewrite the partitions without the rows that are no offers, and return the messages for the user.

    One market is in memory at a time. It is read once, and again only if something in it is suspect.
    """
    findings, suspects, crowded = _Findings(), {}, set()
    for partition in partitions:
        rows, config, market = partition.read(), config_of(partition.market), partition.market
        if weights(rows).sum() < _MIN_ROWS:
            continue
        listed = frozenset({*partition.quoted_markups, *map(float, config.prices.grid or ())})
        if (credit := find_credits(rows, listed)).any():
            findings.add(_CREDITS, market, rows.filter(credit))
            rows, undone = undo_sales(rows, credit, _detail_columns(rows, config))
            findings.undone += undone
            partition.rewrite(rows)
        suspects[market] = find_suspects(rows, listed, has_price=config.columns.price is not None)
        if may_hold_burst(_requests(rows[sample_rows(len(rows))], config)):
            crowded.add(market)
    convicted = convict(suspects)
    for partition in partitions:
        if convicted.get(market := partition.market) or market in crowded:
            rows = partition.read()
            kept = _without_placeholders(rows, convicted[market], market, findings)
            kept = _without_bursts(kept, config_of(market), market, findings)
            if len(kept) < len(rows):
                partition.rewrite(kept)
    return list(findings.notes())


def _without_placeholders(
    rows: pl.DataFrame, convicted: Sequence[Suspect], market: str, findings: _Findings
) -> pl.DataFrame:
    for each in convicted:
        covered = each.covers(rows)
        findings.add(_GIFTS if each.is_gift else _PLACEHOLDERS, market, rows.filter(covered), each.name)
        rows = rows.filter(~covered)
    return rows


def _without_bursts(rows: pl.DataFrame, config: Config, market: str, findings: _Findings) -> pl.DataFrame:
    bursts = find_bursts(_requests(rows, config))
    findings.add(_BURSTS, market, rows.filter(bursts.certain))
    findings.add(_DOUBTS, market, rows.filter(bursts.doubtful))
    return rows.filter(~bursts.certain)


def _detail_columns(rows: pl.DataFrame, config: Config) -> list[str]:
    """The parsed columns that describe a booking."""
    return [*map(covariate_column, (*config.features, *config.demand.context)), *({"fare"} & set(rows.columns))]


def _requests(rows: pl.DataFrame, config: Config) -> Requests:
    details, is_category = [], []
    context = set(map(covariate_column, config.demand.context))
    for cells in rows.select(_detail_columns(rows, config)):
        if cells.name in context and (numbers := cells.cast(pl.Float64, strict=False)).count() > len(cells) / 2:
            cells = numbers
        is_category.append(cells.dtype == pl.String)
        details.append(_codes(cells) if is_category[-1] else cells.to_numpy())
    sold = rows["accepted"].to_numpy()
    return Requests(
        details=details,
        is_category=is_category,
        markup=rows["markup"].to_numpy(),
        sold=sold,
        seen=observations(weights(rows), sold),
        day=rows["day"].to_numpy() if "day" in rows else None,
        group=np.where(rows["group"].fill_null("") == "", np.nan, _codes(rows["group"])) if "group" in rows else None,
    )


def _codes(cells: pl.Series) -> Floats:
    return cells.hash().to_numpy().astype(float)


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _listed(counts: Counter[str]) -> str:
    """The commonest names, each with its rows if there are several."""
    if len(counts) == 1:
        return next(iter(counts))
    named = ", ".join(f"{name} ({rows:,})" for name, rows in counts.most_common(_NAMED))
    return f"{named} and {len(counts) - _NAMED:,} more" if len(counts) > _NAMED else named
