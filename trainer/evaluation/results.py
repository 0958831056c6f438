"""What `coat evaluate` answers."""

from typing import Literal

from policy_store.document import Document
from policy_store.evidence import Estimate, Performance


class Observed(Document):
    """What the log itself shows, with no model and no weights."""

    sales: int
    conversion: float
    revenue: float
    """Per booking."""
    sale_yield: float | None
    """Revenue per sale."""
    mean_markup: float


class Quoted(Document):
    """What the policy would have quoted to the log's bookings."""

    mean_markup: float
    as_logged: float
    """The share of bookings that were in fact offered the policy's markup."""
    reasons: dict[str, int]
    """How many bookings a rule matched, and how many took each fallback."""


class MarketEvaluation(Document):
    market: str
    status: Literal["evaluated", "skipped", "no_policy", "failed"]
    rows: int
    policy_market: str | None = None
    """The market of the policy that answers here: this one, or `*`."""
    currency: str
    observed: Observed | None = None
    quoted: Quoted | None = None
    uplift: Estimate | None = None
    performance: Performance | None = None
    warnings: tuple[str, ...] = ()
    reason: str | None = None
    """Why the market has no estimate."""


class Evaluation(Document):
    format: Literal[1] = 1
    markets: tuple[MarketEvaluation, ...]
    warnings: tuple[str, ...] = ()
    """Those that belong to no one market."""
