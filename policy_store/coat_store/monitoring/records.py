"""The monitor's request and response documents: the same in Python, over HTTP and under `--json`."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal, Self

from pydantic import Field, model_validator

from coat_store.document import Document
from coat_store.policy.features import Name
from coat_store.quote_log.outcomes import Unmatched
from coat_store.versions.records import UtcDatetime

DEFAULT_WAIT_HOURS = 24
MAX_WAIT_HOURS = 24 * 365

HISTORY_DAYS = 35
"""Five whole weeks. More gives a steadier past, and makes each report slower."""
WEEK_DAYS = 7

MarketName = tuple[str, str]
"""A product and a market."""
MarketAlertCode = Literal[
    "default_share", "conversion", "booking_mix", "no_outcomes", "no_quotes", "arm_closed", "amounts"
]
AlertCode = Literal[MarketAlertCode, "unmatched_sales"]


class MonitorQuery(Document):
    """Selects markets and a period. The period is widened to whole UTC days, and has no bearing on alerts."""

    market: Name | None = Field(default=None, description="By default all. One market also gets versions and rules.")
    product: Name | None = Field(default=None, description="By default all.")
    since: UtcDatetime | None = Field(default=None, description="By default the first quote.")
    until: UtcDatetime | None = Field(default=None, description="Not included. By default there is no end.")
    wait_hours: float = Field(
        default=DEFAULT_WAIT_HOURS, ge=0, le=MAX_WAIT_HOURS, description="How late an outcome may come, for alerts."
    )

    @model_validator(mode="after")
    def _check_period(self) -> Self:
        if self.since and self.until and self.since >= self.until:
            raise ValueError("since is not before until, so no quote lies between them; change one")
        return self


class Alert(Document):
    """Something that is wrong now."""

    code: AlertCode
    detail: str = Field(description="What was seen.")
    cause: str = Field(description="The likely cause.")
    cure: str


class ActualAndExpected(Document):
    """Actual beside expected, over the offers that can be compared: those of settled days, priced by trained tables."""

    offers: int
    sales: int
    revenue: float
    expected_sales: float
    expected_revenue: float


class Figures(Document):
    """What some quotes earned. A rate is null without offers, and an expectation unless training gave one for all."""

    currency: str
    quotes: int
    offers: int
    answered: int = Field(description="Offers with an outcome.")
    sales: int = Field(description="Offers that were sold and not refunded.")
    refunds: int
    quantity: int
    revenue: Decimal = Field(description="Markup times quantity, over the sales.")
    conversion: float | None = Field(description="Sales over offers.")
    revenue_per_offer: float | None
    costed_offers: int = Field(description="Offers of tables that have a cost.")
    without_cost: int = Field(description="Those of them whose quote lacked its cost, and was given the usual one.")
    margin: Decimal | None = Field(description="Revenue less cost, over the costed offers. Null if there are none.")
    margin_per_offer: float | None
    expected_conversion: float | None
    expected_revenue_per_offer: float | None
    comparison: ActualAndExpected | None = Field(description="Null if no offer can be compared.")


class DayFigures(Figures):
    """The figures of the quotes made on one UTC day."""

    day: date
    settled: bool = Field(description="False while the day's outcomes may still be on their way.")


class CurrencyFigures(Figures):
    """The figures of all the chosen markets in one currency."""

    days: tuple[DayFigures, ...] = Field(description="Oldest first. A day with no quotes is left out.")


class RuleFigures(Figures):
    """The figures of one rule."""

    rule: int | None = Field(description="Null for the default markup.")
    markup: Decimal
    expected_share: float | None = Field(description="The rule's share of the bookings in training.")


class VersionFigures(Figures):
    """The figures of one version of a market."""

    version: int
    days: tuple[DayFigures, ...]
    rules: tuple[RuleFigures, ...] = Field(description="Every rule in order, then the default if it was quoted.")


class MarketFigures(Figures):
    """A market's figures and alerts. One that has changed currency has an entry for each, with the live one first."""

    product: str
    market: str
    live_version: int | None
    default_share: float | None = Field(
        description="The share of the live version's latest quotes that got the default markup or the nearest rule's."
    )
    alerts: tuple[Alert, ...]
    days: tuple[DayFigures, ...] = Field(description="Empty unless this market was asked for.")
    versions: tuple[VersionFigures, ...] = Field(description="Newest first. Empty unless this market was asked for.")


class MonitorReport(Document):
    """The figures of a period, and the alerts of the present."""

    first_day: date | None = Field(description="The period's first UTC day, or null if it has no start.")
    last_day: date | None = Field(description="Its last, which is included, or null if it has no end.")
    wait_hours: float
    counted_until: datetime = Field(description="Later quotes may not be in the figures yet.")
    fleet: tuple[CurrencyFigures, ...]
    markets: tuple[MarketFigures, ...] = Field(description="Those that are live, were quoted, or were asked for.")
    unmatched: Unmatched = Field(description="Those of the period, whichever markets were chosen.")
    alerts: tuple[Alert, ...] = Field(description="Those that belong to no market.")
