"""Policies and experiments in the form that quotes use."""

from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from coat_store.errors import InputError
from coat_store.experiments.design import ASIDE_ARM, LIVE_ARM, Assignment, Period
from coat_store.policy.cost import read_cost
from coat_store.policy.features import MAX_NAME
from coat_store.policy.kept_columns import hashed_column, kept_columns
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_store.text.money import minor_unit, round_to
from coat_store.text.values import header_key, value_key
from coat_store.versions.queries import PeriodPointer, Pointer

# More than a booking engine sends, and a bound on the memory that made-up keys can take.
_MAX_REMEMBERED = 256

_PROPENSITY_DECIMALS = 12
"""Rounding keeps a sum of shares from passing 1, and the log short."""


class ContextKeys:
    """The column names of a policy, and the other spellings of them that requests have used."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._plain = set(names)
        """Keys that need no renaming: the names themselves, and keys seen to match none of them."""
        self._renamed: dict[str, tuple[str, ...]] = {}
        self._by_key: dict[str, tuple[str, ...]] = {}
        for name in names:
            self._by_key[header_key(name)] = (*self._by_key.get(header_key(name), ()), name)

    def resolve(self, context: Mapping[str, Any]) -> Mapping[str, Any]:
        """The context with each value that the policy uses under the policy's own name for it.

        Raises:
            InputError: Two keys give one name different values, or a key could be either of two names.
        """
        if self._plain.issuperset(context):
            return context
        resolved: dict[str, Any] = {}
        sent_as: dict[str, str] = {}
        for key, value in context.items():
            name = key if key in self._plain else self._name(key)
            if name in resolved and value_key(value) != value_key(resolved[name]):
                raise InputError(
                    f'context: "{sent_as[name][:MAX_NAME]}" and "{key[:MAX_NAME]}" both mean "{name}", '
                    "and their values differ. Send one of them."
                )
            resolved[name], sent_as[name] = value, key
        return resolved

    def _name(self, key: str) -> str:
        """The name that a key spells, or the key itself if it spells none."""
        names = self._renamed.get(key) or self._by_key.get(header_key(key), ())
        if len(key) <= MAX_NAME and len(self._plain) + len(self._renamed) < _MAX_REMEMBERED:
            if names:
                self._renamed[key] = names
            else:
                self._plain.add(key)
        if len(names) > 1:
            raise InputError(f'context: "{key[:MAX_NAME]}" could be "{names[0]}" or "{names[1]}". Spell it exactly.')
        return names[0] if names else key


@lru_cache(maxsize=256)
def context_keys(names: tuple[str, ...]) -> ContextKeys:
    """The `ContextKeys` of these names. Markets with the same columns share one."""
    return ContextKeys(names)


class CompiledCost(NamedTuple):
    """What the log records as the cost of a quote's sale."""

    key: str | None
    """The context key that holds it, as it is kept. None if every sale costs the same."""
    usual: float
    currency: str

    def of(self, context: Mapping[str, object]) -> tuple[float, bool]:
        """The cost, and whether it is assumed because the context has none that can be read. That refuses no quote."""
        if self.key is None:
            return self.usual, False
        own = read_cost(context.get(self.key), self.currency)
        return (self.usual, True) if own is None else (own, False)

    def kept_as(self, kept: tuple[str, ...]) -> "CompiledCost":
        """This cost, with its context key spelled as in `kept`, the keys that the quote log keeps."""
        spellings = {header_key(name): name for name in kept}
        return self._replace(key=spellings.get(header_key(self.key), self.key)) if self.key else self


class CompiledPolicy(NamedTuple):
    """A policy compiled for quoting, without the evidence and provenance that are most of its size."""

    pointer: Pointer
    currency: str
    minor_unit: Decimal
    matcher: Matcher
    kept: tuple[str, ...]
    """The context keys that the quote log keeps."""
    keys: ContextKeys
    hashed: tuple[str, ...]
    """Those of `kept` whose values are logged only as keyed hashes."""
    cost: CompiledCost | None
    shadow: "CompiledPolicy | None" = None
    experiment: "CompiledExperiment | None" = None


