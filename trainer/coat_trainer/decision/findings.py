"""The evidence for a decision: what was measured of a table, its log and its network, with no threshold applied."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from coat_store.policy.evidence import Estimate, Evidence, LiveComparison, NetworkTest, Performance, StatedBias
from coat_trainer.core.thresholds import Z_95


class Measured(NamedTuple):
    """An estimate with its standard error."""

    estimate: float
    error: float

    @property
    def interval(self) -> Estimate:
        half_width = Z_95 * self.error
        return Estimate(estimate=self.estimate, low=self.estimate - half_width, high=self.estimate + half_width)


class Gain(NamedTuple):
    """A gain as a share of its baseline, and in money per booking. Each is None where the log cannot tell."""

    relative: Estimate | None = None
    money: Estimate | None = None

    @property
    def deciding(self) -> Estimate | None:
        """The relative gain, or the one in money where the baseline earns too little for that, or loses."""
        return self.relative or self.money


def deciding_gain(found: Evidence | Performance, live: LiveComparison | None) -> Gain:
    """The gain that the recommendation rests on: over the live table if there is one, else over the logged prices."""
    compared = live or (found.performance if isinstance(found, Evidence) else found)
    return Gain((live or found).uplift, compared.gain if compared and found.measure == "margin" else None)


class UnaskedAmounts(NamedTuple):
    """Sales at markups that no refusal has."""

    rows: int
    telling: float
    """How many of them a low price does not explain."""
    by_chance: float
    """How many there would be if sales and refusals had the same markups."""
    all_sales: float


class Repeats(NamedTuple):
    """Offers with the same details as another, by one definition of the same."""

    share: float
    correlation: float
    """Of their outcomes, beyond what smooth demand explains."""
    z: float


@dataclass(frozen=True)
class LogFindings:
    """What a log shows of itself, whatever the table. The defaults are those of a log with nothing against it."""

    outcome_explained: Mapping[str, float] = field(default_factory=dict)
    """The share of the outcome's variance that each covariate explains alone."""
    unasked: UnaskedAmounts | None = None
    repeats: tuple[Repeats, ...] = ()
    has_groups: bool = False
    doubtful_rows: int = 0
    """The number left out as a robot's that may be real offers."""
    elasticity: Measured | None = None
    """Of sales to the markup, among like bookings."""


class Earnings(NamedTuple):
    """What an offer earns, where a log's randomised offers decide and its observed ones were left out."""

    observed: Measured
    randomised: Measured
    gain: Estimate
    """The table's over `randomised`."""
    currency: str


class NetworkFindings(NamedTuple):
    """What a market's network says of its table."""

    test: NetworkTest
    expected: float
    """What the demand model expects this one to gain, less what a hidden driver could take."""


@dataclass(frozen=True)
class Findings:
    """All that the decision on one market's table rests on."""

    market: str
    product: str
    """Blank for several that are varied together."""
    gain: Estimate | None
    """On held-out offers: over the live table if there is one, else over the logged prices. None if unknown."""
    comparable: bool = True
    """False if there is a live table that the log cannot price, so that the gain is over the wrong prices."""
    log: LogFindings = field(default_factory=LogFindings)
    bias: StatedBias | None = None
    """What a hidden driver could leave of the gain. None if every offer was randomised."""
    earnings: Earnings | None = None
    looks: int = 1
    """How many weekly trainings may have tried to beat the live table."""
    tables: int = 1
    """How many of the network's tables could each be proven by their own log, and so by luck."""
    network: NetworkFindings | None = None
