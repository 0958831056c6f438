"""An arm's comparison with the live one: what can make it mislead, and the verdict that survives that.

Each cause is measured as the most by which it could have shrunk each side's revenue against the other's. A verdict
stands only if it holds with those factors undone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import ColumnElement
from sqlalchemy.orm import Session

from coat_store.experiments.allocation import version_arm_name
from coat_store.experiments.periods import open_period
from coat_store.experiments.results.records import ArmFinding, UpliftInterval
from coat_store.experiments.results.totals import IS_RUNNING, ArmPeriod, ExperimentTotals, read_experiments
from coat_store.quote_log.staging import has_backlog
from coat_store.stats.confidence_sequences import Inference, Verdict, compare
from coat_store.versions.schema import MarketRow

_MIN_REFUSALS_REPORTED = 0.25
"""The share of unsold offers with an outcome above which an engine is taken to report refusals, not just refunds."""
_EVEN = 0.9
"""The least `Counted` factor, on both sides, for a verdict on a difference in margin, which no factor can rescale."""
_HOPELESS = 0.5
"""A cause with a lower `Counted` factor is flagged even before a verdict, since more data would not bring one."""
_SATURATED_CONVERSION, _SATURATED_REPORTS = 2 / 3, 1.5
"""With more of both, nearly every quote is sold to someone, and the count of sales says nothing of demand."""

Pairs = Sequence[tuple[ArmPeriod, ArmPeriod]]


class Counted(NamedTuple):
    """The least share of its due revenue that each side may have been credited with, relative to the other side."""

    arm: float = 1.0
    live: float = 1.0


def by_missing_outcomes(pairs: Pairs) -> Counted:
    """Judged by the unsold offers that have an outcome. Where only sales are reported, nothing can be told."""
    offers, answered, sales = (_weighted(pairs, name) for name in ("offers", "answered", "sales"))
    if any(offers[side] <= sales[side] for side in range(2)):
        return Counted()
    arm, live = ((answered[side] - sales[side]) / (offers[side] - sales[side]) for side in range(2))
    most = max(arm, live)
    return Counted(arm / most, live / most) if most >= _MIN_REFUSALS_REPORTED else Counted()


def by_comparing_shoppers(pairs: Pairs) -> Counted:
    """At worst, one side owes all its sales to such shoppers to their choice, and the other lost all of its own."""
    sides = zip(_weighted(pairs, "comparing"), _weighted(pairs, "shoppers"), strict=True)
    undisturbed = math.prod(1 - comparing / shoppers for comparing, shoppers in sides if shoppers > 0)
    return Counted(undisturbed, undisturbed)


def by_reused_quotes(pairs: Pairs) -> Counted:
    """At worst, each further report of a sale is another buyer's. Retries fall on both sides alike, and cancel."""
    offers, sales, repeats = (_weighted(pairs, name) for name in ("offers", "sales", "repeats"))
    reports = [1 + repeats[side] / sales[side] if sales[side] > 0 else 1 for side in range(2)]
    if any(
        sales[side] > _SATURATED_CONVERSION * offers[side] and reports[side] > _SATURATED_REPORTS for side in range(2)
    ):
        return Counted(0, 0)
    return Counted(*(min(reports) / each for each in reports))


def by_unequal_amounts(pairs: Pairs) -> Counted:
    """A gain at the quoted markups must hold at the reported amounts too. A tax on all sales alike cancels."""
    quoted, added = _weighted(pairs, "bounded_revenue"), _weighted(pairs, "unasked_revenue")
    if min(quoted) <= 0:
        return Counted()
    arm, live = (1 + added[side] / quoted[side] for side in range(2))
    return Counted(live=min(arm / live, 1))


def _weighted(pairs: Pairs, count: str) -> list[float]:
    """Each side's total under the overlap weights, so that both have the same mix of old offers and recent ones."""
    return [
        sum(
            pair[1 - side].share / (pair[0].share + pair[1].share) * float(getattr(pair[side], count)) for pair in pairs
        )
        for side in range(2)
    ]


