"""What to do with each column that has no role: test it in rules, show it to the demand model, or leave it out."""

from dataclasses import dataclass, field

import polars as pl

from policy_store.features import MAX_NAME
from policy_store.values import value_key
from trainer.config.market import FeatureSettings
from trainer.guessing import vocabulary
from trainer.guessing.profiles import Profile, Survey, any_numbers
from trainer.offers.parsing import read_answer

# A first table should be quick to train and to read. The analyst can move more features in.
_MOST_FEATURES = 6
_MOST_CELLS = 20_000
_USUAL_BINS = 6
_MOST_FEATURE_VALUES = 30
_MOST_CONTEXT_VALUES = 200
_ROWS_TO_TELL = 100
_MOST_MARKET_CANDIDATES = 3


@dataclass
class Uses:
    features: dict[str, FeatureSettings] = field(default_factory=dict)
    context: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """With the reason."""
    market_candidates: list[str] = field(default_factory=list)
    """Empty if the log has a market column."""


def guess_uses(survey: Survey, roles: dict[str, str]) -> Uses:
    uses, cells = Uses(), 1
    answers = survey.sample.text(roles["accepted"])
    accepted = answers.replace_strict({cell: read_answer(cell) for cell in answers.unique()}, return_dtype=pl.Boolean)
    for profile in survey.profiles:
        if profile.name in roles.values():
            continue
        if reason := _objection(profile, _gives_away(survey.sample.text(profile.name), accepted)):
            uses.left_out[profile.name] = reason
            continue
        feature = _feature(profile)
        levels = min(len(profile.values), _USUAL_BINS) if feature.type == "number" else len(profile.values)
        fits = len(uses.features) < _MOST_FEATURES and levels <= _MOST_FEATURE_VALUES and cells * levels <= _MOST_CELLS
        if fits and not profile.words & vocabulary.CUSTOMER:
            uses.features[profile.name] = feature
            cells *= levels
        else:
            uses.context.append(profile.name)
    if "market" not in roles:
        kept = {*uses.features, *uses.context}
        uses.market_candidates = _market_candidates([each for each in survey.profiles if each.name in kept])
    return uses


def _market_candidates(profiles: list[Profile]) -> list[str]:
    """Unordered categories, those with the most values first."""
    categories = [each for each in profiles if _feature(each).type == "category" and not each.is_answer]
    categories.sort(key=lambda each: -len(each.values))
    return [each.name for each in categories if not each.words & vocabulary.CUSTOMER][:_MOST_MARKET_CANDIDATES]


def _objection(profile: Profile, gives_away: bool) -> str | None:
    words, numeric = profile.words, profile.is_number and not profile.has_codes
    many = len(profile.values) > min(_MOST_CONTEXT_VALUES, profile.filled / 2)
    objections = {
        "a personal attribute": words & vocabulary.PERSONAL or any("@" in value for value in profile.values),
        "an identifier": words & vocabulary.IDENTIFIER or (words & {"number", "no"} and many),
        "has one value or none": len(profile.values) <= 1,
        "seems to be known only after the offer": words & vocabulary.AFTER_THE_OFFER or gives_away,
        "may depend on the price offered": numeric and words & vocabulary.MONEY and not profile.is_answer,
        "a date; derive a weekday or a lead time from it": profile.is_date and not numeric,
        "mostly numbers, but some cells are not": numeric and profile.numbers < profile.filled,
        "has too many values, or too long ones": (many and not numeric) or profile.longest > MAX_NAME,
    }
    return next((reason for reason, applies in objections.items() if applies), None)


def _gives_away(cells: pl.Series, accepted: pl.Series) -> bool:
    """Whether a few values, or just being blank or zero, tell the outcome of every offer."""
    if len(cells) < _ROWS_TO_TELL or accepted.drop_nulls().n_unique() == 1:
        return False
    if cells.n_unique() > _MOST_FEATURE_VALUES:
        cells = (cells == "") | any_numbers(cells).eq_missing(0)
    pairs = pl.DataFrame({"cell": cells, "accepted": accepted}).drop_nulls().unique()
    return pairs["cell"].is_unique().all()


def _feature(profile: Profile) -> FeatureSettings:
    if profile.is_number and not (profile.has_codes or profile.answers == profile.filled):
        return FeatureSettings(type="number")
    spellings = {value_key(value): value for value in sorted(profile.values, reverse=True)}
    for order in map(str.split, vocabulary.ORDERS):
        if spellings.keys() <= set(map(value_key, order)):
            values = tuple(spellings.get(value_key(value), value) for value in order)
            return FeatureSettings(type="ordered", values=values)
    return FeatureSettings(type="category")
