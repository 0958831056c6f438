"""From one market's parsed rows to `Offers`: each feature gets its levels, and each offer its place in them."""

import numpy as np
import polars as pl

from policy_store.errors import InputError
from policy_store.features import MAX_LEVELS, Feature
from policy_store.values import BLANK
from trainer.arrays import Ints
from trainer.config.constraints import Range
from trainer.config.market import MarketSettings
from trainer.cuts import choose_cuts
from trainer.offers.numbers import is_blank_mark, is_code, plain_numbers
from trainer.offers.offers import Covariate, Offers
from trainer.offers.parsing import covariate_column
from trainer.offers.spellings import group_spellings

_BINS = 7  # of a number whose cuts the config leaves to the data


def bin_offers(market: str, rows: pl.DataFrame, settings: MarketSettings) -> Offers:
    features, covariates = [], []
    levels = np.empty((len(rows), len(settings.features)), dtype=np.int32)
    for axis, (name, declared) in enumerate(settings.features.items()):
        cells = rows[covariate_column(name)]
        if declared.type == "number":
            feature, levels[:, axis] = _bin_numbers(name, cells, settings)
            covariates.append(Covariate(name, cells.to_numpy(), cuts=feature.cuts))
        else:
            feature, levels[:, axis] = _bin_labels(name, cells, settings)
            codes = levels[:, axis].astype(np.float64)
            covariates.append(Covariate(name, codes, feature.labels, ordered=feature.type == "ordered"))
        features.append(feature)
    covariates += [_context(name, rows[covariate_column(name)]) for name in settings.demand.context]
    if "fare" in rows:
        covariates.append(Covariate("fare", rows["fare"].to_numpy()))
    return Offers(
        market=market,
        features=tuple(features),
        levels=levels,
        covariates=tuple(covariates),
        markup=rows["markup"].to_numpy(),
        accepted=rows["accepted"].to_numpy(),
        day=rows["day"].to_numpy() if "day" in rows else None,
        group=_groups(rows["group"]) if "group" in rows else None,
        propensity=rows["propensity"].to_numpy() if "propensity" in rows else None,
    )


def _bin_numbers(name: str, cells: pl.Series, settings: MarketSettings) -> tuple[Feature, Ints]:
    numbers = cells.to_numpy()
    cuts = settings.features[name].cuts
    if cuts is None:
        # A limit on part of the range can be exact only if no bin straddles its ends.
        subsets = [subset for _, feature, subset in settings.subsets() if feature == name]
        ends = {end for subset in subsets if isinstance(subset, Range) for end in subset.ends}
        cuts = tuple(sorted(ends.union(choose_cuts(numbers, _BINS))))
    feature = Feature(name=name, type="number", cuts=cuts, blank=cells.has_nulls())
    return feature, np.where(np.isnan(numbers), len(cuts) + 1, np.searchsorted(cuts, numbers, side="right"))


def _bin_labels(name: str, cells: pl.Series, settings: MarketSettings) -> tuple[Feature, Ints]:
    declared, counts = settings.features[name], _count(cells)
    groups = group_spellings(counts)
    values = declared.values or tuple(label for label in groups if label != BLANK)
    if len(values) > MAX_LEVELS:
        raise InputError(
            f'Feature "{name}" has {len(values):,} values, and the limit is {MAX_LEVELS:,}. '
            'Group them, give it type = "number", or remove it from [features].'
        )
    feature = Feature(name=name, type=declared.type, values=values, blank=BLANK in groups)
    return feature, _codes(cells, {spelling: feature.level(spelling) for spelling in counts})


def _context(name: str, cells: pl.Series) -> Covariate:
    numbers = plain_numbers(cells)
    unread = cells.filter(numbers.is_null())
    if ((unread == "") | is_blank_mark(unread)).all() and not is_code(cells).any():
        return Covariate(name, numbers.to_numpy())
    groups = group_spellings(_count(cells))
    codes = _codes(cells, {spelling: code for code, spellings in enumerate(groups.values()) for spelling in spellings})
    return Covariate(name, codes.astype(np.float64), tuple(groups))


def _groups(cells: pl.Series) -> Ints:
    """Codes in order of first appearance, which no file format changes. A blank is a group of its own."""
    row = pl.col("row")
    first_row = pl.when(pl.col("group") == "").then(row).otherwise(row.min().over("group"))
    ranks = cells.to_frame("group").with_row_index("row").select(first_row.rank("dense")).to_series()
    return (ranks.cast(pl.Int64) - 1).to_numpy()


def _count(cells: pl.Series) -> dict[str, int]:
    return dict(cells.value_counts().iter_rows())


def _codes(cells: pl.Series, codes: dict[str, int | None]) -> Ints:
    return cells.replace_strict(codes, return_dtype=pl.Int32).to_numpy()
