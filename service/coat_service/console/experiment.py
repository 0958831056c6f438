"""The console's pages for a market's experiment: watching it, and the forms that start, change and stop it."""

from decimal import Decimal
from typing import Annotated, Any, Self

from fastapi import Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field, model_validator

from coat_service.console.frame import Selected, link, market_page, submitted_reason
from coat_service.console.guards import Caller, for_admins
from coat_service.console.queries import MarketHistory, changes_since
from coat_service.pages.experiment import experiment_view
from coat_service.wording.evidence import rule_conditions
from coat_service.wording.results import lag_warnings
from coat_service.worker import ThisWorker
from coat_store.admin import Admin
from coat_store.errors import ConflictError, InputError
from coat_store.experiments.design import DEFAULT_MAX_LOSS, ExperimentSettings
from coat_store.experiments.plans import DEFAULT_LIFT, OfferCount, PlanRequest
from coat_store.experiments.requests import DEFAULT_SHARE, DEFAULT_VARY_SHARE, ExperimentScope, ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.versions.records import VersionNumber

SUGGESTED_VARY = 0.2
"""A new form's value. A wider move teaches more and costs more."""
_CHANGES_OF_ARMS = "promote", "rollback", "change_experiment", "close_arm"

Percent = Annotated[Decimal, Field(gt=0, lt=100)]


class ExperimentForm(BaseModel):
    """The whole of an experiment's settings, in percent. A part whose first field is blank is left out."""

    tried: VersionNumber | None = None
    share: Percent | None = None
    vary: Percent | None = None
    vary_share: Percent | None = None
    max_loss: Percent | None = None
    guard_off: bool = False
    reopen: bool = False
    lift: Percent | None = None
    offers_per_week: OfferCount | None = None
    offers_per_unit: OfferCount | None = None

    @model_validator(mode="before")
    @classmethod
    def _drop_blanks(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if value != ""}

    @classmethod
    def suggested(cls, running: ExperimentSettings | None, version: int | None) -> Self:
        """The form as it opens: what is running, or else a trial of `version`, or else of scaled prices."""
        settings = running or ExperimentSettings(version=version, vary=None if version else SUGGESTED_VARY)
        return cls(
            tried=settings.version,
            share=_percent(settings.share or DEFAULT_SHARE),
            vary=_percent(settings.vary),
            vary_share=_percent(settings.vary_share or DEFAULT_VARY_SHARE),
            max_loss=_percent(settings.max_loss if settings.guarded else DEFAULT_MAX_LOSS),
            guard_off=not settings.guarded,
            lift=_percent(DEFAULT_LIFT),
        )

    def request(self, market: MarketHistory, reason: str = "") -> ExperimentStart:
        """The request that makes these the market's settings.

        Naming a version or a move reopens its closed arms, so one that has not changed is named only if that is wanted.
        """
        if not (self.tried or self.vary):
            raise InputError("There is nothing to compare with the live table. Choose a version, or vary the prices.")
        before = market.experiment.settings if market.experiment and not self.reopen else ExperimentSettings()
        vary = _fraction(self.vary)
        return ExperimentStart(
            product=market.choice.product,
            market=market.choice.market,
            reason=reason,
            version=None if self.tried == before.version else self.tried,
            share=_fraction(self.share) if self.tried else 0,
            vary=None if vary == before.vary else vary,
            vary_share=_fraction(self.vary_share) if vary else 0,
            max_loss="off" if self.guard_off else _fraction(self.max_loss) or DEFAULT_MAX_LOSS,
        )

    def plan_request(self, start: ExperimentStart) -> PlanRequest:
        """The request for the cost and duration of `start`."""
        return PlanRequest(
            **dict(start),
            lift=_fraction(self.lift) or DEFAULT_LIFT,
            offers_per_week=self.offers_per_week,
            offers_per_unit=self.offers_per_unit,
        )


def _percent(fraction: float | None) -> Decimal | None:
    return None if fraction is None else Decimal(str(fraction)).scaleb(2) + 0


def _fraction(percent: Decimal | None) -> float | None:
    return None if percent is None else float(percent / 100)


@for_admins.get("/experiment")
def watch(request: Request, admin: Caller, worker: ThisWorker, selected: Selected) -> Response:
    """The page of a market's latest experiment, running or stopped."""
    results = admin.experiment_results(ResultsQuery(market=selected.choice.market, product=selected.choice.product))
    view = None
    if results.markets:
        with worker.store.database.transaction() as session:
            changes = changes_since(session, selected.choice, results.markets[0].started_at, _CHANGES_OF_ARMS)
        view = experiment_view(results.markets[0], changes, selected.pointers.live)
    return market_page(request, "experiment", selected, view=view, lag=lag_warnings(results.counted_until))


@for_admins.get("/start-experiment")
def plan(request: Request, admin: Caller, selected: Selected, review: Annotated[bool, Query()] = False) -> Response:
    """The form of an experiment's settings, and once it is filled in, the plan and the form that confirms it."""
    period = selected.experiment
    values: dict[str, object] = {"period": period, "plan": None, "refusal": None}
    if not review:
        tried = selected.choice.version
        form = ExperimentForm.suggested(
            period.settings if period else None, None if tried == selected.pointers.live else tried
        )
    else:
        form = ExperimentForm.model_validate(dict(request.query_params))
        try:
            values |= _review(admin, selected, form)
        except (ConflictError, InputError) as refusal:
            values["refusal"] = str(refusal)
    return market_page(request, "experiment_start", selected, form=form, **values)


@for_admins.post("/start-experiment")
def start(request: Request, admin: Caller, selected: Selected) -> Response:
    """Apply a confirmed plan, unless the live version or the experiment has changed since it was drawn."""
    fields, reason = request.state.form, submitted_reason(request)
    pointers, period = selected.pointers, selected.experiment
    if (fields.get("expect_live"), fields.get("expect_period")) != (
        str(pointers.live),
        str(period.id if period else 0),
    ):
        raise ConflictError(
            "The live version or the experiment has changed since this plan was drawn, so it was not applied. "
            "Go back and load the plan again."
        )
    admin.start_experiment(ExperimentForm.model_validate(fields).request(selected, reason))
    return RedirectResponse(link(request, "experiment", pointers), 303)


@for_admins.get("/stop-experiment")
def confirm_stop(request: Request, selected: Selected) -> Response:
    """The form that stops an experiment."""
    return market_page(request, "experiment_stop", selected)


@for_admins.post("/stop-experiment")
def stop(request: Request, admin: Caller, selected: Selected) -> Response:
    """Apply the submitted form. Stopping is always safe, so it is not refused for being out of date."""
    pointers = selected.pointers
    admin.stop_experiment(
        ExperimentScope(product=pointers.product, market=pointers.market, reason=submitted_reason(request))
    )
    return RedirectResponse(link(request, "experiment", pointers), 303)


def _review(admin: Admin, selected: MarketHistory, form: ExperimentForm) -> dict[str, object]:
    """The arms that a form would make, their cost and duration, and the live rules in words. It changes nothing."""
    start = form.request(selected)
    [proposal] = admin.start_experiment(start.model_copy(update={"dry_run": True})).markets
    plans = admin.plan_experiment(form.plan_request(start))
    live = admin.policy(selected.choice.model_copy(update={"version": proposal.arms[0].version})).policy
    return {
        "proposal": proposal,
        "plan": plans.markets[0],
        "lift": plans.lift,
        "conditions": rule_conditions(live),
    }
