"""The quote log's columns: those that an export adds, and the context keys that are kept for a policy.

A table tests only some of them. The rest are taken from the config in its provenance, which every release has stored,
so a policy needs no field for them and keeps its hash.
"""

from pydantic import AliasPath, BaseModel, Field, TypeAdapter, ValidationError

from coat_store.document import Document
from coat_store.policy.features import Name
from coat_store.policy.policy import Policy
from coat_store.text.money import MAX_AMOUNT
from coat_store.text.values import header_key

TRACING_COLUMNS = ("quote_id", "quoted_at", "policy_version")
"""Every release's exports have these columns, by which the trainer knows one. `quote_id` is each row's own id."""
BOOKING, REFUNDED, MARKUP_CHANGED = "quote_booking", "quote_refunded", "quote_markup_changed"
"""With these the trainer finds one offer in two exports, and tells which knew more. Release 0.1.0 wrote none."""
REVISED_AT = "quote_revised_at"
"""When a later report last changed the offer. Of two exports' rows, this tells the corrected one."""
QUANTITY, SPARE_QUANTITY = "quantity", "quote_quantity"
"""The number sold. It goes by the second name where a config has another use for the first."""
PROPENSITY, UNIT = "quote_propensity", "quote_unit"
"""What an experiment knew of an offer. They are also written to a config's propensity and group columns."""
PRODUCT, PAGE, BESIDE = "quote_product", "quote_page", "quote_beside"
"""Written where a store has several products: the offer's own, its page's id, and its `OfferBeside`s as JSON."""


class OfferBeside(Document):
    """Another product's offer on the same page, and what became of it."""

    product: Name
    markup: float = Field(gt=-MAX_AMOUNT, lt=MAX_AMOUNT)
    quantity: int = Field(ge=0)
    cost: float | None = Field(None, ge=0, lt=MAX_AMOUNT)
    propensity: float | None = Field(None, gt=0, le=1)


OFFERS_BESIDE = TypeAdapter(list[OfferBeside])


class _NamedColumns(BaseModel):
    """The part of a config that names the columns which describe a booking."""

    features: dict[Name, object] = {}
    context: tuple[Name, ...] = Field((), validation_alias=AliasPath("demand", "context"))
    group: Name | None = Field(None, validation_alias=AliasPath("columns", "group"))
    cost: Name | None = Field(None, validation_alias=AliasPath("columns", "cost"))


def kept_columns(policy: Policy) -> tuple[str, ...]:
    """The policy's features, context and dates, then its config's other features, context, cost and group."""
    described, group = _columns(policy)
    return (*described, group) if group else described


def hashed_column(policy: Policy) -> str | None:
    """The kept column that is only a group. It often holds a customer's id, so it is logged as a keyed hash."""
    return _columns(policy)[1]


def _columns(policy: Policy) -> tuple[tuple[str, ...], str | None]:
    """The columns that describe a booking, and the group's column unless it is one of them."""
    sources = (source for derivation in policy.derived.values() for source in derivation.sources)
    own = dict.fromkeys([*(feature.name for feature in policy.features), *policy.context, *sources])
    try:
        config = _NamedColumns.model_validate(policy.provenance.config)
    except ValidationError:  # A policy made by other software may hold any config, and must still quote.
        return tuple(own), None
    described, group = tuple(own | dict.fromkeys([*config.features, *config.context])), config.group
    if (cost := config.cost) and header_key(cost) not in map(header_key, described):
        described += (cost,)
    # A group that is also a feature may be spelled differently there, and a quote's key could then be either.
    return described, group if group and header_key(group) not in map(header_key, described) else None
