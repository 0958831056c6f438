"""Whether a version may go live now, and the one function that promotes it.

The trainer has decided whether a table is recommended. This adds only what has happened since: experiments, and
changes to the market. A `Case` gathers the facts and `obstacle` judges them, for a promotion, a release and a preview.
"""

from collections.abc import Collection, Iterable
from typing import Literal, NamedTuple

from pydantic import Field
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.errors import NotRecommendedError
from coat_store.experiments.design import Period
from coat_store.experiments.results.comparisons import proven_gain, proven_loss, trial_result
from coat_store.experiments.results.totals import ExperimentTotals
from coat_store.experiments.version_tables import VersionTables
from coat_store.policy.features import Name
from coat_store.policy.policy import CATCH_ALL_MARKET
from coat_store.text.values import value_key
from coat_store.versions.queries import product_markets
from coat_store.versions.records import MAX_BATCH, Move, UtcDatetime
from coat_store.versions.schema import MarketRow
from coat_store.workflows.entry import ChangeSet
from coat_store.workflows.past_changes import PastChanges

PromotionOutcome = Literal["promoted", "already_live", "not_recommended", "superseded", "withdrawn", "unjudged"]
"""`superseded`: the market has moved on since the version was trained or published. `withdrawn`: its prices were taken
off sale. `unjudged`: it is a trained run's catch-all, and would change a price."""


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

    market: str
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


class Obstacle(NamedTuple):
    """What keeps a version from going live."""

    outcome: PromotionOutcome
    why: str


def obstacle(case: Case) -> Obstacle | None:
    """Why the version may not go live now, or None if it may. An experiment outranks the recommendation."""
    subject = f'version {case.version} of market "{case.market}"'
    if case.unjudged:
        return Obstacle("unjudged", f"Nothing has judged {subject}, which is prices.default and would change prices.")
    if case.loss:
        why = f"The experiment shows that {subject} earns less than the live one: {case.loss}."
        return Obstacle("not_recommended", why)
    if case.keep and not case.gain:
        return Obstacle("not_recommended", f"The evidence for {subject} recommends keeping today's prices.")
    if case.withdrawn:
        return Obstacle("withdrawn", f"The prices of {subject} were rolled back or taken off sale.")
    if case.superseded:
        return Obstacle("superseded", f"The live table has changed since {subject} was trained or imported.")
    return None


def promote(changes: ChangeSet, market: MarketRow, case: Case, reason: str | None, *, force: bool = False) -> Move:
    """Make a version live, and cite its experiment. Overruling an obstacle takes `force` and a reason."""
    found = obstacle(case)
    if found and not (force and (reason or "").strip()):
        cure = "To" if case.loss else "Show that it is better in an experiment, or to"
        raise NotRecommendedError(
            f"{found.why} {cure} promote it all the same, force it and give a reason (--force --reason)."
        )
    details = case.gain or case.loss
    return changes.move_live("promote", market, case.version, reason, forced=found is not None, details=details)


def asked_case(tables: VersionTables, market: MarketRow, version: int, period: Period | None) -> Case:
    """The case of a version that an admin has chosen, and so may bring back. `period` is the market's open one.

    Raises:
        CorruptVersionError: The version is damaged, so no worker would serve it.
    """
    keep = tables.table(market, version).recommendation == "keep" and version != market.live_version
    gain = proven_gain(tables.session, market, version) if keep or _is_tried(version, period) else None
    loss = None if gain else trial_loss(tables.session, market, version, period)
    return Case(market.market, version, keep=keep, gain=gain, loss=loss)


def released_case(
    tables: VersionTables,
    market: MarketRow,
    version: int,
    period: Period | None,
    run: RunFacts,
    promoted: Collection[str] = (),
) -> Case:
    """The case of a run's version that is not live. Nobody chose it, so it must undo no later decision.

    `promoted` are the markets that get a table in the same release, and do not have one yet.
    """
    table = tables.table(market, version)
    if table.recommendation == "keep":  # Its win counts only in `winning_case`, which a release must ask for.
        return Case(market.market, version, keep=True)
    past = PastChanges(tables, market)
    is_default = market.market == CATCH_ALL_MARKET and table.recommendation is None and len(set(table.markups)) == 1
    # The catch-all that training makes of prices.default changes no price if it is the first, and answers for none.
    if (is_default and not run.imported) and (
        past.was_ever_live or markets_without_table(tables.session, market.product, run.untrained, promoted)
    ):
        return Case(market.market, version, unjudged=True)
    imported_anew = run.imported_at and not past.moved_since(run.imported_at)
    return asked_case(tables, market, version, period)._replace(
        withdrawn=past.ended(version, "withdrawn") or past.ended(version, "stopped", same_data=True),
        superseded=not imported_anew
        and (past.is_superseded(version, table.judged_against) or past.ended(version, "replaced", same_data=True)),
    )


def winning_case(tables: VersionTables, market: MarketRow, experiment: ExperimentTotals | None) -> Case | None:
    """The case of the market's challenger, if it is shown to be better than the live table and may go live."""
    if experiment is None or experiment.latest.live_version != market.live_version:
        return None
    version, gain = experiment.latest.settings.version, trial_result(experiment, "better")
    if not (version and gain and tables.table_if_whole(market, version)):
        return None
    case = Case(market.market, version, gain=gain, withdrawn=PastChanges(tables, market).ended(version, "withdrawn"))
    return None if obstacle(case) else case


def trial_loss(session: Session, market: MarketRow, version: int, period: Period | None) -> str | None:
    """The result, in words, by which a version is losing its trial against the live one, if it is."""
    return proven_loss(session, market, version) if _is_tried(version, period) else None


def markets_without_table(
    session: Session, product: str, untrained: Iterable[str], promoted: Collection[str] = ()
) -> list[str]:
    """The stored and the `untrained` markets that the product's catch-all answers for, but for those `promoted`."""
    stored = product_markets(session, product)
    names = {value_key(name): name for name in (*untrained, *(each.market for each in stored))}
    priced = map(value_key, (CATCH_ALL_MARKET, *promoted, *(each.market for each in stored if each.live_version)))
    return [names[key] for key in sorted(names.keys() - set(priced))]


def _is_tried(version: int, period: Period | None) -> bool:
    return period is not None and period.settings.version == version
