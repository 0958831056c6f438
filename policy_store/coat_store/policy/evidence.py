"""The evidence stored with a trained policy: its provenance, and off-policy estimates of what it will earn."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, JsonValue, NonNegativeInt, PositiveInt, model_validator

from coat_store.document import Document
from coat_store.text.money import Amount

Recommendation = Literal["promote", "keep"]
Objection = Literal["leakage", "repeated_rows", "confounding", "observed_earned_more", "network_limit"]
"""A finding that blocks a promotion whatever the intervals say. A warning gives it in words."""
RewardMethod = Literal["doubly_robust", "outcome_only"]
Measure = Literal["revenue", "margin"]
"""What a table maximises and is judged by. Margin is revenue less the cost of what is sold."""


class Provenance(Document):
    """The software, data and config that produced a policy.

    It holds no time or path, so the same data and config give the same document.
    """

    software: str
    data_hash: str | None = None
    config: dict[str, JsonValue] = {}


class Estimate(Document):
    """A point estimate with its 95% confidence interval."""

    estimate: float
    low: float
    high: float

    def less(self, amount: float) -> "Estimate":
        """The estimate and both ends of its interval, lowered by this much."""
        return Estimate(**{end: value - amount for end, value in self})

    def divided(self, divisor: float) -> "Estimate":
        return Estimate(**{end: value / divisor for end, value in self})


class DemandCurve(Document):
    """Conversion against markup for one rule's bookings, as modelled and as logged.

    Logged offers are binned around the grid's markups to keep the document small.
    """

    conversion: tuple[float, ...]
    """The model's, at each markup of `Estimation.grid`."""
    markups: tuple[float, ...] = Field(min_length=1)
    """The mean markup of each group of logged offers."""
    offers: tuple[PositiveInt, ...]
    sales: tuple[NonNegativeInt, ...]
    quantity: tuple[float, ...] = Field((), exclude_if=lambda quantity: not quantity)
    """The model's mean quantity of a sale, beside `conversion`. Empty if every logged sale was of one."""
    units: tuple[NonNegativeInt, ...] = Field((), exclude_if=lambda units: not units)
    """The number sold, beside `sales`. Empty likewise."""

    @model_validator(mode="after")
    def _check_groups(self) -> Self:
        if not len(self.markups) == len(self.offers) == len(self.sales):
            raise ValueError("give offers and sales for each of the markups")
        if len(self.quantity) not in (0, len(self.conversion)) or len(self.units) not in (0, len(self.sales)):
            raise ValueError("give a quantity for each conversion and units for each of the markups, or none")
        return self


class RuleEvidence(Document):
    """Statistics of the logged bookings that one rule covers. The means are None if it covers none."""

    bookings: int
    logged_markup: float | None
    logged_conversion: float | None
    expected_conversion: float | None
    pay_more: int | None = None
    """How many of the bookings were offered less than the rule's markup."""
    pay_less: int | None = None
    curve: DemandCurve | None = None
    expected_quantity: float | None = Field(None, exclude_if=lambda quantity: quantity is None)
    """The mean quantity of a sale at the rule's markup. None, which stands for 1, if every logged sale was of one."""
    mean_cost: float | None = Field(None, exclude_if=lambda cost: cost is None)
    """Of one sold, over the bookings. None if the config gives no cost."""
    below_cost: int | None = Field(None, exclude_if=lambda bookings: bookings is None)
    """How many of the bookings cost more than the rule's markup."""
    live_markup: float | None = Field(None, exclude_if=lambda markup: markup is None)
    """Their mean under the table that was live. Given if the policy reprices any booking of that table's."""

    @property
    def old_markup(self) -> float | None:
        """The mean markup that the rule's replaces: the live table's if that is given, and else the logged one."""
        return self.logged_markup if self.live_markup is None else self.live_markup


class ConstraintEvidence(Document):
    """The status of one constraint, `low <= value <= high`, in the final table. Either end may be absent."""

    name: str
    value: float
    low: float | None = None
    high: float | None = None
    binds: bool
    shadow_price: float | None = None
    """For a limit, about how much the objective rises for each unit by which the limit is loosened."""
    cost: float | None = Field(None, exclude_if=lambda cost: cost is None)
    """If it binds, how much the objective would rise were it alone removed. None if that was not worked out."""
    cost_is_bound: bool = Field(False, exclude_if=lambda is_bound: not is_bound)
    """Whether `cost` is an upper bound. Otherwise it is an estimate, from a quick search."""


