"""What a pilot measured, as a document that the trainer writes and the pages draw."""

from datetime import date
from typing import Literal, TypeAlias

from policy_store.document import Document

Time: TypeAlias = int | float | date

SIGNIFICANCE = 0.05


class Window(Document):
    """The effect over a named part of the timeline, both ends included."""

    name: str
    first: Time
    last: Time
    effect: float
    relative_effect: float | None


class Comparison(Document):
    """A test market, or their mean, against its synthetic control. Each series has one value for each period."""

    name: str
    effect: float
    """The mean gap from the start on."""
    relative_effect: float | None
    """As a share of the synthetic control's mean; None if that is zero."""
    pre_rmse: float
    ratio: float
    """The mean squared gap from the start on, over that before it."""
    rank: int
    """1, plus the placebos with a ratio at least as large."""
    p_value: float
    weights: dict[str, float]
    """By control, largest first."""
    windows: tuple[Window, ...]
    observed: tuple[float, ...]
    synthetic: tuple[float, ...]
    gaps: tuple[float, ...]


class PlainAverage(Document):
    """The test markets against the controls with equal weights."""

    effect: float
    relative_effect: float | None
    pre_rmse: float
    values: tuple[float, ...]


class Placebo(Document):
    """A control, fitted from the other controls as if it had been the test market."""

    name: str
    pre_rmse: float
    ratio: float
    gaps: tuple[float, ...]


class OtherOutcome(Document):
    """A secondary measure, against a synthetic control of its own."""

    outcome: str
    effect: float
    relative_effect: float | None
    p_value: float


class PilotResult(Comparison):
    """The test markets as a group, with each one alone under `markets`."""

    format: Literal[1] = 1
    outcome: str
    times: tuple[Time, ...]
    start: Time
    """The pilot's first period."""
    units: int
    """How many are ranked: the controls, and one more."""
    smallest_p_value: float
    regrouped_p_value: float | None
    """Against random groups of as many markets; None for one test market."""
    plain_average: PlainAverage
    markets: tuple[Comparison, ...]
    placebos: tuple[Placebo, ...]
    other_outcomes: tuple[OtherOutcome, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        size = effect_in_words(self.effect, self.relative_effect)
        if self.smallest_p_value > SIGNIFICANCE:
            finding = "There are too few controls to tell that from chance"
        elif self.p_value <= SIGNIFICANCE:
            finding = "That is unlikely to be chance"
        else:
            finding = "That could be chance"
        return (
            f"In {self.name}, {self.outcome} differed from the synthetic control by {size} "
            f"from period {self.start} on. "
            f"{finding}: rank {self.rank} of {self.units} in the placebo test, p = {self.p_value:.3f}."
        )


def effect_in_words(effect: float, relative: float | None) -> str:
    amount = f"{effect:+,.0f}" if abs(effect) >= 1000 else f"{effect:+.4g}"
    return amount if relative is None else f"{amount} ({relative:+.1%})"
