"""The form that starts or changes an experiment, and the requests that it stands for."""

from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, model_validator

from coat_service.console.queries import MarketPointers
from coat_store.errors import InputError
from coat_store.experiments.design import DEFAULT_MAX_LOSS, ExperimentSettings
from coat_store.experiments.plans import DEFAULT_LIFT, OfferCount, PlanRequest
from coat_store.experiments.requests import DEFAULT_SHARE, DEFAULT_VARY_SHARE, ExperimentStart
from coat_store.versions.records import VersionNumber

SUGGESTED_VARY = 0.2
"""A new form's value. A wider move teaches more and costs more."""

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

    def request(self, market: MarketPointers, running: ExperimentSettings | None, reason: str = "") -> ExperimentStart:
        """The request that makes these the market's settings.

        Naming a version or a move reopens its closed arms, so one that has not changed is named only if that is wanted.
        """
        if not (self.tried or self.vary):
            raise InputError("There is nothing to compare with the live table. Choose a version, or vary the prices.")
        before = running if running and not self.reopen else ExperimentSettings()
        vary = _fraction(self.vary)
        return ExperimentStart(
            product=market.product,
            market=market.market,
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
