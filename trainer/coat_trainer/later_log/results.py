"""The result documents of `coat evaluate`."""

from typing import Literal

from coat_store.document import Document
from coat_store.policy.evidence import Estimate, Identification, Measure, Objection, Performance, ProductPart


class Observed(Document):
    """Plain statistics of the log, with no model and no weights."""

    sales: int
    conversion: float
    revenue: float
    """Per booking."""
    sale_yield: float | None
    """Revenue per sale."""
    mean_markup: float
    margin: float | None = None
    """Per booking. None without a cost."""


class Quoted(Document):
    """What the policy would have quoted to the log's bookings."""

    mean_markup: float
    as_logged: float
    """The share of bookings that were in fact offered the policy's markup."""
    pay_more: float
    """The share that were offered less."""
    reasons: dict[str, int]
    """How many bookings a rule matched, and how many took each fallback."""
    below_cost: float | None = None
    """The share of bookings whose cost is above the policy's markup. None without a cost."""


class MarketEvaluation(Document):
    """One market's result: what its log shows, what its policy would have quoted, and the estimated uplift."""

    market: str
    product: str | None = None
    """Given if the log shows several."""
    status: Literal["evaluated", "skipped", "no_policy", "failed"]
    rows: int
    policy_market: str | None = None
    """The market of the policy that answers here: this one, or `*`."""
    currency: str
    observed: Observed | None = None
    quoted: Quoted | None = None
    measure: Measure = "revenue"
    """That of `uplift`: margin if the config gives a cost, and `performance` then has the uplift in revenue too."""
    uplift: Estimate | None = None
    performance: Performance | None = None
    parts: tuple[ProductPart, ...] = ()
    """Where several products share the pages, `uplift` is that of their total, and these are its parts."""
    identification: Identification | None = None
    """Which offers the estimates rest on."""
    objections: tuple[Objection, ...] = ()
    """Why the estimates cannot be trusted. These would block a promotion in training."""
    warnings: tuple[str, ...] = ()
    reason: str | None = None
    """Why the market has no estimate."""


class Evaluation(Document):
    """The result of `evaluate`, which is also the document that `coat evaluate --json` prints.

    Attributes:
        format: The version of this document's layout.
        markets: The result for each market, in order of name.
        warnings: Those that belong to no one market.
    """

    format: Literal[1] = 1
    markets: tuple[MarketEvaluation, ...]
    warnings: tuple[str, ...] = ()
