"""Bins one market's parsed rows into `Offers`, which hold each offer's level in each feature."""

import numpy as np
import polars as pl

from coat_store.errors import InputError
from coat_store.policy.features import MAX_LEVELS, Feature
from coat_store.policy.policy import Policy
from coat_store.text.values import BLANK, header_key
from coat_trainer.config.market import MarketSettings
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.core.cuts import choose_cuts
from coat_trainer.offers.live_table import tested_cuts
from coat_trainer.offers.offers import MEMBER, Covariate, Offers, OnPage, Rival, beside_name, deal
from coat_trainer.offers.page_rows import BESIDE, RIVAL
from coat_trainer.offers.reading.batch_parser import covariate_column
from coat_trainer.offers.spellings import group_spellings
from coat_trainer.offers.unfolding import offers_per_row, unfold
from coat_trainer.parsing.cells import is_code, is_unfilled
from coat_trainer.parsing.numbers import plain_numbers
from coat_trainer.parsing.units import guess_unit, read_hours

_MAX_SHARED_CELLS = 0.05
"""The share of a segment's offers whose features a randomised offer may have too."""
_DEFAULT_BINS = 7
"""For a number whose cuts the config leaves out. More bins allow finer rules, but enlarge the search."""


def bin_offers(market: str, rows: pl.DataFrame, settings: MarketSettings, live: Policy | None = None) -> Offers:
    """One market's offers, with binned features for the rules and unbinned covariates for the demand model.

    The bins can express the rules of `live`. Rows with weights are unfolded first.
    """
    rows = unfold(rows)
    features, covariates = [], []
    levels = np.empty((len(rows), len(settings.features)), dtype=np.int32)
    for axis, (name, declared) in enumerate(settings.features.items()):
        cells = rows[covariate_column(name)]
        if declared.type == "number":
            feature, levels[:, axis] = _bin_numbers(name, cells, settings, live)
            covariates.append(Covariate(name, cells.to_numpy(), cuts=feature.cuts))
        else:
            feature, levels[:, axis] = _bin_labels(name, cells, settings, live)
            codes = levels[:, axis].astype(np.float64)
            covariates.append(Covariate(name, codes, feature.labels, ordered=feature.type == "ordered"))
        features.append(feature)
    covariates += [context_covariate(name, rows[covariate_column(name)]) for name in settings.demand.context]
    if "fare" in rows:
        covariates.append(Covariate("fare", rows["fare"].to_numpy()))
    cost, described = row_costs(rows, settings), {header_key(covariate.name) for covariate in covariates}
    if cost is not None and (column := settings.cost_column) and header_key(column) not in described:
        covariates.append(Covariate(column, cost))  # A bid price rises with demand, and the old markups with it.
    if "member" in rows:
        members = tuple(rows["member"].unique(maintain_order=True))
        codes = _codes(rows["member"], {name: code for code, name in enumerate(members)}).astype(np.float64)
        covariates.append(Covariate(MEMBER, codes, members))
    propensity = _overlaid(rows, "propensity", "unit_propensity")
    if propensity is not None:
        propensity = _of_randomised_offers(propensity, rows.get_column("unit", default=None), levels)
    of_units = propensity.filter(rows["unit"].is_not_null()) if propensity is not None and "unit" in rows else None
    original = _originals(rows)
    return Offers(
        market=market,
        features=tuple(features),
        levels=levels,
        covariates=tuple(covariates),
        markup=rows["markup"].to_numpy(),
        accepted=rows["accepted"].to_numpy(),
        day=rows["day"].to_numpy() if "day" in rows else None,
        group=_groups(rows, original),
        propensity=None if propensity is None else propensity.to_numpy(),
        quantity=rows["quantity"].to_numpy() if "quantity" in rows and (rows["quantity"] > 1).any() else None,
        from_experiment=of_units is not None and of_units.count() > 0,
        cost=cost,
        scale=offers_per_row(rows),
        copies=None if original is None else np.bincount(original)[original],
        turn=rows["turn"].to_numpy() if "turn" in rows else None,
        page=_on_page(rows) if "page_number" in rows else None,
    )


