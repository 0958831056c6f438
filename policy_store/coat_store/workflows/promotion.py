"""Whether a version may go live now, and the one function that promotes it.

The trainer has decided whether a table is recommended. This adds only what has happened since: experiments, and
changes to the market. A `Case` gathers the facts and `obstacle` judges them, for a promotion, a release and a preview.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Literal, NamedTuple

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.errors import JudgedTogetherError, NotRecommendedError
from coat_store.experiments.allocation import version_arm_name
from coat_store.experiments.results.comparisons import running_trial, trial_result
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.schema import ExperimentRow, PeriodRow, period_arms
from coat_store.experiments.version_tables import Stored, VersionTables
from coat_store.policy.features import Name
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import stored_markets
from coat_store.versions.records import MAX_BATCH, Move, UtcDatetime
from coat_store.versions.schema import AuditRow, MarketRow
from coat_store.workflows.entry import ChangeSet
from coat_store.workflows.past_changes import PastChanges

PromotionOutcome = Literal["promoted", "already_live", "not_recommended", "superseded", "withdrawn", "unjudged"]
"""`superseded`: the market has moved on since the version was trained or published. `withdrawn`: its prices were taken
off sale. `unjudged`: it is the flat catch-all of prices.default, and would change a price."""

_UNCOVERED = 0.02
"""The pages that a win may leave unjudged, as a share of its own. Some always are, since quotes arrive apart."""


class RunFacts(Document):
    """What a release needs to know of a run, beyond its policies."""

    imported: bool = Field(
        default=False, description="The run is a rule table. Otherwise a flat catch-all is taken for prices.default."
    )
    imported_at: UtcDatetime | None = Field(
        default=None, description="A table that was imported after its market's last change may bring back old prices."
    )
    untrained: tuple[Name, ...] = Field(
        default=(), max_length=MAX_BATCH, description="The run's markets that got no policy."
    )


class Case(NamedTuple):
    """The facts for and against making a version live. The last three are those of `PromotionOutcome`."""

    version: int
    keep: bool = False
    """Whether its evidence recommends keeping today's prices."""
    gain: str | None = None
    """In words, the result by which it beat the live version in an experiment."""
    loss: str | None = None
    """In words, the result by which it is losing to the live version."""
    unjudged: bool = False
    withdrawn: bool = False
    superseded: bool = False


def obstacle(case: Case) -> PromotionOutcome | None:
    """Why the version may not go live now, or None if it may. An experiment outranks the recommendation."""
    if case.unjudged:
        return "unjudged"
    if case.loss or (case.keep and not case.gain):
        return "not_recommended"
    if case.withdrawn:
        return "withdrawn"
    return "superseded" if case.superseded else None


def promote(
    changes: ChangeSet,
    market: MarketRow,
    case: Case,
    reason: str | None,
    *,
    force: bool = False,
    listed: Collection[MarketRow] = (),
) -> Move:
    """Make a version live, and cite its experiment. Overruling an obstacle takes `force` and a reason.

    The tables that were judged with it go live too, but for those of the `listed` markets, which have their own turn.
    """
    forced, may_force = obstacle(case) is not None, force and (reason or "").strip()
    subject = f'version {case.version} of market "{market.market}"'
    companions = changes.tables.companions(market, case.version)
    if (lacking := [product for product, other in companions.items() if other is None]) and not may_force:
        raise JudgedTogetherError(
            f"For {market.product}, {subject} was judged together with a table of {lacking[0]}, which is not "
            "published. Publish the whole run. To promote it alone, force it and give a reason (--force --reason)."
        )
    if forced and not may_force:
        why = (
            f"The experiment shows that {subject} earns less than the live one: {case.loss}. To"
            if case.loss
            else f"The evidence for {subject} recommends keeping today's prices. "
            "Show that it is better in an experiment, or to"
        )
        raise NotRecommendedError(f"{why} promote it all the same, force it and give a reason (--force --reason).")
    tables = [
        Stored(market, case.version),
        *(each for each in companions.values() if each and each.market not in listed),
    ]
    grounds = {"forced": forced or bool(lacking), "details": case.gain or case.loss}
    return together([changes.move_live("promote", row, version, reason, **grounds) for row, version in tables])


def together(moves: Sequence[Move]) -> Move:
    """The first move, with the others that changed anything beside it."""
    others = (each for move in moves[1:] for each in (move.model_copy(update={"beside": ()}), *move.beside))
    beside = (*moves[0].beside, *(each for each in others if each.version != each.previous_version))
    return moves[0].model_copy(update={"beside": beside})


def asked_case(tables: VersionTables, market: MarketRow, version: int) -> Case:
    """The case of a version that an admin has chosen, and so may bring back.

    Raises:
        CorruptVersionError: The version is damaged, so no worker would serve it.
    """
    keep = tables.table(market, version).recommendation == "keep" and version != market.live_version
    gain, loss = _page_results(tables, market, version, running_trial(tables.session, market, version))
    gain = gain or (_cited_gain(tables.session, market, version) if keep else None)
    return Case(version, keep=keep, gain=gain, loss=loss)


