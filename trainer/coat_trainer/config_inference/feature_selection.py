"""Feature selection: which columns without a role become rule features, become demand context, or are left out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from coat_store.policy.derived import NAMES
from coat_store.policy.features import MAX_NAME
from coat_store.policy.kept_columns import BESIDE, MARKUP_CHANGED, PAGE, PRODUCT, PROPENSITY, REVISED_AT, UNIT
from coat_store.text.values import header_key, value_key
from coat_trainer.config.market import FeatureSettings
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile, LogProfile, lenient_numbers
from coat_trainer.config_inference.currencies import holds_currencies
from coat_trainer.parsing.cells import read_booleans
from coat_trainer.parsing.dates import local_times, read_days

# A first table should be quick to train and to read. The analyst can move more features in.
_MAX_FEATURES = 6
_MAX_CELLS = 20_000
# The levels that a numeric feature is assumed to have when cells (combinations of levels) are counted.
_TYPICAL_BINS = 6
# A category with more values than the first is only context; with more than the second, it is left out.
_MAX_FEATURE_CARDINALITY = 30
_MAX_CONTEXT_CARDINALITY = 200
# In a smaller sample, a column could determine the outcome by coincidence.
_MIN_LEAKAGE_ROWS = 100
_MAX_MARKET_CANDIDATES = 3

# With less of the log in any month, a table by month would guess that month's price from the others.
_MIN_MONTH_SHARE = 0.02
# A departure follows its booking in nearly all rows. The rest may be typos, or differ by a time zone.
_MIN_LATER_SHARE = 0.95
# A date with no telling name must follow the booking by so many days on average; a ticket's or a payment's does not.
_MIN_MEAN_LEAD = 3
_MIN_TIMED_SHARE = 0.5


@dataclass
class FeatureSelection:
    """The columns without a role, divided into rule features, demand context and those left out."""

    features: dict[str, FeatureSettings] = field(default_factory=dict)
    context: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """The reason for leaving out each column, by name."""
    spare: dict[str, FeatureSettings] = field(default_factory=dict)
    """Features to suggest: the cost, and derived ones for which the limits leave no room."""
    market_candidates: list[str] = field(default_factory=list)
    """Columns to suggest as the market. Empty if the log has a market column."""


def select_features(log: LogProfile, roles: dict[str, str], identifiers: list[ColumnProfile]) -> FeatureSelection:
    """Assign each column that has no role, in the log's order.

    A usable column becomes a rule feature while the limits on features and cells allow, and demand context after that.
    Customer attributes, such as loyalty tier, are only ever context. Features derived from dates come first, but for
    the month, which has many levels and comes last.
    """
    accepted = read_booleans(log.sample.text(roles["accepted"]))
    free = [profile for profile in log.columns if profile.name not in roles.values() and profile not in identifiers]
    dates = [profile for profile in free if profile.is_date and _is_known_and_impersonal(log, profile, accepted)]
    departure = departure_column(log, dates, roles.get("date"))
    derived = date_features(log, departure, roles.get("date")) if departure else {}
    selection = FeatureSelection({name: feature for name, feature in derived.items() if not feature.month_of})
    cells = math.prod(len(feature.values) or _TYPICAL_BINS for feature in selection.features.values())
    for profile in log.columns:
        if profile.name in roles.values() or (derived and profile is departure):
            continue
        if profile.name in (PROPENSITY, UNIT, BESIDE, PAGE, PRODUCT):
            selection.left_out[profile.name] = (
                f"an {'experiment' if profile.name in (PROPENSITY, UNIT) else 'export'}'s, which training uses unasked"
            )
            continue
        if profile in identifiers:
            selection.left_out[profile.name] = "an identifier"
            continue
        leaks = profile.name in (MARKUP_CHANGED, REVISED_AT) or _leaks_target(log.sample.text(profile.name), accepted)
        if reason := _exclusion_reason(profile, leaks):
            selection.left_out[profile.name] = reason
            continue
        feature = _infer_feature(profile)
        levels = min(len(profile.values), _TYPICAL_BINS) if feature.type == "number" else len(profile.values)
        fits = (
            len(selection.features) < _MAX_FEATURES
            and levels <= _MAX_FEATURE_CARDINALITY
            and cells * levels <= _MAX_CELLS
        )
        if fits and not profile.words & vocabulary.CUSTOMER:
            selection.features[profile.name] = feature
            cells *= levels
        else:
            selection.context.append(profile.name)
    for name, feature in derived.items():
        if feature.month_of:
            fits = len(selection.features) < _MAX_FEATURES and cells * len(feature.values) <= _MAX_CELLS
            (selection.features if fits else selection.spare)[name] = feature
    selection.spare |= {name: FeatureSettings(type="number") for role, name in roles.items() if role == "cost"}
    selection.left_out |= log.unprofiled
    if "market" not in roles:
        kept = {*selection.features, *selection.context}
        selection.market_candidates = _market_candidates([column for column in log.columns if column.name in kept])
    return selection


def _is_known_and_impersonal(log: LogProfile, profile: ColumnProfile, accepted: pl.Series) -> bool:
    """Whether a column seems to be known when the offer is made, and not to be a personal attribute."""
    is_excluded = profile.is_personal or profile.words & vocabulary.AFTER_THE_OFFER
    return not (is_excluded or _leaks_target(log.sample.text(profile.name), accepted))


def _market_candidates(columns: list[ColumnProfile]) -> list[str]:
    """Return the unordered categories that could be the market column, highest cardinality first."""
    categories = [column for column in columns if _infer_feature(column).type == "category" and not column.is_boolean]
    categories.sort(key=lambda column: -len(column.values))
    return [column.name for column in categories if not column.words & vocabulary.CUSTOMER][:_MAX_MARKET_CANDIDATES]


def _exclusion_reason(profile: ColumnProfile, leaks_target: bool) -> str | None:
    """Return the first reason to leave a column out, worded for the analyst, or None if it is usable."""
    words, numeric = profile.words, profile.is_quantity
    high_cardinality = len(profile.values) > min(_MAX_CONTEXT_CARDINALITY, profile.filled / 2)
    reasons = {
        "a currency": holds_currencies(profile),
        "a personal attribute": profile.is_personal or any("@" in value for value in profile.values),
        "an identifier": words & {"number", "no"} and high_cardinality,
        "has one value or none": len(profile.values) <= 1,
        "seems to be known only after the offer": words & vocabulary.AFTER_THE_OFFER or leaks_target,
        "may depend on the price offered": numeric and words & vocabulary.MONEY and not profile.is_boolean,
        "a date, which a feature may name in days_from, days_to, weekday_of or hour_of": profile.is_date
        and not numeric,
        "a date as a Unix time, which does not tell the local time": profile.is_epoch,
        "mostly numbers, but some cells are not": numeric and not profile.is_time and profile.numbers < profile.filled,
        "mostly times or durations, but some cells are not": profile.is_time and profile.time_share < 1,
        "has too many values, or too long ones": (high_cardinality and not numeric) or profile.max_length > MAX_NAME,
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _leaks_target(cells: pl.Series, accepted: pl.Series) -> bool:
    """Detect target leakage: whether the column's value determines the outcome of every sampled offer.

    A high-cardinality column would do so trivially, so it is first reduced to whether each cell is blank or zero.
    """
    if len(cells) < _MIN_LEAKAGE_ROWS or accepted.drop_nulls().n_unique() == 1:
        return False
    if cells.n_unique() > _MAX_FEATURE_CARDINALITY:
        cells = (cells == "") | lenient_numbers(cells).eq_missing(0)
    pairs = pl.DataFrame({"cell": cells, "accepted": accepted}).drop_nulls().unique()
    return pairs["cell"].is_unique().all()


def _infer_feature(profile: ColumnProfile) -> FeatureSettings:
    """Infer a column's feature type: a number or time, an ordered category of a known scale, or a plain category."""
    if profile.is_quantity and profile.booleans < profile.filled:
        # Training finds the unit of any other time for itself, but would take 0830 for a plain number.
        return FeatureSettings(type="number", unit="time" if profile.is_time and profile.is_number else None)
    spellings = {value_key(value): value for value in sorted(profile.values, reverse=True)}
    for order in map(str.split, vocabulary.ORDERS):
        if spellings.keys() <= set(map(value_key, order)):
            values = tuple(spellings.get(value_key(value), value) for value in order)
            return FeatureSettings(type="ordered", values=values)
    return FeatureSettings(type="category")