def compile_policy(pointer: Pointer, policy: Policy) -> CompiledPolicy:
    kept, group = kept_columns(policy), hashed_column(policy)
    unit = minor_unit(policy.currency, policy.minor_digits)
    cost = policy.cost
    compiled = cost and CompiledCost(cost.column, float(policy.money(cost.usual)), policy.currency).kept_as(kept)
    return CompiledPolicy(
        pointer, policy.currency, unit, Matcher(policy), kept, context_keys(kept), (group,) if group else (), compiled
    )


class CompiledExperiment:
    """One period of a market's experiment: the arm of each unit, and what each arm asks of a booking.

    Raises:
        ValueError: The period's arms do not fit the tables.
    """

    def __init__(
        self, pointer: PeriodPointer, period: Period, live: CompiledPolicy, version: CompiledPolicy | None
    ) -> None:
        if period.live_version != live.pointer.version:
            raise ValueError("The period is of another live version.")
        self.pointer = pointer
        self.assignment = Assignment(period)
        # A table that was live still holds its experiment, which would keep every earlier one in memory.
        self.version = version and version._replace(shadow=None, experiment=None)
        """The table of the version arm, if one is open."""
        own = set(map(header_key, live.kept))
        self.added = tuple(name for name in version.kept if header_key(name) not in own) if version else ()
        """The columns that only the version arm keeps. Every arm logs them, so that arms are logged alike."""
        self.kept = live.kept + self.added
        self.hashed = live.hashed + tuple(name for name in (version.hashed if version else ()) if name in self.added)
        cost = live.cost or (version.cost if version else None)
        self.cost = cost and cost.kept_as(self.kept)
        """One for all arms. The version's stands in, so that a market's first table with a cost is judged by it."""

        rules, shares = [None, *range(1, len(live.matcher.markups))], self.assignment.shares
        tables = {
            name: [live.matcher.markups[rule] for rule in rules] for name in (LIVE_ARM, ASIDE_ARM) if name in shares
        }
        tables |= {
            arm.name: [round_to(markup, live.minor_unit) for markup in arm.markups]
            for arm in period.arms
            if arm.markups and arm.name in shares
        }
        if len(shares) != len(tables) + bool(version):
            raise ValueError("An open arm has no table.")
        self._places = {name: place for place, name in enumerate(tables)}
        self._version_share = sum(share for name, share in shares.items() if name not in tables)
        table_shares = tuple(shares[name] for name in tables)
        self._by_rule = [
            _rule_prices(tuple(map(str, markups)), table_shares, self._version_share)
            for markups in zip(*tables.values(), strict=True)
        ]

    def follows_live_rules(self, arm: str) -> bool:
        """Whether the live table's rules choose the arm's markup, as they do for all but the version arm."""
        return arm in self._places

    def price(self, arm: str, live_rule: int | None, version_markup: Decimal | None) -> tuple[Decimal, float]:
        """An arm's markup for a booking, and its propensity: the summed share of the arms that would ask the same.

        Args:
            arm: An open arm's name.
            live_rule: The rule of the live table that the booking matched.
            version_markup: What the version arm asks of the booking, if one is open.
        """
        markups, propensities = self._by_rule[live_rule or 0]
        if version_markup is not None and arm not in self._places:
            markup = version_markup
        else:
            markup = markups[self._places[arm]]
        without_version, with_version = propensities.get(markup) or (0.0, self._version_share)
        return markup, with_version if markup == version_markup else without_version


@lru_cache(maxsize=4096)
def _rule_prices(
    texts: tuple[str, ...], shares: tuple[float, ...], version_share: float
) -> tuple[tuple[Decimal, ...], dict[Decimal, tuple[float, float]]]:
    """One rule's markup in each arm that follows it, and each markup's propensity without and with the version arm.

    Cached so that rules and markets with the same markups share one copy. They come as text, since 90 equals 90.00.
    """
    markups, propensities = tuple(map(Decimal, texts)), {}
    for markup in markups:
        summed = sum(share for each, share in zip(markups, shares, strict=True) if each == markup)
        propensities[markup] = round(summed, _PROPENSITY_DECIMALS), round(summed + version_share, _PROPENSITY_DECIMALS)
    return markups, propensities
