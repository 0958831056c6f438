"""Each market's versions and experiment: as they are now, and as they were at a given time."""

from collections import defaultdict
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from coat_store.document import Document
from coat_store.experiments.design import Arm, ExperimentSettings, Period
from coat_store.experiments.periods import open_periods, periods_at
from coat_store.policy.evidence import Recommendation
from coat_store.versions.queries import MOVES_LIVE_POINTER
from coat_store.versions.schema import AuditRow, MarketRow, VersionRow


class VersionSummary(Document):
    """A stored version, without its document."""

    version: int
    content_hash: str
    rules: int
    recommendation: Recommendation | None
    published_at: datetime
    published_by: str


class RunningExperiment(Document):
    """An experiment's settings and arms at one time."""

    settings: ExperimentSettings
    arms: tuple[Arm, ...]


class MarketVersions(Document):
    """A market's versions, oldest first, and which are live, in shadow and in an experiment."""

    product: str
    market: str
    live_version: int | None
    shadow_version: int | None
    experiment: RunningExperiment | None = None
    versions: tuple[VersionSummary, ...]


class Catalogue(Document):
    """The stored markets and their versions."""

    markets: tuple[MarketVersions, ...]


class LiveVersion(Document):
    """A version that was live, with when and by whom it was made so."""

    product: str
    market: str
    version: int
    since: datetime
    actor: str
    experiment: RunningExperiment | None = None


class LiveVersions(Document):
    """The versions that were live at one time."""

    at: datetime
    markets: tuple[LiveVersion, ...]


def catalogue(session: Session) -> Catalogue:
    """Every market with its versions, sorted by product and then by market."""
    versions: dict[MarketRow, list[VersionSummary]] = defaultdict(list)
    for market, version in session.execute(select(MarketRow, VersionRow).join(VersionRow).order_by(VersionRow.version)):
        versions[market].append(VersionSummary.model_validate(version, from_attributes=True))
    periods = open_periods(session)
    return Catalogue(
        markets=tuple(
            MarketVersions(
                product=row.product,
                market=row.market,
                live_version=row.live_version,
                shadow_version=row.shadow_version,
                experiment=_running(periods.get(row.id)),
                versions=tuple(versions[row]),
            )
            for row in sorted(versions, key=lambda row: (row.product_key, row.market_key))
        )
    )


def live_at(session: Session, at: datetime) -> LiveVersions:
    """The versions and experiments of a time, from each market's last promotion, rollback or retirement by then."""
    last_moves = select(func.max(AuditRow.id)).where(MOVES_LIVE_POINTER, AuditRow.at <= at).group_by(AuditRow.market_id)
    query = (
        select(MarketRow, AuditRow.version, AuditRow.at, AuditRow.actor)
        .join(AuditRow)
        .where(AuditRow.id.in_(last_moves), AuditRow.version.is_not(None))
        .order_by(MarketRow.product_key, MarketRow.market_key)
    )
    periods = periods_at(session, at)
    markets = tuple(
        LiveVersion(
            product=row.product,
            market=row.market,
            version=version,
            since=since,
            actor=actor,
            experiment=_running(periods.get(row.id)),
        )
        for row, version, since, actor in session.execute(query)
    )
    return LiveVersions(at=at, markets=markets)


def _running(period: Period | None) -> RunningExperiment | None:
    return RunningExperiment(settings=period.settings, arms=period.arms) if period else None