def departure_column(log: LogProfile, candidates: Sequence[ColumnProfile], booked: str | None) -> ColumnProfile | None:
    """The date that a trip starts: the best named, or else the only one that comes well after the booking."""
    dates = [column for column in candidates if column.holds_dates and not column.words & vocabulary.NOT_THE_START]
    leads = {column.name: _leads(log, booked, column.name) for column in dates} if booked else {}
    dates = [column for column in dates if not booked or _mean(leads[column.name] >= 0) >= _MIN_LATER_SHARE]
    for words in (vocabulary.DEPARTURE, vocabulary.TRIP):
        if named := [column for column in dates if column.words & words]:
            # Local time is what a traveller minds, and a timestamp gives an hour too.
            return min(named, key=lambda column: (bool(column.words & {"utc", "gmt"}), -column.max_length))
    later = [column for column in dates if booked and _mean(leads[column.name]) >= _MIN_MEAN_LEAD]
    return later[0] if len(later) == 1 else None


def date_features(log: LogProfile, departure: ColumnProfile, booked: str | None) -> dict[str, FeatureSettings]:
    """The features to derive, by name: those that vary, and that the log does not have already."""
    source = departure.name
    days, hours = _local_times(log, source)
    proposed: dict[str, tuple[FeatureSettings, pl.Series]] = {}
    if booked and not any(map(_is_lead_time, log.columns)):
        lead_time = FeatureSettings(type="number", days_from=booked, days_to=source)
        proposed["days_to_departure"] = lead_time, _leads(log, booked, source)
    proposed["depart_day"] = FeatureSettings(type="ordered", weekday_of=source), days % len(NAMES["weekday"])
    if hours.count() > _MIN_TIMED_SHARE * days.count():
        proposed["depart_hour"] = FeatureSettings(type="number", hour_of=source), hours
    features = {name: feature for name, (feature, values) in proposed.items() if _adds_to(log, values, source)}
    months = departure.months[departure.date_order]
    has_every_month = min(months[month] for month in range(1, 13)) >= _MIN_MONTH_SHARE * months.total()
    if has_every_month and not any("month" in column.words for column in log.columns):
        features["depart_month"] = FeatureSettings(type="ordered", month_of=source)
    taken = {header_key(name) for name in (*log.sample.rows.columns, *log.unprofiled)}
    # A column of the same name would win, and it holds something else.
    return {f"derived_{name}" if header_key(name) in taken else name: each for name, each in features.items()}


def _is_lead_time(column: ColumnProfile) -> bool:
    words = column.words
    return column.is_number and bool(
        words & {"lead", "ahead", "advance", "dtd"} or ("days" in words and words & {"departure", "before", "prior"})
    )


def _adds_to(log: LogProfile, values: pl.Series, source: str) -> bool:
    """Whether the values vary in the sample, and no other column there matches them one to one."""
    distinct = values.n_unique()
    others = (log.sample.text(column.name) for column in log.columns if column.name != source and not column.is_date)
    return values.drop_nulls().n_unique() > 1 and not any(
        cells.n_unique() == distinct == pl.DataFrame({"cell": cells, "value": values}).n_unique() for cells in others
    )


def _local_times(log: LogProfile, name: str) -> pl.DataFrame:
    cells = log.sample.text(name)
    profile = next((column for column in log.columns if column.name == name), ColumnProfile(name))
    return local_times(cells, read_days(cells, profile.date_order))


def _leads(log: LogProfile, booked: str, later: str) -> pl.Series:
    return _local_times(log, later)["day"] - _local_times(log, booked)["day"]


def _mean(values: pl.Series) -> float:
    return float(values.to_frame().mean().item() or 0)
