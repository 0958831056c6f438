"""The column names and reserved words of a rule table."""

from coat_store.text.values import header_key
from coat_trainer.rule_tables.cell_text import write_name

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
    """The header of a feature's column: its name, after "when" if it could be taken for another column or a formula."""
    name = " ".join(feature.split())
    if "," in name or ";" in name:
        return f"when {write_name(name)}"
    reserved = header_key(name) in OWN or name.casefold().startswith("when ")
    return f"when {name}" if reserved or not name[0].isalpha() else name
