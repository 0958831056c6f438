"""The console's pages for one market, and its promotion and rollback forms."""

from datetime import UTC, datetime
from typing import NamedTuple

from fastapi import Request, Response
from fastapi.responses import RedirectResponse

from coat_service.console.frame import ChosenPeriod, Selected, link, market_page, period_values, submitted_reason
from coat_service.console.guards import Caller, for_admins, for_publishers
from coat_service.console.queries import PAGE_SIZE, MarketHistory, changes_since
from coat_service.pages.earnings import conversion_chart, revenue_chart
from coat_service.pages.market import market_view
from coat_service.quoting.explanations import explain
from coat_service.wording.evidence import rule_conditions, verdict_in_words
from coat_service.worker import ThisWorker
from coat_store.admin import Admin
from coat_store.errors import CorruptVersionError, InputError, NoEarlierVersionError
from coat_store.monitoring.records import MonitorQuery
from coat_store.policy.derived import with_derived
from coat_store.policy.descriptions import money_in_words
from coat_store.policy.diff import PriceChange, VersionDiff
from coat_store.policy.matching import Matcher
from coat_store.policy.policy import Policy
from coat_store.quote_log.ids import day_number
from coat_store.versions.queries import MOVE_ACTIONS
from coat_store.versions.records import DiffChoice, Move, Promotion, Rollback, VersionChoice
from coat_store.workflows.promotion import obstacle

MAX_CHANGES_SHOWN = 200


@for_publishers.get("/market")
def results(request: Request, admin: Caller, worker: ThisWorker, selected: Selected, period: ChosenPeriod) -> Response:
    """The page of what a market earns: by day, by version, and by rule of the selected version.

    The monitor is for admins, so a publisher gets the version's policy.
    """
    if request.state.user.role != "admin":
        return show_policy(request, admin, selected)
    choice, since = selected.choice, period.start
    policy, fault = _read(admin, choice)
    report = admin.monitor(
        MonitorQuery(market=choice.market, product=choice.product, since=since, wait_hours=request.app.state.wait_hours)
    )
    with worker.store.database.transaction() as session:
        changes = changes_since(session, choice, since, MOVE_ACTIONS)
    # A market has an entry for each currency that it has had. The page follows the selected version's.
    market = min(report.markets, key=lambda each: policy is not None and each.currency != policy.currency)
    versions = [version for each in report.markets for version in each.versions]
    return market_page(
        request,
        "results",
        selected,
        **period_values(period, report),
        fault=fault,
        alerts=[alert for each in report.markets for alert in each.alerts],
        market=market,
        revenue_chart=revenue_chart(market, period, changes),
        conversion_chart=conversion_chart(market, period, changes),
        versions=sorted(versions, key=lambda each: -each.version),
        conditions=policy and rule_conditions(policy),
    )


@for_publishers.get("/policy")
def show_policy(request: Request, admin: Caller, selected: Selected) -> Response:
    """The page of a version's rules and evidence."""
    policy, fault = _read(admin, selected.choice)
    return market_page(request, "policy", selected, view=policy and market_view(policy), fault=fault)


@for_publishers.get("/diff")
def diff(request: Request, admin: Caller, selected: Selected) -> Response:
    """The page that compares a version with the live one."""
    return market_page(request, "diff", selected, comparison=_compare(admin, selected, selected.choice.version))


@for_publishers.get("/try")
def try_booking(request: Request, admin: Caller, selected: Selected) -> Response:
    """The page that prices a booking typed in by hand. It matches as a quote does, but logs and counts nothing."""
    policy = admin.policy(selected.choice).policy
    matcher = Matcher(policy)
    dates = dict.fromkeys(source for each in matcher.derived.values() for source in each.sources)
    context = {name: request.query_params.get(f"context.{name}", "") for name in (*dates, *matcher.names)}
    answer = _preview(policy, matcher, context) if "tried" in request.query_params else None
    features = [feature for feature in matcher.features if feature.name not in dates]
    return market_page(
        request,
        "try",
        selected,
        dates=dates,
        features=features,
        derived=matcher.derived,
        context=context,
        answer=answer,
    )


@for_publishers.get("/history")
def history(request: Request, selected: Selected) -> Response:
    """The page of a market's latest versions and changes."""
    return market_page(request, "history", selected, page_size=PAGE_SIZE)


