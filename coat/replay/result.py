"""How a replay ends: the pilot's estimate, made from the offer log alone, beside the simulator's truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from coat.replay.weeks import CONFIG, OFFERS, Design, Week
from policy_store.document import Document
from policy_store.pilot import PilotResult, effect_in_words
from trainer.config.loading import load_config
from trainer.pilot.measuring import measure_pilot
from trainer.pilot.weekly import weekly_panel

HEADING = "Week  Live tables  Promoted  True revenue  At old prices   Change  Of the best"


class ReplayResult(Document):
    format: Literal[1] = 1
    design: Design
    weeks: tuple[Week, ...]
    true_effect: float
    """On revenue per booking, over the test markets and the live weeks."""
    true_relative_effect: float
    pilot: PilotResult


def conclude(design: Design, weeks: Sequence[Week], folder: Path) -> ReplayResult:
    panel = weekly_panel(folder / OFFERS, load_config(folder / CONFIG), design.start)
    earned, old = sum(week.revenue for week in weeks), sum(week.old_revenue for week in weeks)
    return ReplayResult(
        design=design,
        weeks=tuple(weeks),
        true_effect=(earned - old) / len(weeks),
        true_relative_effect=earned / old - 1,
        pilot=measure_pilot(panel, design.tests, design.start),
    )


def week_in_words(week: Week) -> str:
    """A row under `HEADING`."""
    live = sum(market.version is not None for market in week.markets)
    promoted = sum(market.promoted for market in week.markets)
    change = week.revenue / week.old_revenue - 1
    return (
        f"{week.number:4}{live:13}{promoted:10}{week.revenue:14.2f}{week.old_revenue:15.2f}{change:+9.1%}"
        f"{week.revenue / week.best_revenue:13.1%}"
    )


def result_in_words(result: ReplayResult) -> str:
    pilot = result.pilot
    return (
        f"{pilot.verdict}\n\n"
        f"Estimated effect: {effect_in_words(pilot.effect, pilot.relative_effect)}\n"
        f"True effect:      {effect_in_words(result.true_effect, result.true_relative_effect)}\n"
        "Both are revenue per booking, on a simulated airline."
    )