class Performance(Document):
    """Off-policy estimates of a policy's results on held-out offers. Each is None where the log cannot tell.

    `uplift`, `over_flat` and `gain` are in `measure`. The fields after it are given only if that is margin.
    """

    uplift: Estimate | None
    """The relative gain per booking over the logged prices. None also if those earn about nothing, or lose."""
    over_flat: Estimate | None
    """The same over the best single markup."""
    gain: Estimate | None
    """The gain over the logged prices in money per booking, which has a meaning even where those earn nothing."""
    conversion: Estimate | None
    sale_yield: Estimate | None
    """Revenue per sale."""
    logged_conversion: float
    logged_yield: float
    unsupported: float
    """The share of bookings whose new markup lies outside the range offered to similar bookings."""
    effective_offers: int | None = Field(None, exclude_if=lambda offers: offers is None)
    """The effective sample size: how many offers made at the new markups would tell as much as the log does."""
    measure: Measure = Field("revenue", exclude_if=lambda measure: measure == "revenue")
    revenue_uplift: Estimate | None = Field(None, exclude_if=lambda uplift: uplift is None)
    """As `uplift`, in revenue."""
    revenue_gain: Estimate | None = Field(None, exclude_if=lambda gain: gain is None)
    """As `gain`, in revenue."""
    logged_margin: float | None = Field(None, exclude_if=lambda margin: margin is None)
    """Per booking."""
    mean_cost: float | None = Field(None, exclude_if=lambda cost: cost is None)
    """Of one sold, over all the bookings."""


class LiveComparison(Document):
    """A policy against the table that was live when it was trained."""

    uplift: Estimate | None
    """The relative gain per booking in `Evidence.measure`, on held-out offers. None where the log cannot tell."""
    changed: float
    """The share of bookings whose markup changes."""
    against: str | None = Field(None, exclude_if=lambda against: against is None)
    """The content hash of that table's policy. Once another table has replaced it, this comparison proves nothing."""
    gain: Estimate | None = Field(None, exclude_if=lambda gain: gain is None)
    """The gain in margin, in money per booking. It decides where the live table earns too little for an `uplift`."""
    mean_markup: float | None = Field(None, exclude_if=lambda markup: markup is None)
    """That table's, over the logged bookings. Given if any of them is repriced."""


class Estimation(Document):
    """How the rewards were estimated: the demand model, the estimator, the propensities and the markup grid."""

    model: str
    method: RewardMethod
    propensity: Literal["fitted", "logged"]
    propensity_smoothing: float
    grid: tuple[Amount, ...]
    outcome_only: tuple[Amount, ...]
    """The markups that had no support anywhere, and so no doubly robust correction."""
    borrowed_from: tuple[str, ...]
    """The busiest of the other markets that the demand model was fitted to."""
    until: date | None = Field(None, exclude_if=lambda until: until is None)
    """The last day of the offers, if they have dates."""


class NetworkTest(Document):
    """The held-out test of a network's new tables together."""

    markets: int
    """How many markets they would reprice."""
    uplift: Estimate | None
    """In those markets. None if they earn too little for a relative gain."""
    gain: Estimate
    """The same in money per booking."""
    looks: int
    """The weekly looks that the test allows for. Each further one asks for a clearer gain."""
    proven: bool
    stays: Literal["no_gain_expected", "own_log_objects"] | None = Field(None, exclude_if=lambda why: why is None)
    """Why this market keeps its prices, though the test is passed."""


class PoolingInputs(Document):
    """What release 0.2.0 pooled across markets. Only its policies hold this, or `PooledEvidence`."""

    predicted_uplift: float
    """By the outcome model alone, on held-out offers."""
    bias_bound: float
    """The part of its interval's half-width that allows for that model's bias."""


class PooledUplift(Document):
    """A market's uplift in the light of its whole fleet's evidence."""

    markets: int
    """How many were pooled, this one included."""
    uplift: Estimate
    """This market's, as a posterior mean and credible interval. It is over the live table, if there was one to beat."""
    loss_probability: float


class PooledElasticity(Document):
    """The mean price elasticity of a fleet's markets. One that is too flat shows a hidden driver that they share."""

    markets: int
    elasticity: Estimate


class ConfoundedPeers(Document):
    """So many of a fleet's markets show a hidden driver that the others probably have it too."""

    markets: int
    """Those that rest on observed prices."""
    confounded: int


PooledEvidence = PooledUplift | PooledElasticity | ConfoundedPeers
"""Why a recommendation is not the one that the market's own log would give."""


class Sensitivity(Document):
    """How strong a hidden driver of prices and demand would overturn a gain that rests on observed prices."""

    robustness_value: float
    """The share that it must explain, of the unexplained variance of both markups and sales."""
    benchmark: str | None
    """The strongest of the logged covariates, if there are any."""
    benchmark_strength: float | None
    """That covariate's strength, on the same scale."""


