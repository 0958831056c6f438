"""Proposal of features derived from a log's dates: the lead time, and the departure's weekday, hour and month."""

from collections.abc import Sequence

import polars as pl

from coat_store.policy.derived import NAMES
from coat_store.text.values import header_key
from coat_trainer.config.market import FeatureSettings
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile, LogProfile
from coat_trainer.parsing.dates import local_times, read_days

# With less of the log in any month, a table by month would guess that month's price from the others.
_MIN_MONTH_SHARE = 0.02
# A departure follows its booking in nearly all rows. The rest may be typos, or differ by a time zone.
_MIN_LATER_SHARE = 0.95
# A date with no telling name must follow the booking by so many days on average; a ticket's or a payment's does not.
_MIN_MEAN_LEAD = 3
_MIN_TIMED_SHARE = 0.5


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
