"""The pages about one market, and the two forms that change its prices."""

from typing import Annotated, NamedTuple, TypeVar

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import RedirectResponse

from policy_store.diff import PriceChange, VersionDiff
from policy_store.errors import CorruptVersionError, InputError, NoEarlierVersionError
from policy_store.matching import Matcher
from policy_store.policy import Policy
from policy_store.records import DiffChoice, MarketChange, Move, Promotion, Rollback, VersionChoice, VersionNumber
from policy_store.store import Admin
from policy_store.words import money_in_words
from service.console.drawing import ROOT, link, page
from service.console.gate import AdminRoute, Caller, PublisherRoute
from service.console.reading import PAGE_SIZE, History, market_history
from service.explanations import explain
from service.pages.market import market_view
from service.worker import ThisWorker

MAX_CHANGES_SHOWN = 200

Change = TypeVar("Change", bound=MarketChange)

for_publishers = APIRouter(prefix=ROOT, route_class=PublisherRoute)
for_admins = APIRouter(prefix=ROOT, route_class=AdminRoute)


class Subject(NamedTuple):
    """The version that a page is about: the one asked for, or the live one, or the newest."""

    choice: VersionChoice
    history: History


def _subject(
    worker: ThisWorker,
    market: str,
    product: str | None = None,
    version: Annotated[VersionNumber | None, Query()] = None,
) -> Subject:
    with worker.store.database.transaction() as session:
        history = market_history(session, VersionChoice(market=market, product=product, version=version))
    standing = history.standing
    version = version or standing.live or standing.newest
    return Subject(VersionChoice(market=standing.market, product=standing.product, version=version), history)


ThisSubject = Annotated[Subject, Depends(_subject)]


@for_publishers.get("/market")
def policy(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    try:
        view, fault = market_view(admin.policy(subject.choice).policy), None
    except CorruptVersionError as error:  # The page is still the way to roll back from it.
        view, fault = None, str(error)
    return _page(request, "policy", subject, view=view, fault=fault)


@for_publishers.get("/diff")
def diff(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    return _page(request, "diff", subject, comparison=_compare(admin, subject, subject.choice.version))


@for_publishers.get("/try")
def try_booking(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    """Matches as a quote does, but is no quote: nothing is logged or counted."""
    policy = admin.policy(subject.choice).policy
    matcher = Matcher(policy)
    context = {name: request.query_params.get(f"context.{name}", "") for name in matcher.names}
    answer = _answer(policy, matcher, context) if "tried" in request.query_params else None
    return _page(request, "try", subject, features=matcher.features, context=context, answer=answer)


@for_publishers.get("/history")
def history(request: Request, subject: ThisSubject) -> Response:
    return _page(request, "history", subject, page_size=PAGE_SIZE)


@for_admins.get("/shadow")
def shadow(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    results = admin.shadow_results(subject.choice)
    tried = subject.choice.model_copy(update={"version": results.shadow_version})
    return _page(request, "shadow", subject, results=results, currency=admin.policy(tried).policy.currency)


@for_admins.get("/promote")
def confirm_promotion(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    view = market_view(admin.policy(subject.choice).policy)
    return _page(request, "promote", subject, view=view, comparison=_compare(admin, subject, subject.choice.version))


@for_admins.get("/rollback")
def confirm_rollback(request: Request, admin: Caller, subject: ThisSubject) -> Response:
    if subject.history.rollback_to is None:
        raise NoEarlierVersionError("There is no earlier live version to go back to. Promote the one that you want.")
    return _page(request, "rollback", subject, comparison=_compare(admin, subject, subject.history.rollback_to))


@for_admins.post("/promote")
def promote(request: Request, admin: Caller) -> Response:
    return _show_live(admin.promote([_confirmed(request, Promotion)])[0])


@for_admins.post("/rollback")
def roll_back(request: Request, admin: Caller) -> Response:
    return _show_live(admin.rollback([_confirmed(request, Rollback)])[0])


class Answer(NamedTuple):
    markup: str
    explanation: str


class Comparison(NamedTuple):
    diff: VersionDiff | None
    why_not: str | None = None

    def largest_changes(self) -> tuple[PriceChange, ...]:
        """They come sorted from rise to fall, so where there are too many, those in the middle matter least."""
        changes, half = self.diff.changes if self.diff else (), MAX_CHANGES_SHOWN // 2
        return changes if len(changes) <= MAX_CHANGES_SHOWN else changes[:half] + changes[-half:]


def _answer(policy: Policy, matcher: Matcher, context: dict[str, str]) -> Answer:
    match = matcher.match(context)
    markup = money_in_words(matcher.markups[match.rule], policy.currency)
    return Answer(markup, explain(matcher, policy.currency, context, match, own_market=True))


def _compare(admin: Admin, subject: Subject, version: int | None) -> Comparison:
    """A comparison that cannot be made must not stand in the way of a promotion or a rollback."""
    standing = subject.history.standing
    if standing.live is None:
        return Comparison(None, "No version is live, so there is nothing to compare with.")
    if standing.live == version:
        return Comparison(None, "This is the live version. Choose another under History to compare it with this one.")
    choice = DiffChoice(product=standing.product, market=standing.market, before=standing.live, after=version)
    try:
        return Comparison(admin.diff(choice))
    except (InputError, CorruptVersionError) as error:
        return Comparison(None, str(error))


def _confirmed(request: Request, kind: type[Change]) -> Change:
    change = kind.model_validate(request.state.form)
    if not (change.reason or "").strip():
        raise InputError("The reason is empty, and nothing was changed. Go back and say why, for the audit.")
    return change


def _show_live(move: Move) -> Response:
    return RedirectResponse(link("market", product=move.product, market=move.market), 303)


def _page(request: Request, name: str, subject: Subject, **values: object) -> Response:
    history = subject.history
    return page(request, name, standing=history.standing, history=history, version=subject.choice.version, **values)