@dataclass(frozen=True)
class FlaggedInference:
    """An inference, with what may make it misleading."""

    inference: Inference
    pairs: Pairs
    mismatch: bool = False

    @cached_property
    def causes(self) -> dict[str, Counted]:
        """By the name of each one's flag in `ArmFinding`."""
        return {
            "uneven_outcomes": by_missing_outcomes(self.pairs),
            "compared_arms": by_comparing_shoppers(self.pairs),
            "reused_quotes": by_reused_quotes(self.pairs),
            "unequal_amounts": by_unequal_amounts(self.pairs),
        }

    def loses_more_than(self, loss: float) -> bool:
        """Whether the arm is shown to earn less than the live one by more than this share, for the loss guard.

        Missing outcomes may yet come. The other causes last, and must not keep a losing arm open for ever.
        """
        return self.inference.loses_more_than(loss) and self._loses(loss, self.causes["uneven_outcomes"])

    def gains_less_than(self, gain: float) -> bool:
        """Whether the arm is shown to earn less than this share more than the live one."""
        return self._loses(-gain, self._counted)

    @property
    def verdict(self) -> Verdict:
        found, counted = self.inference, self._counted
        if found.verdict == "better" and not self.mismatch:
            survives = (1 + found.uplift.low) * counted.live > 1 if found.uplift else min(counted) >= _EVEN
            return "better" if survives else "undecided"
        return "worse" if self._loses(0, counted) else "undecided"

    def finding(self) -> ArmFinding:
        uplift, verdict, flags = self.inference.uplift, self.verdict, dict.fromkeys(self.causes, False)
        if verdict == "undecided" and not self.mismatch:
            # A gain is in doubt if the live side was credited with too little, and a loss if the arm was.
            is_gain = self.inference.verdict == "better"
            factors = {name: counted.live if is_gain else counted.arm for name, counted in self.causes.items()}
            flags = {name: factor < _HOPELESS and name != "uneven_outcomes" for name, factor in factors.items()}
            if self.inference.verdict != "undecided":
                flags[min(factors, key=factors.__getitem__)] = True
        return ArmFinding(
            measure=self.inference.measure,
            uplift=UpliftInterval(**uplift._asdict()) if uplift else None,
            verdict=verdict,
            too_few_units=self.inference.too_few_units,
            **flags,
        )

    @property
    def _counted(self) -> Counted:
        return Counted(*map(math.prod, zip(*self.causes.values(), strict=True)))

    def _loses(self, loss: float, counted: Counted) -> bool:
        if self.mismatch:
            return False
        if self.inference.difference:
            return min(counted) >= _EVEN and self.inference.loses_more_than(loss)
        return self.inference.loses_more_than(1 - (1 - loss) * counted.arm)


def evidence_for(experiment: ExperimentTotals, arm: str, *, current: bool = False) -> FlaggedInference:
    """An arm against the live one; if `current`, only since the live version last changed.

    Only that can justify promoting or closing the arm.
    """
    inference = compare(experiment.moments(arm, current=current), arms=len(experiment.arm_names) - 1)
    return FlaggedInference(inference, experiment.pairs(arm, current=current), mismatch=experiment.has_mismatch)


def citation(experiment: ExperimentTotals, arm: str) -> str:
    """An arm's result against the current live version, in words for the audit."""
    moments, evidence = experiment.moments(arm, current=True), evidence_for(experiment, arm, current=True)
    uplift = evidence.inference.uplift
    found = f"{uplift.estimate:+.1%} ({uplift.low:+.1%} to {uplift.high:+.1%})" if uplift else "not known"
    if uplift or moments.gross is None:
        found = f"{'uplift' if moments.gross is None else 'margin uplift'} {found} over"
    else:
        found = f"{evidence.verdict} in margin per offer than"
    offers = sum(period.arm_offers for period in moments.periods)
    return (
        f"{found} version {experiment.latest.live_version}, "
        f"from {offers:,} offers in {moments.arm_units:,} units against {moments.live_units:,} live units"
    )


def current_experiments(session: Session, *conditions: ColumnElement[bool]) -> dict[tuple[str, str], ExperimentTotals]:
    """The running experiments, by product and market. None while the totals are behind, so none is acted on."""
    connection = session.connection()
    experiments = read_experiments(connection, IS_RUNNING, *conditions)
    if not experiments or has_backlog(connection):
        return {}
    return {(each.latest.product, each.latest.market): each for each in experiments}


def running_trial(session: Session, market: MarketRow, version: int) -> ExperimentTotals | None:
    """The market's experiment, if it is trying that version against the live one."""
    period = open_period(session, market)  # Far cheaper than the totals, which most versions do not need.
    if period is None or (period.settings.version, period.live_version) != (version, market.live_version):
        return None
    experiment = next(iter(current_experiments(session, MarketRow.id == market.id).values()), None)
    return experiment if experiment and experiment.latest.id == period.id else None


def trial_result(experiment: ExperimentTotals | None, verdict: Verdict) -> str | None:
    """The result, in words, by which the version being tried has that verdict against the live one, if it has."""
    if experiment and (version := experiment.latest.settings.version):
        arm = version_arm_name(version)
        if evidence_for(experiment, arm, current=True).verdict == verdict:
            return citation(experiment, arm)
    return None
