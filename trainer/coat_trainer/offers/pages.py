"""Joining the offers of several products that one booking was shown together into pages, one a row."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from coat_store.policy.kept_columns import OFFERS_BESIDE
from coat_store.policy.policy import MAX_PRODUCTS
from coat_store.text.values import value_key
from coat_trainer.config.config import Config
from coat_trainer.core.arrays import Floats
from coat_trainer.offers.page_rows import prefix_of, rows_of
from coat_trainer.offers.partitions.market_split import SplitLog
from coat_trainer.offers.partitions.partition import Partition, earnings, logged_earnings
from coat_trainer.offers.unfolding import weights

_OF_AN_OFFER = ("markup", "accepted", "quantity", "cost", "propensity", "unit_propensity")
_EXPECTED_TOGETHER, _RARELY = 5, 0.1  # Two products exclude each other if a tenth of at least five joint sales occur.
_UNLINKED_SHARE = 0.1  # Of the offers. Fewer hide little of what one product takes from another.
_UNLINKED = (
    "The gain of one product may be another product's loss, because {offers} cannot be matched with the other "
    "products' on the same page. {cure}"
)


class PagedLog(NamedTuple):
    """A log with one partition for each market."""

    partitions: list[Partition]
    trained: list[str]
    """The products in the config's column of products, if it has one."""
    given: list[str]
    """The products known only from an export's lists. The first trained one's columns describe them."""
    notes: tuple[str, ...] = ()


def link_pages(log: SplitLog) -> PagedLog:
    """Join each market's products into pages, unless the log shows only one. One market is in memory at a time."""
    exported = (pl.scan_parquet(file, glob=False).collect_schema() for each in log.partitions for file in each.files)
    has_ladder = log.config.ladder or any("ladder" in own for own in log.config.markets.values())
    if len(log.products) < 2 and not has_ladder and not any("beside" in schema for schema in exported):
        return PagedLog(log.partitions, log.products, [])
    by_market: defaultdict[str, list[Partition]] = defaultdict(list)
    for partition in sorted(log.partitions, key=lambda each: value_key(each.product)):
        by_market[partition.market].append(partition)
    names = {value_key(name): name for name in map(log.product_of, log.partitions)}
    trained, partitions, counts = list(names.values()), [], Counter[str]()
    together = defaultdict[frozenset[str], Floats](lambda: np.zeros(2))
    for market, parts in by_market.items():
        offers = {log.product_of(each): each.read() for each in parts}
        host = next(iter(offers))
        offers[host] = offers[host].with_columns(page=_page_ids(offers[host]))
        listed = _listed_offers(offers[host], names) if not log.products or host == log.products[0] else {}
        offers |= {name: rows for name, rows in listed.items() if name not in trained}
        pages = _join(offers)
        counts += _count_links(pages, list(offers))
        for pair in combinations(offers, 2):
            together[frozenset(map(value_key, pair))] += _bought_together(pages, *pair)
        paged = Partition(doubtful_rows=sum(each.doubtful_rows for each in parts))
        paged.products = {name: max(round(weights(rows).sum()), 1) for name, rows in offers.items()}
        paged.add(pages.with_columns(market=pl.lit(market)), parts[0].files[0].with_suffix(".pages"))
        partitions.append(paged)
    exclusive = frozenset(
        pair
        for pair, (seen, expected) in together.items()
        if expected >= _EXPECTED_TOGETHER and seen <= _RARELY * expected
    )
    for each in partitions:
        each.exclusive = exclusive
    given = sorted({name for each in partitions for name in each.products} - {*trained}, key=value_key)
    partitions.sort(key=lambda each: -each.rows)
    return PagedLog(partitions, log.products, given, tuple(_unlinked(counts, log.config)))


def _page_ids(rows: pl.DataFrame) -> pl.Series:
    """Each offer's page, or else its unit. An export's row with neither is a page if it lists the other offers."""
    ids = [rows[name] for name in ("page", "unit") if name in rows and ("beside" not in rows or name == "page")]
    if "beside" in rows:
        ids.append(
            rows.select(
                pl.when(pl.col("beside").is_not_null()).then(pl.format("\n{}", pl.int_range(pl.len())))
            ).to_series()
        )
    return pl.select(pl.coalesce(ids)).to_series()


