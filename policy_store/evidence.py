"""What a trained policy says for itself: where it came from, and what the log suggests it will earn."""

from typing import Literal

from pydantic import JsonValue

from policy_store.document import Document

Recommendation = Literal["promote", "keep"]


class Provenance(Document):
    """Holds no time or path, so the same data and config give the same document."""

    software: str
    data_hash: str | None = None
    config: dict[str, JsonValue] = {}


class Estimate(Document):
    """A figure with its 95% interval."""

    estimate: float
    low: float
    high: float


class RuleEvidence(Document):
    """The logged bookings that one rule covers. The averages are None where there are none."""

    bookings: int
    logged_markup: float | None
    logged_conversion: float | None
    expected_conversion: float | None


class Evidence(Document):
    rows: int
    objective: float
    bound: float
    uplift: Estimate | None
    recommendation: Recommendation
    warnings: tuple[str, ...] = ()