@for_admins.get("/shadow")
def shadow(request: Request, admin: Caller, selected: Selected) -> Response:
    """The page that compares the shadow's markups with the live ones."""
    results = admin.shadow_results(selected.choice)
    tried = selected.choice.model_copy(update={"version": results.shadow_version})
    return market_page(request, "shadow", selected, results=results, currency=admin.policy(tried).policy.currency)


@for_admins.get("/promote")
def confirm_promotion(request: Request, admin: Caller, selected: Selected) -> Response:
    """The promotion form, with the price changes that it would make, and any experiment that it has won or lost."""
    case, policy = admin.promotion_case(selected.choice), admin.policy(selected.choice).policy
    return market_page(
        request,
        "promote",
        selected,
        evidence=policy.evidence,
        verdict=verdict_in_words(policy),
        gain=case.gain,
        loss=case.loss,
        needs_force=obstacle(case) is not None,
        comparison=_compare(admin, selected, selected.choice.version),
    )


@for_admins.get("/rollback")
def confirm_rollback(request: Request, admin: Caller, selected: Selected) -> Response:
    """The rollback form, with the price changes that it would make."""
    if selected.rollback_to is None:
        raise NoEarlierVersionError("There is no earlier live version to go back to. Promote the one that you want.")
    return market_page(request, "rollback", selected, comparison=_compare(admin, selected, selected.rollback_to))


@for_admins.post("/promote")
def promote(request: Request, admin: Caller) -> Response:
    """Apply the submitted promotion form."""
    return _redirect_to_market(request, admin.promote(Promotion.model_validate(_submitted(request))))


@for_admins.post("/rollback")
def roll_back(request: Request, admin: Caller) -> Response:
    """Apply the submitted rollback form."""
    return _redirect_to_market(request, admin.rollback(Rollback.model_validate(_submitted(request))))


class QuotePreview(NamedTuple):
    """The markup that a booking would be quoted, and why, in words."""

    markup: str
    explanation: str


class LiveDiff(NamedTuple):
    """A version's diff against the live one, or the reason that there is none."""

    diff: VersionDiff | None
    unavailable_reason: str | None = None

    def largest_changes(self) -> tuple[PriceChange, ...]:
        """The greatest rises and falls, up to `MAX_CHANGES_SHOWN`. They are the two ends of the sorted diff."""
        changes, half = self.diff.changes if self.diff else (), MAX_CHANGES_SHOWN // 2
        return changes if len(changes) <= MAX_CHANGES_SHOWN else changes[:half] + changes[-half:]


def _read(admin: Admin, choice: VersionChoice) -> tuple[Policy | None, str | None]:
    """A version's policy, or else how it is damaged. Its pages must open even so, as the way to roll back from it."""
    try:
        return admin.policy(choice).policy, None
    except CorruptVersionError as error:
        return None, str(error)


def _preview(policy: Policy, matcher: Matcher, context: dict[str, str]) -> QuotePreview:
    try:
        context = with_derived(context, matcher.derived, day_number(datetime.now(UTC).date()))
    except InputError as error:
        return QuotePreview("Refused", str(error).removeprefix("context."))
    match = matcher.match(context)
    markup = money_in_words(matcher.markups[match.rule], policy.currency)
    return QuotePreview(markup, explain(matcher, policy.currency, context, match, own_market=True))


def _compare(admin: Admin, selected: MarketHistory, version: int | None) -> LiveDiff:
    """Compare a version with the live one. A failure is returned as a reason, so that it never blocks a form."""
    pointers = selected.pointers
    if pointers.live is None:
        return LiveDiff(None, "No version is live, so there is nothing to compare with.")
    if pointers.live == version:
        return LiveDiff(None, "This is the live version. Choose another under History to compare it with this one.")
    choice = DiffChoice(product=pointers.product, market=pointers.market, before=pointers.live, after=version)
    try:
        return LiveDiff(admin.diff(choice))
    except (InputError, CorruptVersionError) as error:
        return LiveDiff(None, str(error))


def _submitted(request: Request) -> dict[str, str]:
    return {**request.state.form, "reason": submitted_reason(request)}


def _redirect_to_market(request: Request, move: Move) -> Response:
    return RedirectResponse(link(request, "market", product=move.product, market=move.market), 303)
