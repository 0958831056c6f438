"""Looking a booking up in one table: resolving its keys, matching a rule, and checking the values that rules test."""

import json
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

from coat_service.sync.compiled import CompiledPolicy
from coat_store.errors import InputError
from coat_store.policy.derived import Derivation, with_derived
from coat_store.policy.matching import Irregular, Match
from coat_store.quote_log.ids import day_of
from coat_store.text.numerals import foreign_mark
from coat_store.text.values import is_blank

_LARGEST_NUMBER = 1e20
MAX_NEW_KEYS = 5
MAX_KEY_LENGTH = 64


class Lookup:
    """What one table makes of a booking. Tables may spell keys differently, so each reads the context as it was sent.

    Today is the day of `quote_id`, from which an export works out the same derived values again.

    Attributes:
        context: The context, with this table's names for its keys.
        values: The same, with the derived features that rules test.
        irregular: The tested values that were absent or had to be parsed; for a derived one, its dates at fault.
        refusal: Why the table cannot read the booking, if it cannot. The match is then its default action.
    """

    __slots__ = ("context", "irregular", "markup", "match", "refusal", "table", "values")

    def __init__(self, table: CompiledPolicy, context: Mapping[str, Any], quote_id: str) -> None:
        self.table = table
        self.irregular: list[Irregular] = []
        self.refusal: str | None = None
        matcher = table.matcher
        try:
            context = table.keys.resolve(context)
            self.values = with_derived(context, matcher.derived, day_of(quote_id)) if matcher.derived else context
            self.match = matcher.match(self.values, self.irregular)
            if self.irregular:
                _check_values(table, self.values, self.irregular)
                if matcher.derived:
                    self.irregular = _traced_to_sources(self.irregular, matcher.derived, self.values)
        except InputError as error:
            self.match, self.refusal, self.values = Match(None, "default_action"), str(error), context
        self.context = context
        self.markup: Decimal = matcher.markups[self.match.rule]


def _traced_to_sources(
    irregular: list[Irregular], derived: Mapping[str, Derivation], values: Mapping[str, Any]
) -> list[Irregular]:
    """The irregular values, with each derived feature that has none replaced by the dates to blame, each once."""
    traced: dict[str, int | None] = {}
    for name, level in irregular:
        blamed = [name]
        if name in derived and name not in values:
            # If no date is blank, then the one that gives an hour has no time of day.
            blamed = [key for key in derived[name].required if is_blank(values.get(key))] or [derived[name].of]
        for key in blamed:
            if traced.get(key, 0) is not None:
                traced[key] = level
    return list(traced.items())


def _check_values(table: CompiledPolicy, context: Mapping[str, Any], irregular: list[Irregular]) -> None:
    """Validate the irregular values that rules test.

    They are checked here and not with the request, because a key that no rule tests may hold anything.
    """
    for name, _ in irregular:
        value = context.get(name)
        if isinstance(value, str):
            if name in table.matcher.number_names and not value.replace(".", "").isdigit():
                _check_currency(name, value, table.currency)
        elif isinstance(value, list | dict) or (isinstance(value, float) and not abs(value) < _LARGEST_NUMBER):
            raise InputError(f"context.{name}: a rule tests this key. Send text, a number under 1e20 or a boolean.")


def _check_currency(name: str, text: str, currency: str) -> None:
    """Refuse a number that is written with another currency's sign or code."""
    if (mark := foreign_mark(text, currency)) and any(map(str.isdigit, text)):
        raise InputError(
            f"context.{name}: this amount is in {mark}, but the market's rules are in {currency}. Convert it."
        )


def key_faults(context: Mapping[str, object], irregular: Sequence[Irregular], named: Collection[str]) -> str | None:
    """The missing and unknown keys as JSON, or None. The monitor explains a rise in default prices by them.

    It holds names only, never a customer's values.
    `missing` lists the tested keys that are absent, and `unknown` those whose value no level holds. If any is missing,
    `new` lists a few of the sent keys that are not among those `named` by the policy: one may be its new name.
    """
    missing = [name for name, _ in irregular if name not in context]
    unknown = [name for name, level in irregular if level is None and name in context]
    if not (missing or unknown):
        return None
    new = {key[:MAX_KEY_LENGTH] for key in context if key not in named} if missing else ()
    return _as_json(tuple(missing), tuple(unknown), tuple(sorted(new)[:MAX_NEW_KEYS]))


@lru_cache(maxsize=1024)
def _as_json(missing: tuple[str, ...], unknown: tuple[str, ...], new: tuple[str, ...]) -> str:
    """The lists that are not empty, in ASCII and without NUL, so that any database can store and parse them."""
    storable = [key.replace("\0", "\ufffd") for key in new]
    faults = {"missing": sorted(missing), "unknown": sorted(unknown), "new": storable}
    return json.dumps({kind: names for kind, names in faults.items() if names}, separators=(",", ":"))
