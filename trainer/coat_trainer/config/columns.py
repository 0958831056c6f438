"""The config's `[columns]` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from coat_store.policy.features import Name
from coat_store.text.values import header_key
from coat_trainer.core.section import Section

_OF_THE_LOG = ("market", "product", "booking")


class Columns(Section):
    """The `[columns]` table: which column of the log plays each role."""

    market: Name | None = None
    product: Name | None = Field(None, exclude_if=lambda name: name is None)
    booking: Name | None = Field(None, exclude_if=lambda name: name is None)
    """The offers with one id were shown together."""
    fare: Name | None = None
    markup: Name | None = None
    price: Name | None = None
    accepted: Name
    date: Name | None = None
    group: Name | None = None
    propensity: Name | None = None
    currency: Name | None = Field(None, exclude_if=lambda name: name is None)
    quantity: Name | None = Field(None, exclude_if=lambda name: name is None)
    refunded: Name | None = Field(None, exclude_if=lambda name: name is None)
    cost: Name | None = Field(None, exclude_if=lambda name: name is None)
    weight: Name | Literal[""] | None = Field(None, exclude_if=lambda name: name is None)
    """The number of offers that a row stands for. "" says that no column holds it, whatever one looks like."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.markup is None) == (self.price is None):
            raise ValueError("name either the markup column or the price column")
        if self.price and not self.fare:
            raise ValueError("the markup is the price less the fare; name the fare column too, or use markup")
        exclusive = (self.market, self.fare, self.markup, self.price, self.accepted, self.quantity, self.refunded)
        names = [name for name in (*exclusive, self.cost, self.weight, self.product, self.booking) if name]
        keys = [header_key(name) for name in names]
        if twice := [name for name in names if keys.count(header_key(name)) > 1]:
            raise ValueError(f'"{twice[0]}" has two roles; give each role its own column')
        return self

    def splits_like(self, other: "Columns") -> bool:
        """Whether both name the same columns of market, product and booking, which no override may change."""
        return all(getattr(self, role) == getattr(other, role) for role in _OF_THE_LOG)