def _page_results(
    tables: VersionTables, market: MarketRow, version: int, trial: ExperimentTotals | None
) -> tuple[str | None, str | None]:
    """The results by which a version and the tables that were judged with it are winning, and losing.

    A product's experiment covers only the pages that show it. So any product's loss counts, and a win only if the
    products that have not won were hardly shown on other pages.
    """
    others = (running_trial(tables.session, *each) for each in tables.companions(market, version).values() if each)
    trials = [each for each in (trial, *others) if each]
    gains, losses = ([trial_result(each, verdict) for each in trials] for verdict in ("better", "worse"))
    loss = next(filter(None, losses), None)
    won = max((each.offers for each, gain in zip(trials, gains, strict=True) if gain), default=0)
    unproven = (
        max(each.offers - each.joined, each.offers - won) for each, gain in zip(trials, gains, strict=True) if not gain
    )
    return None if loss or sum(unproven) > _UNCOVERED * won else next(filter(None, gains), None), loss


def released_case(
    tables: VersionTables, market: MarketRow, version: int, run: RunFacts, promoted: Collection[str] = ()
) -> Case:
    """The case of a run's version that is not live. Nobody chose it, so it must undo no later decision.

    `promoted` are the markets that get a table in the same release, and do not have one yet. What has been decided
    against a table that was judged with it counts against it too.
    """
    own, companions = _released_alone(tables, market, version, run, promoted), tables.companions(market, version)
    others = (each for each in companions.values() if each and each.version != each.market.live_version)
    cases = [own, *(_released_alone(tables, *each, run, promoted) for each in others)]
    return own._replace(
        loss=next((each.loss for each in cases if each.loss), None),
        withdrawn=any(each.withdrawn for each in cases),
        superseded=any(each.superseded for each in cases),
    )


def _released_alone(
    tables: VersionTables, market: MarketRow, version: int, run: RunFacts, promoted: Collection[str]
) -> Case:
    table = tables.table(market, version)
    if table.recommendation == "keep":  # Its win counts only in `winning_case`, which a release must ask for.
        return Case(version, keep=True)
    past = PastChanges(tables, market)
    is_default = market.market == CATCH_ALL_MARKET and table.recommendation is None and len(set(table.markups)) == 1
    # The catch-all that training makes of prices.default changes no price if it is the first, and answers for none.
    if (is_default and not run.imported) and (
        past.was_ever_live or markets_without_table(tables.session, market.product, run.untrained, promoted)
    ):
        return Case(version, unjudged=True)
    imported_anew = run.imported_at and not past.moved_since(run.imported_at)
    return asked_case(tables, market, version)._replace(
        withdrawn=past.ended(version, "withdrawn") or past.ended(version, "stopped", same_data=True),
        superseded=not imported_anew
        and (past.is_superseded(version, table.judged_against) or past.ended(version, "replaced", same_data=True)),
    )


def winning_case(tables: VersionTables, market: MarketRow, experiment: ExperimentTotals | None) -> Case | None:
    """The case of the market's challenger, if it is shown to be better than the live table and may go live."""
    if experiment is None or experiment.latest.live_version != market.live_version:
        return None
    version = experiment.latest.settings.version
    if not (version and trial_result(experiment, "better") and tables.table_if_whole(market, version)):
        return None
    if not (gain := _page_results(tables, market, version, experiment)[0]):
        return None
    case = Case(version, gain=gain, withdrawn=PastChanges(tables, market).ended(version, "withdrawn"))
    return None if obstacle(case) else case


def markets_without_table(
    session: Session, product: str, untrained: Iterable[str], promoted: Collection[str] = ()
) -> list[str]:
    """The stored and the `untrained` markets that the product's catch-all answers for, but for those `promoted`."""
    stored = stored_markets(session, product)
    names = {value_key(name): name for name in (*untrained, *(each.market for each in stored))}
    priced = map(value_key, (CATCH_ALL_MARKET, *promoted, *(each.market for each in stored if each.live_version)))
    return [names[key] for key in sorted(names.keys() - set(priced))]


def _cited_gain(session: Session, market: MarketRow, version: int) -> str | None:
    """The result cited when the version last replaced the one that is live, unless it has been tried again since.

    Promotion ends a version's arm, so after a rollback only the audit holds its win.
    """
    promotions = select(AuditRow).filter_by(
        market_id=market.id, action="promote", version=version, previous_version=market.live_version
    )
    last = session.scalar(promotions.order_by(AuditRow.id.desc()).limit(1))
    if last is None or not last.cites_win:
        return None
    later_trials = (
        select(PeriodRow.id)
        .join(ExperimentRow)
        .join(period_arms, period_arms.c.period == PeriodRow.id)
        .where(ExperimentRow.market_id == market.id, PeriodRow.started_at > last.at)
        .where(period_arms.c.arm == version_arm_name(version))
    )
    return last.details if session.scalar(later_trials.limit(1)) is None else None
