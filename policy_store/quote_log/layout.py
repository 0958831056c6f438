"""How one market's quotes are written as offers, so that the config it was trained with reads them."""

from collections.abc import Mapping
from decimal import Decimal
from typing import NamedTuple

from pydantic import BaseModel, JsonValue

from policy_store.features import MAX_NAME, Feature, format_number
from policy_store.policy import Policy
from policy_store.quote_log.ids import quoted_at
from policy_store.values import BLANK, value_key


class Offer(NamedTuple):
    """A logged quote with its outcome."""

    quote_id: str
    market: str
    version: int
    fare: str | None
    markup: str
    context: Mapping[str, JsonValue]
    accepted: bool


class _Provenance(BaseModel):
    """The part of a policy's config that names columns. A policy that was not trained by COAT may lack it."""

    columns: dict[str, str | None] = {role: role for role in ("market", "fare", "markup", "accepted")}


class OfferLayout:
    def __init__(self, policy: Policy) -> None:
        columns = _Provenance.model_validate(policy.provenance.config).columns
        self._roles = {role: name for role, name in columns.items() if name}
        self._features = policy.features
        self._context = policy.context
        self.columns = (*self._roles.values(), *(feature.name for feature in policy.features), *policy.context)

    def cells(self, offer: Offer) -> dict[str, str] | None:
        """The offer by column, or None if training would refuse it."""
        if "price" in self._roles and offer.fare is None:
            return None
        cells = {name: _text(offer.context.get(name)) for name in self._context}
        for feature in self._features:
            cell = _feature_cell(feature, offer.context.get(feature.name))
            if cell is None:
                return None
            cells[feature.name] = cell
        time = quoted_at(offer.quote_id).isoformat(timespec="milliseconds")
        by_role = {
            "market": offer.market,
            "fare": offer.fare and f"{Decimal(offer.fare):f}",
            "markup": offer.markup,
            "price": offer.fare and f"{Decimal(offer.fare) + Decimal(offer.markup):f}",
            "accepted": "1" if offer.accepted else "0",
            "date": time,
        }
        # The service knows no group or propensity, and to training a blank in either means "not known".
        for role, name in self._roles.items():
            cells[name] = by_role.get(role) or cells.get(name, BLANK)
        return {"quote_id": offer.quote_id, "quoted_at": time, "policy_version": str(offer.version)} | cells


def _feature_cell(feature: Feature, value: JsonValue) -> str | None:
    if isinstance(value, list | dict):
        return None
    if value_key(value) == BLANK:
        return BLANK
    level = feature.level(value)
    if level is None:
        # A category learns new values. A number or an ordered feature cannot place them.
        return _text(value) if feature.type == "category" and len(_text(value)) <= MAX_NAME else None
    if feature.type == "number":
        return format_number(float(value or 0))
    return feature.labels[level]


def _text(value: JsonValue) -> str:
    return BLANK if value is None or isinstance(value, list | dict) else str(value).strip()
