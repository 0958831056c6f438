"""Recognising a log of several products: a column of a few names, of which each booking has at most one row apiece."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import polars as pl

from coat_store.policy.kept_columns import PAGE, PRODUCT, UNIT
from coat_store.policy.policy import MAX_PRODUCTS
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile, LogProfile
from coat_trainer.files.batch import RowBatch
from coat_trainer.parsing.cells import read_booleans

_SAMPLE_ROWS = 20_000
_MIN_BOOKINGS = 50  # That were shown several. Fewer may be chance.
_DISTINCT = 0.98  # The share of a booking's rows that are of different products. It allows for a few second quotes.
_SHARED = 0.2  # The least share of the rows whose booking has another product too.


def infer_products(log: LogProfile, roles: Mapping[str, str], read: Callable[[], Iterable[RowBatch]]) -> dict[str, str]:
    """The roles `product` and `booking`, where the log shows them and `roles` lack them.

    The log may be sorted by product, so it is `read` again if a column's name suggests one. Under any other name, a
    column is taken only if the first rows show that nobody buys two of its values.
    """
    free = [column for column in log.columns if column.name not in roles.values()]
    named = [each.name for each in free if _may_be_product(each) and each.words & vocabulary.PRODUCT]
    others = [each.name for each in free if _may_be_product(each) and each.name not in named]
    if "product" in roles:
        named, others = [roles["product"]], []
    if any(each.name == PRODUCT and len(each.values) > 1 for each in log.columns) and log.sample.find(PAGE):
        return {"product": named[0] if named else PRODUCT, "booking": PAGE} | dict(roles)
    ids = [roles["booking"]] if "booking" in roles else [each.name for each in free if _may_be_id(each, log)]
    best: tuple[float, dict[str, str]] = 0.0, {}
    for products, batches in (named, read), (others, lambda: [log.sample]):
        for name, rows in _samples(batches() if products and ids else (), ids, products, roles).items():
            for product in products:
                if (share := _shared(rows, product, needs_rivals=products is others)) > best[0]:
                    best = share, {"product": product, "booking": name}
        if best[0]:
            return best[1]
    plain = [name for name in named if ColumnProfile(name).words - {"name", "code", "id", "type"} == {"product"}]
    return {"product": plain[0]} if plain else {}


def _may_be_product(column: ColumnProfile) -> bool:
    return 2 <= len(column.values) <= MAX_PRODUCTS and not (column.is_boolean or column.is_number or column.is_date)


def _may_be_id(column: ColumnProfile, log: LogProfile) -> bool:
    is_measured = column.words & (vocabulary.QUANTITY | vocabulary.MONEY) or column.is_date or column.name == UNIT
    cells = log.sample.text(column.name)
    return not is_measured and cells.n_unique() * 2 * MAX_PRODUCTS >= max(len(cells), 2 * MAX_PRODUCTS * _MIN_BOOKINGS)


def _samples(
    batches: Iterable[RowBatch], ids: Sequence[str], products: Sequence[str], roles: Mapping[str, str]
) -> dict[str, pl.DataFrame]:
    """For each column of ids, all the rows of a sample of its ids: those with the lowest hashes."""
    samples: dict[str, pl.DataFrame] = {}
    for batch in batches:
        rows = pl.DataFrame({f":{name}": batch.text(name) for name in products})
        rows = rows.with_columns(sold=read_booleans(batch.text(roles["accepted"])).fill_null(False))
        market = batch.text(roles["market"]) if "market" in roles else ""
        for name in ids:
            own = rows.with_columns(booking=(batch.text(name) + "\0" + market).hash()).filter(batch.text(name) != "")
            samples[name] = pl.concat([samples.get(name, own.clear()), own]).bottom_k(_SAMPLE_ROWS, by="booking")
    return samples


def _shared(rows: pl.DataFrame, product: str, *, needs_rivals: bool) -> float:
    """The share of the rows whose booking has several products; or 0, unless the two columns look like that."""
    bookings = rows.group_by("booking").agg(
        rows=pl.len(), products=pl.col(f":{product}").n_unique(), sold=pl.sum("sold")
    )
    several = bookings.filter(pl.col("products") > 1)
    share = float(several["rows"].sum()) / max(len(rows), 1)
    is_distinct = float(bookings["products"].sum()) >= _DISTINCT * len(rows)
    are_rivals = (several["sold"] == 1).sum() >= _MIN_BOOKINGS and not (several["sold"] > 1).any()
    is_plain = len(several) >= _MIN_BOOKINGS and share >= _SHARED and is_distinct and (are_rivals or not needs_rivals)
    return share if is_plain else 0.0
