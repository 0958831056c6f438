"""Recording a new period's arms, so that the rollup counts its quotes."""

from sqlalchemy import bindparam, insert, select
from sqlalchemy.orm import Session

from coat_store.experiments.design import LIVE_ARM, Period
from coat_store.experiments.schema import period_arms
from coat_store.experiments.version_tables import VersionTable
from coat_store.versions.schema import MarketRow

_LAST_LIVE_ARM = (
    select(period_arms)
    .filter_by(experiment=bindparam("experiment"), arm=LIVE_ARM)
    .order_by(period_arms.c.period.desc())
    .limit(1)
)


def add_period_arms(session: Session, market: MarketRow, period: Period, opening: VersionTable | None) -> None:
    """Record the arms that have a share, and the live one. Call it in the transaction that begins the period.

    `opening` is the live table if the period is its experiment's first, and else None.
    """
    if opening:
        previous, currency, decimals = None, opening.currency, opening.decimals
    else:
        previous = session.connection().execute(_LAST_LIVE_ARM, {"experiment": period.experiment}).one()
        currency, decimals = previous.currency, previous.decimals
    same_version = previous if previous and previous.version == period.live_version else None
    common = {
        "period": period.id,
        "experiment": period.experiment,
        "product": market.product,
        "market": market.market,
        "currency": currency,
        "decimals": decimals,
        "first_period": previous.first_period if previous else period.id,
        "version_period": same_version.version_period if same_version else period.id,
    }
    live_share = period.arms[0].share
    rows = [
        common
        | {"arm": arm.name, "version": arm.version, "scale": arm.scale, "share": arm.share}
        | {"weight": 1.0 if arm.name == LIVE_ARM else live_share / (arm.share + live_share)}
        for arm in period.arms
        if arm.share > 0 or arm.name == LIVE_ARM
    ]
    session.connection().execute(insert(period_arms), rows)
