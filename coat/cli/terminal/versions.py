"""Stored versions and their history as text."""

from coat_service.wording.changes import deed
from coat_service.wording.formats import UNKNOWN, market_name, minute
from coat_store.experiments.allocation import arms_in_words
from coat_store.live.catalogue import LiveVersion, MarketVersions
from coat_store.versions.records import AuditEntry, Move


def versions_in_words(market: MarketVersions) -> str:
    """A market's versions as a text table."""
    experiment = market.experiment
    roles: dict[int | None, str] = {arm.version: "arm" for arm in experiment.arms if arm.share} if experiment else {}
    roles |= {market.live_version: "live", market.shadow_version: "shadow"}
    lines = [market_name(market), "  Version          Rules  Recommendation  Published"]
    for each in market.versions:
        role = roles.get(each.version, "")
        lines.append(
            f"  {each.version:>7}  {role:<6}  {each.rules:>5}  {each.recommendation or UNKNOWN:<14}  "
            f"{minute(each.published_at)} UTC by {each.published_by}"
        )
    return "\n".join([*lines, *_experiment_line(market)])


def live_in_words(live: LiveVersion) -> str:
    """A market's live version on one line, and its experiment on a second."""
    since = f"since {live.since:%Y-%m-%d %H:%M:%S} UTC by {live.actor}"
    return "\n".join([f"{market_name(live)}: version {live.version}, {since}", *_experiment_line(live)])


def _experiment_line(market: MarketVersions | LiveVersion) -> list[str]:
    running = market.experiment
    return [f"  Experiment: {arms_in_words(running.arms, running.settings.max_loss)}"] if running else []


def entry_in_words(entry: AuditEntry) -> str:
    """An audit entry as one line of text."""
    where = f" in {market_name(entry)}" if entry.market else ""
    # The reason is quoted, so that a line break in it cannot pass for another entry.
    what = filter(None, [deed(entry), entry.details and f"[{entry.details}]", entry.reason and repr(entry.reason)])
    return f"{entry.id}. {entry.at:%Y-%m-%d %H:%M:%S} UTC, {entry.actor}{where}: {', '.join(what)}"


def move_in_words(move: Move) -> str:
    """What a promotion, rollback or retirement did."""
    subject = f"{market_name(move)}: {f'version {move.version}' if move.version else 'no version'}"
    if move.version == move.previous_version:
        return f"{subject} was already live." if move.version else f"{subject} was live."
    replaced = f", in place of version {move.previous_version}" if move.previous_version else ""
    return f"{subject} is now live{replaced}."
