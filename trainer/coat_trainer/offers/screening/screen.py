"""Leaving out of a split log the rows that are no offers, and telling the user of them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

import polars as pl

from coat_store.policy.features import format_number
from coat_trainer.config.config import Config
from coat_trainer.core.names import first_few
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.screening.bursts import find_bursts, may_hold_burst
from coat_trainer.offers.screening.counts import Ladder
from coat_trainer.offers.screening.credits import net_credits
from coat_trainer.offers.screening.placeholders import convict, find_suspects
from coat_trainer.offers.screening.requests import Requests, detail_columns
from coat_trainer.offers.unfolding import weights
from coat_trainer.parsing.validation_report import counted

_MIN_OFFERS = 50  # A smaller market shows no prices for a row to stand apart from.
_NAMED = 3  # The markets or amounts that a message names.
_IF_REAL = "If that is a real price, list it in prices.grid."
_IF_SHOPPERS = "If they are real shoppers, add a column that marks them to demand.context."
_CREDITS = (
    "Left out {rows} as credits, in {markets}: their negative markups mirror sales. "
    "A sale that a credit undoes counts as a refusal, as a refunded one does. Found: {undone}."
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
    "Left out {rows} as a robot's burst, in {markets}: the same request recurs far more often than others, most often "
    f"at {{amounts}}, and nearly always with one outcome. A few real offers that match it go too. {_IF_SHOPPERS}"
)
_DOUBTS = (
    "Left out {rows} that may be a robot's burst, in {markets}: the same request recurs far more often than others, "
    "most often at {amounts}, with unusual outcomes. The log cannot tell, so no new prices are recommended there. "
    f"If they are a robot's, remove them. {_IF_SHOPPERS}"
)


class _Findings:
    """The rows of each kind, by market and by amount. A kind is the template of its message."""

    def __init__(self) -> None:
        self._markets: dict[str, Counter[str]] = defaultdict(Counter)
        self._amounts: dict[str, Counter[str]] = defaultdict(Counter)
        self._offers: dict[str, float] = defaultdict(float)
        self.undone = 0.0

    def add(self, kind: str, market: str, rows: pl.DataFrame, amount: str | None = None) -> None:
        """Record the rows, under `amount` or else their commonest markup."""
        if len(rows):
            self._markets[kind][market] += len(rows)
            self._offers[kind] += weights(rows).sum()
            ladder = Ladder.of(rows["markup"].to_numpy(), rows)
            commonest = format_number(ladder.amount[ladder.offers.argmax()])
            self._amounts[kind][amount or f"a markup of {commonest}"] += len(rows)

    def notes(self) -> Iterator[str]:
        """A message for each kind that was found."""
        for kind, markets in self._markets.items():
            rows, undone = counted(markets.total(), "row"), counted(round(self.undone), "sale")
            if (offers := round(self._offers[kind])) != markets.total():
                rows += f" with a weight of {offers:,}"
            yield kind.format(rows=rows, markets=_listed(markets), amounts=_listed(self._amounts[kind]), undone=undone)


def screen(partitions: Sequence[Partition], config_of: Callable[[str], Config]) -> list[str]:
    """Rewrite the partitions without the rows that are no offers, and return the messages for the user.

    One market is in memory at a time. It is read once, and again only if something in it is suspect.
    """
    findings, suspects, crowded = _Findings(), {}, set()
    for partition in partitions:
        rows, config, market = partition.read(), config_of(partition.market), partition.market
        if weights(rows).sum() < _MIN_OFFERS:
            continue
        listed = frozenset({*partition.quoted_markups, *map(float, config.prices.grid or ())})
        if netted := net_credits(rows, listed, detail_columns(rows, config)):
            findings.add(_CREDITS, market, netted.credits)
            findings.undone += netted.undone
            partition.rewrite(rows := netted.rows)
        suspects[market] = find_suspects(rows, listed, has_price=config.columns.price is not None)
        if may_hold_burst(rows, config):
            crowded.add(market)
    convicted = convict(suspects)
    for partition in partitions:
        if convicted.get(market := partition.market) or market in crowded:
            kept = partition.read()
            for suspect in convicted[market]:
                covered = suspect.covers(kept)
                findings.add(_GIFTS if suspect.is_gift else _PLACEHOLDERS, market, kept.filter(covered), suspect.name)
                kept = kept.filter(~covered)
            if may_hold_burst(kept, config := config_of(market)):
                certain, doubtful = find_bursts(Requests.of(kept, config))
                findings.add(_BURSTS, market, kept.filter(certain))
                findings.add(_DOUBTS, market, kept.filter(doubtful))
                kept, partition.doubtful_rows = kept.filter(~certain & ~doubtful), int(doubtful.sum())
            if len(kept) < partition.rows:
                partition.rewrite(kept)
    return list(findings.notes())


def _listed(counts: Counter[str]) -> str:
    """The commonest names, each with its rows if there are several."""
    if len(counts) == 1:
        return next(iter(counts))
    return first_few([f"{name} ({rows:,})" for name, rows in counts.most_common()], _NAMED)
