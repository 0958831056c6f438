"""What a sale costs under a policy, as the config in its provenance says. Margin is the markup less that cost."""

from decimal import Decimal
from typing import NamedTuple

from pydantic import AliasPath, BaseModel, Field, ValidationError

from coat_store.policy.evidence import Evidence, Provenance
from coat_store.policy.features import Name
from coat_store.text.money import MAX_AMOUNT, Amount
from coat_store.text.numerals import foreign_mark, parse_number
from coat_store.text.values import value_key


class SaleCost(NamedTuple):
    """Where the cost of each one sold comes from."""

    column: str | None
    """The key of a quote's context that holds it. None if every sale costs the same."""
    usual: Decimal
    """The cost of a quote that has none: `prices.cost`, or else the mean in training, or else 0."""


class _CostConfig(BaseModel):
    """The part of a config that gives the cost."""

    column: Name | None = Field(None, validation_alias=AliasPath("columns", "cost"))
    amount: Amount | None = Field(None, validation_alias=AliasPath("prices", "cost"))


def sale_cost(provenance: Provenance, evidence: Evidence | None) -> SaleCost | None:
    """A policy's cost, or None if its config gives none."""
    try:
        config = _CostConfig.model_validate(provenance.config)
    except ValidationError:  # A policy made by other software may hold any config.
        return None
    if config.amount is not None:
        return SaleCost(config.column, config.amount)
    if config.column is None:
        return None
    mean = evidence.performance.mean_cost if evidence and evidence.performance else None
    return SaleCost(config.column, Decimal(str(mean or 0)))


def read_cost(value: object, currency: str) -> float | None:
    """The cost that a value of a quote's context gives, or None unless it is an amount of `currency`, 0 or more."""
    if isinstance(value, str):
        is_amount = any(map(str.isdigit, value)) and "%" not in value_key(value) and not foreign_mark(value, currency)
        value = parse_number(value) if is_amount else None
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if 0 <= value < MAX_AMOUNT else None
