"""Rendering an inferred config as commented TOML.

The text is a template rather than a TOML library's output, since much of it is comments and commented-out examples.
"""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal

from coat_trainer.config.file import FileSettings
from coat_trainer.config.market import FeatureSettings
from coat_trainer.config_inference import vocabulary
from coat_trainer.config_inference.column_profiles import ColumnProfile
from coat_trainer.config_inference.feature_selection import FeatureSelection
from coat_trainer.config_inference.prices import Endings, LoggedPrices
from coat_trainer.core.endings import nearest_with, read_endings

_ROLE_COMMENTS = {
    "market": "each market gets its own rules",
    "product": "each product gets its own rules, and they are priced together",
    "booking": "the offers with one id were shown together",
    "fare": "what the booking costs without the offer",
    "markup": "what the offer cost on top of the fare",
    "price": "the fare and the markup together",
    "cost": "what a sale costs you; the rules then maximise margin, not revenue",
    "accepted": "yes if the offer was taken",
    "weight": "how many offers a row stands for",
    "quantity": "how many were bought; revenue counts it",
    "refunded": "yes if the sale was undone",
    "date": "when the offer was made",
    "group": "rows of one customer or booking, which stay in one fold",
    "propensity": "the logged chance of the markup offered",
    "currency": "what the amounts are in; one for each market",
}
_GUARDRAIL_EXAMPLES = """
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


def config_text(
    product: str, prices: LoggedPrices, file: FileSettings, roles: Mapping[str, str], selection: FeatureSelection
) -> str:
    """Return the text of the config file, with comments that explain each setting."""
    lines = [
        "# Guessed from the offer log by `coat init`. Read it through, then run `coat check`.",
        "",
        *([] if "product" in roles else [f"product = {_toml(product)}"]),
    ]
    if prices.currency:
        lines.append(f"currency = {_toml(prices.currency)}  # ISO 4217; decides the decimals of a markup")
    if settings := file.model_dump(exclude_none=True):
        lines += ["", "[file]", *(f"{key} = {_toml(value)}" for key, value in settings.items())]
    lines += ["", "[columns]"]
    lines += [
        f"{role} = {_toml(roles[role])}  # {meaning}" for role, meaning in _ROLE_COMMENTS.items() if role in roles
    ]
    if "market" not in roles:
        lines += (f"# {line}" for line in market_advice(selection))
    lines += [
        "",
        "# What a rule may test. Each must be known when the quote is asked for.",
        "# A number's bins are chosen from the data, unless you add cuts = [3, 7, 14].",
        "[features]",
        *(f"{_key(name)} = {_feature_table(feature)}" for name, feature in selection.features.items()),
        *(f"# {_key(name)} = {_feature_table(feature)}" for name, feature in selection.spare.items()),
        *(f"# Left out {_toml(name)}: {reason}." for name, reason in selection.left_out.items()),
        "",
        "[demand]",
        f"context = {_toml(selection.context)}  # seen by the demand model alone, never by a rule",
        "",
        "[prices]",
        *_price_lines(prices.endings),
        "# cost = 12  # of each sale" + (" whose own is blank" if "cost" in roles else ", to maximise margin"),
        "",
        "[rules]",
        "max_rules = 20",
        "max_conditions = 4",
        *(f"\n[markets.{_toml(name)}]\ncurrency = {_toml(code)}" for name, code in prices.own_currencies.items()),
        *(f"\n[markets.{_toml(name)}.prices]\nendings = {_amounts(own)}" for name, own in prices.own_endings.items()),
        _GUARDRAIL_EXAMPLES,
        *_monotone_example(selection),
        *_product_examples(prices.products),
    ]
    return "\n".join(lines) + "\n"


def market_advice(selection: FeatureSelection) -> Iterator[str]:
    """Yield sentences that say how to name a market column, for a log in which none was found."""
    yield 'No market column was found, so the whole log is one market, named "all".'
    yield "For rules by market, run coat init again with --force --market COLUMN."
    if selection.market_candidates:
        yield f"Candidates: {', '.join(map(_toml, selection.market_candidates))}."


def _price_lines(endings: Endings) -> Iterator[str]:
    """Yield the `[prices]` table, with examples that have the endings."""
    if endings:
        yield f"endings = {_amounts(endings)}  # as nearly all logged markups end; every new one will too"
    else:
        yield "# endings = [9]  # for 49, 59 and so on; or [0.99]"
    step = max([Decimal(10), *(ending.period for ending in read_endings(endings))])
    grid = [nearest_with(read_endings(endings), multiple * step) for multiple in (4, 5, 6)]
    yield f"# grid = {_amounts(grid)}  # the markups to choose from; otherwise they are drawn from the log"
    yield f"# default = {grid[1]:f}  # for a booking or a market that no rule fits"
    yield "# max_move = 0.15  # with --refine or --refine-live, no booking's markup moves by more than 15%"


def _amounts(amounts: Iterable[Decimal]) -> str:
    return f"[{', '.join(f'{amount:f}' for amount in amounts)}]"


def _monotone_example(selection: FeatureSelection) -> Iterator[str]:
    """Yield a commented-out monotonicity constraint on a numeric feature, preferably a lead time."""
    numbers = [name for name, feature in selection.features.items() if feature.type == "number"]
    lead_times = [name for name in numbers if ColumnProfile(name).words & vocabulary.LEAD_TIME]
    for name in (lead_times or numbers)[:1]:
        yield "\n# Never a higher markup at a larger value, other features equal."
        yield f'# [[monotone]]\n# feature = {_toml(name)}\n# markup = "falls"'


def _product_examples(products: Sequence[str]) -> Iterator[str]:
    """Yield a commented-out override and ladder, for a log of several products."""
    if len(products) > 1:
        one, other = products[:2]
        yield f"\n# Any setting can differ for a product.\n# [products.{_key(one)}.prices]\n# floor = 20"
        yield "\n# For every booking, ask at least 10 more for upper than for lower. Put your products in order."
        yield f"# [[ladder]]\n# lower = {_toml(one)}\n# upper = {_toml(other)}\n# gap = 10"


def _feature_table(feature: FeatureSettings) -> str:
    keys = feature.model_dump(exclude_defaults=True, exclude={"values"} if feature.is_derived else None)
    return f"{{ {', '.join(f'{key} = {_toml(value)}' for key, value in keys.items())} }}"


def _key(name: str) -> str:
    """Return a TOML key, quoted if it cannot be bare."""
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: object) -> str:
    """Return a string, integer or list as a TOML value.

    Their JSON is valid TOML, except that TOML requires the DEL character to be escaped.
    """
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
