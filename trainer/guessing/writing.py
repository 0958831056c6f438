"""The guessed config as commented TOML."""

import json
import re
from collections.abc import Iterator, Mapping

from trainer.config.file import FileSettings
from trainer.config.market import FeatureSettings
from trainer.guessing import vocabulary
from trainer.guessing.profiles import Profile
from trainer.guessing.uses import Uses

_ROLES = {
    "market": "each market gets its own rules",
    "fare": "what the booking costs without the offer",
    "markup": "what the offer cost on top of the fare",
    "price": "the fare and the markup together",
    "accepted": "yes or no",
    "date": "when the offer was made",
    "group": "rows of one booking, which stay in one fold",
    "propensity": "the logged chance of the markup offered",
}
_GUARDRAILS = """
# Guardrails. To use one, remove the # from its lines.

# Keep conversion within 10% of what the log shows.
# [[limits]]
# metric = "conversion"
# within = 0.1

# Lower the price for at most 30% of bookings.
# [[limits]]
# metric = "price_decreases"
# max = 0.3

# Raise it for at most 50%.
# [[limits]]
# metric = "price_increases"
# max = 0.5"""


def config_text(product: str, currency: str, file: FileSettings, roles: Mapping[str, str], uses: Uses) -> str:
    lines = [
        "# Guessed from the offer log by `coat init`. Read it through, then run `coat check`.",
        "",
        f"product = {_toml(product)}",
        f"currency = {_toml(currency)}  # ISO 4217; decides the decimals of a markup",
    ]
    if settings := file.model_dump(exclude_none=True):
        lines += ["", "[file]", *(f"{key} = {_toml(value)}" for key, value in settings.items())]
    lines += ["", "[columns]"]
    lines += [f"{role} = {_toml(roles[role])}  # {meaning}" for role, meaning in _ROLES.items() if role in roles]
    if "market" not in roles:
        lines += (f"# {line}" for line in market_advice(uses))
    lines += [
        "",
        "# What a rule may test. Each must be known when the quote is asked for.",
        "# A number's bins are chosen from the data, unless you add cuts = [3, 7, 14].",
        "[features]",
        *(f"{_key(name)} = {_feature(feature)}" for name, feature in uses.features.items()),
        *(f"# Left out {_toml(name)}: {reason}." for name, reason in uses.left_out.items()),
        "",
        "[demand]",
        f"context = {_toml(uses.context)}  # seen by the demand model alone, never by a rule",
        "",
        "[prices]",
        "# grid = [40, 50, 60]  # the markups to choose from; otherwise round ones from the log",
        "# default = 50  # for a booking or a market that no rule fits",
        "",
        "[rules]",
        "max_rules = 20",
        "max_conditions = 4",
        _GUARDRAILS,
        *_monotone(uses),
    ]
    return "\n".join(lines) + "\n"


def market_advice(uses: Uses) -> Iterator[str]:
    """For a log in which no market column was found."""
    yield 'No market column was found, so the whole log is one market, named "all".'
    yield "For rules by market, run coat init again with --force --market COLUMN."
    if uses.market_candidates:
        yield f"Candidates: {', '.join(map(_toml, uses.market_candidates))}."


def _monotone(uses: Uses) -> Iterator[str]:
    numbers = [name for name, feature in uses.features.items() if feature.type == "number"]
    lead_times = [name for name in numbers if Profile(name).words & vocabulary.LEAD_TIME]
    for name in (lead_times or numbers)[:1]:
        yield "\n# Never a higher markup at a larger value, other features equal."
        yield f'# [[monotone]]\n# feature = {_toml(name)}\n# markup = "falls"'


def _feature(feature: FeatureSettings) -> str:
    values = f", values = {_toml(feature.values)}" if feature.values else ""
    return f'{{ type = "{feature.type}"{values} }}'


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    """JSON's strings, whole numbers and lists are TOML's, but for one character that TOML wants escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
