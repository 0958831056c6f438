"""The columns of a rule table, and the words that have a meaning in them."""

from trainer.rule_tables.escaping import write_name
from trainer.tables.batch import header_key

FORMAT = 1
LEADING = ("product", "market", "rule")
TRAILING = ("markup", "currency", "bookings", "format")
OWN = (*LEADING, *TRAILING, "note")
"""Every other column is a condition."""

DEFAULT_ROW = "default"
"""In `rule`: this row says what a booking gets if no rule fits it."""
NEAREST = "nearest rule"
"""In that row's `markup`, in place of an amount."""


def condition_header(feature: str) -> str:
    """The feature's name; after "when" if it could be taken for another column, or for a formula."""
    key = header_key(feature)
    name = " ".join(feature.split())
    if "," in name or ";" in name:
        return f"when {write_name(name)}"
    return f"when {name}" if key in OWN or key.startswith("when ") or not key[0].isalpha() else name
