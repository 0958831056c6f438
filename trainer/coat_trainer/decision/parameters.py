"""The thresholds of the decision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DecisionParameters:
    """Every threshold between a finding and a verdict.

    Attributes:
        leakage_r2: The share of the outcome's variance above which one column gives it away. Legitimate covariates
            explain a few percent.
        unasked_odds_ratio: By how much a rare markup may be likelier among sales than among refusals.
        unasked_share: The further share of sales that may be at amounts which nobody refused, as goodwill prices are.
        unasked_sales: The same as a number, for a short log.
        repetition_z: The standard errors by which repeated rows must share their outcome. High, since a fleet has
            many markets and a false alarm blocks a promotion.
        repetition_correlation: The least such correlation. A lower one finds looser repeats, but also sharp segments
            in a long honest log.
        stated_elasticity: A gain on observed prices must hold if demand is at least this elastic at those prices.
            Revenue peaks at -1. At -1.5, some simulated drivers pass and lose 15%; a lower one recommends fewer rises.
        least_bias: It must also hold if demand is more elastic than measured by this much. That matters where a rise
            pays in spite of elastic demand, as with a cost.
        objecting_z: The standard errors by which a market's own held-out offers must show a loss, to keep it from
            moving with its network. Fewer hold back more markets that would gain.
        own_table_gain: The share by which a market's own table must be expected to beat the national one. Less gives
            the airline more tables to look after, and each is learned from fewer offers.
        worth_confining: The share of bookings moved to untested markups from which a table confined to tested ones is
            tried too. With fewer, it would be much alike.
        small_step: The share of a bold table's estimated gain under which a confined one can wait. Promoting less
            would put off the trial that finds the rest.
        beyond_doubt: The interval's low end over the estimate at which a confined table waits no longer. A half is
            about four standard errors.
    """

    leakage_r2: float = 0.6
    unasked_odds_ratio: float = 10
    unasked_share: float = 0.1
    unasked_sales: int = 10

    repetition_z: float = 4.0
    repetition_correlation: float = 0.2

    stated_elasticity: float = -2.0
    least_bias: float = 0.5

    objecting_z: float = 1.645
    own_table_gain: float = 0.01

    worth_confining: float = 0.05
    small_step: float = 0.5
    beyond_doubt: float = 0.5