def _on_page(rows: pl.DataFrame) -> OnPage:
    beside = tuple(
        Covariate(beside_name(cells.name.removeprefix(BESIDE)), cells.to_numpy(), is_treatment=True)
        for cells in rows
        if cells.name.startswith(BESIDE) and cells.count()
    )
    rivals, lost = {}, np.zeros(len(rows), dtype=bool)
    for cells in rows:
        if cells.name.startswith(RIVAL) and (sold := cells.struct.field("accepted")).count():
            dearness = (cells.struct.field("usual") / rows["usual"]).to_frame().median().item()
            rivals[beside_name(cells.name.removeprefix(RIVAL))] = Rival(float(sold.sum()) + 1, dearness)
            lost |= sold.fill_null(False).to_numpy()
    return OnPage(rows["page_number"].to_numpy(), rows["usual"].to_numpy(), beside, rivals, lost)


def with_turns(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the column `turn`, which fixes each row's cross-fitting fold, so that it keeps that fold in any sample."""
    group, is_paid_sale = _groups(rows, _originals(rows)), (rows["accepted"] & (rows["markup"] > 0)).to_numpy()
    turn = deal(np.arange(len(rows)) if group is None else group, is_paid_sale, np.random.default_rng(0))
    return rows.with_columns(turn=turn)


def _originals(rows: pl.DataFrame) -> Ints | None:
    """The number, from 0, of the sampled offer that each row is a copy of. None if no two rows share one."""
    if "original" not in rows or rows["original"].is_unique().all():
        return None
    return np.unique(rows["original"].to_numpy(), return_inverse=True)[1]


def _of_randomised_offers(propensity: pl.Series, unit: pl.Series | None, levels: Ints) -> pl.Series | None:
    """The propensities that vouch for a markup, or None if no markup was left to chance.

    A propensity says that nothing hidden chose the markup, but 1 is what people write for any price that was not drawn.
    So it stands only in an experiment, or where such offers are a segment of their own that had a fixed price.
    """
    varied, fixed = (propensity < 1).fill_null(False), (propensity == 1).fill_null(False)
    if not varied.any():
        return None
    if unit is not None and (varied & unit.is_not_null()).any():
        fixed &= unit.is_null()
    if not fixed.any():
        return propensity
    cell = pl.DataFrame(np.column_stack([np.zeros(len(levels)), levels])).hash_rows()
    is_segment = cell.filter(fixed).is_in(cell.filter(varied).implode()).to_numpy().mean() <= _MAX_SHARED_CELLS
    return propensity if is_segment else propensity.set(fixed, None)


def _overlaid(rows: pl.DataFrame, role: str, exported: str) -> pl.Series | None:
    """The cells of an export's own column where there are any, else the config's column's. None if neither exists."""
    named = rows.get_column(role) if role in rows else None
    if exported not in rows or not rows[exported].count():
        return named
    return rows[exported] if named is None else rows[exported].fill_null(named)


def _bin_numbers(name: str, cells: pl.Series, settings: MarketSettings, live: Policy | None) -> tuple[Feature, Ints]:
    """A number feature and each offer's bin, with every cut that a constraint or a live rule needs.

    The others come from the config, or else from the live table if it was trained, or else from quantiles.
    """
    numbers = cells.to_numpy()
    cuts, unit = settings.features[name].cuts, settings.features[name].unit
    if cuts is None:
        trained = {each.name: each.cuts for each in live.features} if live and live.evidence else {}
        cuts = (*settings.required_cuts(name), *(trained.get(name) or choose_cuts(numbers, _DEFAULT_BINS, unit)))
    cuts = tuple(sorted({*cuts, *(tested_cuts(live, name) if live else ())}))
    blank = cells.has_nulls() or BLANK in _unlogged_levels(name, settings, live)
    feature = Feature(name=name, type="number", unit=unit, cuts=cuts, blank=blank)
    return feature, np.where(np.isnan(numbers), len(cuts) + 1, np.searchsorted(feature.cuts, numbers, side="right"))


def _bin_labels(name: str, cells: pl.Series, settings: MarketSettings, live: Policy | None) -> tuple[Feature, Ints]:
    """An ordered or categorical feature and each offer's level. Spellings of one value share a level."""
    declared, counts = settings.features[name], _count(cells)
    groups = group_spellings(counts)
    values = declared.values or tuple(label for label in groups if label != BLANK)
    if len(values) > MAX_LEVELS:
        raise InputError(
            f'Feature "{name}" has {len(values):,} values, and the limit is {MAX_LEVELS:,}. '
            'Group them, give it type = "number", or remove it from [features].'
        )
    unlogged = _unlogged_levels(name, settings, live)
    feature = Feature(name=name, type=declared.type, values=values, blank=BLANK in groups or BLANK in unlogged)
    if declared.type == "category" and (more := [each for each in unlogged if feature.level(each) is None]):
        feature = Feature(name=name, type="category", values=(*values, *more)[:MAX_LEVELS], blank=feature.blank)
    return feature, _codes(cells, {spelling: feature.level(spelling) for spelling in counts})


def _unlogged_levels(name: str, settings: MarketSettings, live: Policy | None) -> tuple[str, ...]:
    """Under `prices.max_move`, the values and the blank that a live rule prices, whether or not the log has them.

    A rule must price them too, for the default markup may be far from what they pay now.
    """
    if live is None or settings.prices.max_move is None:
        return ()
    own = next((feature for feature in live.features if feature.name == name), None)
    if own and any(name in rule.when for rule in live.rules):
        return (*own.values, BLANK) if own.blank else own.values
    if settings.features[name].type == "category" and not settings.rules.group_categories:
        return ()  # Each would need a rule of its own.
    return (*(own.values if own else ()), BLANK)


def context_covariate(name: str, cells: pl.Series) -> Covariate:
    """A `demand.context` column as a covariate: numeric if all are numbers, times or blanks; else categorical."""
    unit = guess_unit(name, cells)
    numbers = read_hours(cells, unit, plain=False) if unit else plain_numbers(cells)
    if is_unfilled(cells.filter(numbers.is_null())).all() and not is_code(cells).any():
        return Covariate(name, numbers.to_numpy())
    groups = group_spellings(_count(cells))
    codes = _codes(cells, {spelling: code for code, spellings in enumerate(groups.values()) for spelling in spellings})
    return Covariate(name, codes.astype(np.float64), tuple(groups))


def _groups(rows: pl.DataFrame, original: Ints | None) -> Ints | None:
    """Group codes in order of first appearance, so that the file format cannot change them.

    Each blank is a group, together with any copies of the same `original` offer.
    """
    if (labels := rows["cluster"] if "cluster" in rows else _overlaid(rows, "group", "unit")) is None:
        return original
    cells, row = labels.fill_null(""), pl.col("row")
    first_row = pl.when(pl.col("group") == "").then(row).otherwise(row.min().over("group"))
    numbers = np.arange(len(cells)) if original is None else original
    ranks = cells.to_frame("group").with_columns(row=numbers).select(first_row.rank("dense")).to_series()
    return (ranks.cast(pl.Int64) - 1).to_numpy()


def _count(cells: pl.Series) -> dict[str, int]:
    return dict(cells.value_counts().iter_rows())


def _codes(cells: pl.Series, codes: dict[str, int | None]) -> Ints:
    return cells.replace_strict(codes, return_dtype=pl.Int32).to_numpy()


def row_costs(rows: pl.DataFrame, settings: MarketSettings) -> Floats | None:
    """Each row's own cost, or else `prices.cost`, or else the mean of the others. None if the config gives no cost.

    Raises:
        InputError: The cost column is blank throughout, and `prices.cost` is not set.
    """
    usual = settings.prices.cost
    if "cost" not in rows:
        return None if usual is None else np.full(len(rows), float(usual))
    costs = rows["cost"].to_numpy()
    if usual is None and not rows["cost"].count():
        raise InputError(
            f'No offer has a cost in "{settings.cost_column}". Send it with each quote, or set prices.cost.'
        )
    return np.where(np.isnan(costs), np.nanmean(costs) if usual is None else float(usual), costs)