def _listed_offers(rows: pl.DataFrame, names: dict[str, str]) -> dict[str, pl.DataFrame]:
    """By product, the offers that an export lists beside these. Each has the other columns of the row that lists it."""
    if "beside" not in rows:
        return {}
    found = defaultdict(list)
    for cell in rows["beside"].drop_nulls().unique().sort():
        for offer in {value_key(each.product): each for each in OFFERS_BESIDE.validate_json(cell)}.values():
            facts = offer.markup, offer.quantity > 0, offer.quantity, offer.cost, offer.propensity
            found[names.setdefault(value_key(offer.product), offer.product)].append((cell, *facts))
    number = pl.Float64
    schema = {"beside": pl.String, "markup": number, "accepted": pl.Boolean, "quantity": number, "cost": number}
    listed = {}
    for name, offers in found.items():
        facts = pl.DataFrame(offers, schema | {"unit_propensity": number}, orient="row")  # type: ignore[assignment]
        joined = rows.drop(_OF_AN_OFFER, strict=False).join(facts, on="beside", maintain_order="left")  # type: ignore[arg-type]
        listed[name] = joined if joined["cost"].count() else joined.drop("cost")
    return dict(sorted(listed.items(), key=lambda each: -len(each[1]))[: MAX_PRODUCTS - 1])


def _join(offers: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The pages of these products' offers. Where an id has several offers of a product, the nth goes with the nth."""
    pages = pl.DataFrame(schema={"page": pl.String, "nth": pl.Int64})
    for name, rows in offers.items():
        rows = rows.with_columns(page=_page_ids(rows), usual=_usual(rows["markup"]))
        own = rows.drop("page", "beside", strict=False).select(pl.all().name.prefix(prefix_of(name)))
        keys = rows.select("page", nth=pl.int_range(pl.len()).over("page"))
        pages = pages.join(keys.hstack(own), on=("page", "nth"), how="full", coalesce=True, maintain_order="left_right")

    def of_all(*names: str) -> list[pl.Expr]:
        columns = (prefix_of(product) + name for name in names for product in offers)
        return [pl.col(column) for column in columns if column in pages]

    shared = {name: pl.coalesce(columns) for name in ("day", "weight") if (columns := of_all(name))}
    return pages.drop("nth").with_columns(
        markup=pl.mean_horizontal(of_all("markup")),
        accepted=pl.any_horizontal(of_all("accepted")).fill_null(False),
        group=pl.coalesce(*of_all("unit", "group"), pl.when(pl.len().over("page") > 1).then("page")),
        **shared,
    )


def _usual(markups: pl.Series) -> pl.Expr:
    return pl.lit(markups.filter(markups > 0).median() or 1.0)


def _count_links(pages: pl.DataFrame, products: Sequence[str]) -> Counter[str]:
    """The pages, those without an id, and those of several products; and the first two among an experiment's."""
    shown = pl.sum_horizontal(pl.col(prefix_of(name) + "markup").is_not_null() for name in products)
    tested = pl.any_horizontal(pl.col(prefix_of(name) + "unit_propensity").is_not_null() for name in products)
    unknown = pl.col("page").is_null()
    counts = {"all": pl.len(), "unknown": unknown.sum(), "shared": (shown > 1).sum()}
    return Counter(
        pages.select(**counts, tested=tested.sum(), tested_unknown=(tested & unknown).sum()).row(0, named=True)
    )


def _bought_together(pages: pl.DataFrame, one: str, other: str) -> Floats:
    """The number of pages on which both products were bought, and the number that chance would give."""
    sold = pages.select(prefix_of(name) + "accepted" for name in (one, other)).drop_nulls().to_numpy()
    return np.array([sold.all(axis=1).sum(), sold.sum(axis=0).prod() / max(len(sold), 1)])


def _unlinked(counts: Mapping[str, int], config: Config) -> Iterator[str]:
    """A warning if the offers that are likely to decide do not show what else was on their pages."""
    share = counts["tested_unknown"] / counts["tested"] if counts["tested"] else counts["unknown"] / counts["all"]
    cure = "Send one `booking`, or else one `unit`, with the quotes of all the products on a page."
    if config.columns.product:
        cure = f"Give the offers of one page the same id, in columns.booking. {cure}"
    if not counts["shared"] or share > _UNLINKED_SHARE:
        yield _UNLINKED.format(offers=f"{share:.0%} of the offers" if counts["shared"] else "its offers", cure=cure)


def page_earnings(partition: Partition, configs: Sequence[Config]) -> tuple[float, float | None]:
    """The `logged_earnings` of all the products together."""
    if not partition.products:
        return logged_earnings(partition, configs[0])
    pages = partition.read()
    parts = [earnings(rows_of(each.product, pages), each) for each in configs if each.product in partition.products]
    errors = [error for _, error in parts if error is not None]
    return sum(total for total, _ in parts), sum(errors) if errors else None