class StatedBias(Document):
    """The gain on observed prices if a hidden driver made demand look less elastic than it is, by a stated amount."""

    measured_elasticity: float
    """Of sales to the markup, at the logged prices."""
    stated_elasticity: float
    """The same without the bias. A table is recommended only if its gain is proven at both."""
    gain: Estimate
    """The lower of the gains at the two: over the live table if there was one to beat, else over the logged prices."""
    in_money: bool = Field(False, exclude_if=lambda in_money: not in_money)
    """Whether that is in money per booking, because its baseline earns too little for a relative gain."""


class Identification(Document):
    """What the price response and the verdict rest on."""

    source: Literal["randomised", "observed"]
    """`randomised` if offers with a logged propensity decide alone."""
    offers: int
    """How many of the log's offers decide. The estimates, the rules' figures and the constraints are of these."""
    elasticity: Estimate | None
    """Of sales to the markup, among like bookings."""
    sensitivity: Sensitivity | None = None
    """Only in policies of earlier releases."""
    bias: StatedBias | None = Field(None, exclude_if=lambda bias: bias is None)
    """Given if a gain was estimated, and not from randomised offers alone."""


class TableSize(Document):
    """What the best table of at most some number of rules earns."""

    rules: PositiveInt
    held_out: Estimate | None
    """Its relative gain in the objective over the best single markup, on held-out offers. None if unknown."""
    modelled: float
    """The same by the demand model, on the offers that the table was learned from. It is steadier, but too high."""


class GroupMarkups(Document):
    """The mean markup of one group of logged bookings: as logged, under the live table if any, and under this one."""

    label: str
    bookings: PositiveInt
    logged: float
    live: float | None = None
    new: float
    pay_more: NonNegativeInt
    """How many of the bookings are asked more than by the live table, or without one, than they were in the log."""


class GroupReview(Document):
    """The fairness review by one column of the log. Every booking is in one of its groups."""

    column: str
    groups: tuple[GroupMarkups, ...] = Field(min_length=1)


class ProductPart(Document):
    """One product's part in the gain of its page's tables: over the live ones if any, else over the logged prices."""

    product: str
    trained: bool
    """False if its prices were taken as given."""
    uplift: Estimate | None
    """The relative change in what it earns itself."""
    gain: Estimate | None
    """The same in money per booking of the page. The products' gains add up to the page's."""
    diversion: float | None = None
    """The share of the buyers whom the policy's own product loses by a higher price, who buy this one instead. It is
    negative if they drop this one too. None for that product itself, and where the log shows no effect."""


class PageEvidence(Document):
    """The products that were on a policy's page. Its uplifts, gains and recommendation are those of their total."""

    id: str
    """Shared by the tables that were judged together, which are promoted and rolled back together."""
    parts: tuple[ProductPart, ...]
    changed: float | None = None
    """The share of bookings for which any product's markup changes from the live tables'."""

    @property
    def trained(self) -> list[str]:
        return [part.product for part in self.parts if part.trained]


class Evidence(Document):
    """The results of training one market: objective and bound, constraint status, uplift and recommendation."""

    rows: int
    measure: Measure = Field("revenue", exclude_if=lambda measure: measure == "revenue")
    """That of the objective, its bound, the shadow prices and every uplift that does not name another."""
    objective: float
    bound: float
    gap: float = 0.0
    """The optimality gap: the most by which another table could beat this one, as a share of the objective."""
    timed_out: bool = False
    constraints: tuple[ConstraintEvidence, ...] = ()
    uplift: Estimate | None
    performance: Performance | None = None
    live: LiveComparison | None = Field(None, exclude_if=lambda live: live is None)
    """None if there was no live table to beat."""
    estimation: Estimation | None = None
    identification: Identification | None = Field(None, exclude_if=lambda identification: identification is None)
    recommendation: Recommendation
    objections: tuple[Objection, ...] = Field((), exclude_if=lambda objections: not objections)
    """What blocks a promotion. A policy that is kept without any is merely unproven."""
    pooling_inputs: PoolingInputs | None = Field(None, exclude_if=lambda inputs: inputs is None)
    pooled: PooledEvidence | None = Field(None, exclude_if=lambda pooled: pooled is None)
    network: NetworkTest | None = Field(None, exclude_if=lambda test: test is None)
    """None if the market was judged alone."""
    page: PageEvidence | None = Field(None, exclude_if=lambda page: page is None)
    """None if the product was judged alone."""
    follows_catch_all: bool = Field(False, exclude_if=lambda follows: not follows)
    """Whether the market's prices change although this table is kept back, since its run recommends a new catch-all."""
    sizes: tuple[TableSize, ...] = Field((), exclude_if=lambda sizes: not sizes)
    """What tables of more and more rules earn."""
    priced_alike: bool = Field(False, exclude_if=lambda alike: not alike)
    """Whether the log showed no difference between bookings, so that only a constraint could set their prices apart."""
    fairness: tuple[GroupReview, ...] = Field((), exclude_if=lambda reviews: not reviews)
    warnings: tuple[str, ...] = ()
