"""Stored versions, their history, and what `coat publish` did in each market, as text."""

import shlex
from collections.abc import Iterator, Sequence

from coat.admin.release import ChallengingPolicy, Release, ReleasedPolicy
from coat_service.wording.changes import NOT_PROMOTED, deed
from coat_service.wording.formats import UNKNOWN, aligned, market_name, minute, money, span
from coat_store.experiments.allocation import arms_in_words, guard_in_words, percent
from coat_store.live.catalogue import LiveVersion, MarketVersions
from coat_store.policy.descriptions import objections_in_words
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.versions.records import AuditEntry, Move
from coat_store.workflows.release.records import QuotedTable, Repricing

_PROMOTION = {"not_asked": "", "promoted": ", now live", "already_live": ", already live"} | {
    outcome: f", not promoted: {why}" for outcome, why in NOT_PROMOTED.items()
}
_LOST = ", not promoted: its experiment shows that it earns less than the live table"
_CHALLENGE = {
    "started": "It is the challenger.",
    "kept": "The challenger, version {challenger}, has these prices, and runs on with its results.",
    "closed": "The challenger, version {challenger}, has these prices and was closed for its losses. It stays closed.",
    "same_prices": "It has the live table's prices, so there is no challenger.",
    "beaten": "It is not tried: the live table has beaten it.",
    "leakage": "It is not tried: a column gives away the outcome. See its warnings.",
    "no_live_table": "It is not tried: the market has no live table of its own to compare it with.",
    "other_currency": "It is not tried: the live table is in another currency.",
    "no_room": "It is not tried: with the scaled arms, it would leave no units for the live table.",
    "superseded": "It is not tried: that would undo a later change. `coat experiment start --version` tries it.",
    "withdrawn": "It is not tried: these prices were taken off sale. `coat experiment start --version` tries them.",
    "other_products": "It is not tried: it does not fit the other products' tables. `coat audit` says why.",
}


def release_in_words(release: Release) -> str:
    """A line for each policy, with what became of its market's experiment; then each market whose prices changed."""
    lines = ["\n  ".join(_lines(policy)) for policy in release.policies]
    if not release.price_changes:
        return "\n".join([*lines, "No market gets another table."])
    return "\n".join([*lines, "Prices change in:", *(f"  {_repricing(each)}" for each in release.price_changes)])


def without_room(release: Release) -> int:
    """The number of markets in which the challenger's share did not fit."""
    return sum(isinstance(each, ChallengingPolicy) and each.challenge == "no_room" for each in release.policies)


def untrusted_challengers(release: Release, policies: Sequence[Policy]) -> Iterator[str]:
    """A warning for each new challenger that training blocked. `policies` are in the order of the release's."""
    for released, policy in zip(release.policies, policies, strict=True):
        is_tried = isinstance(released, ChallengingPolicy) and released.challenge == "started"
        if is_tried and policy.evidence and policy.evidence.objections:
            yield (
                f"{policy.market}: the challenger may lose much, because "
                f"{objections_in_words(policy.evidence.objections)}. --max-loss sets how much it may lose."
            )


def _lines(policy: ReleasedPolicy) -> Iterator[str]:
    stored = "published" if policy.new else "was already published"
    outcome = _LOST if policy.lost and policy.promotion == "not_recommended" else _PROMOTION[policy.promotion]
    head = f"{market_name(policy)}: version {policy.version} {stored}{outcome}"
    held = policy.promotion == "not_recommended" and not isinstance(policy, ChallengingPolicy)
    yield f"{head} (--force --reason overrides)." if held else f"{head}."
    if policy.promotion in {"superseded", "withdrawn", "unjudged"}:
        command = ["coat", "promote", policy.market, "--version", str(policy.version), "--product", policy.product]
        yield f"To make it live all the same: {shlex.join(command)}"
    if not isinstance(policy, ChallengingPolicy):
        return
    if policy.challenge and policy.promotion != "unjudged":
        yield _CHALLENGE[policy.challenge].format(challenger=policy.challenger)
    if policy.winner:
        yield f"Version {policy.winner.version} won as the challenger, and is now live: {policy.winner.result}."
    if policy.exploration:
        yield f"The scaled arms have {percent(policy.exploration.share)} of the units ({policy.exploration.why})."
    if policy.max_loss:
        yield guard_in_words(policy.max_loss)


def _repricing(change: Repricing) -> str:
    parts = []
    if change.before != change.after:
        parts.append(f"from {_table(change, change.before) or 'no price'} to {_table(change, change.after)}")
    if change.challenger_before != change.challenger_after:
        old, new = (_table(change, each) or "none" for each in (change.challenger_before, change.challenger_after))
        parts.append(f"the challenger goes from {old} to {new}")
    others = ", for any market with no table" if change.market == CATCH_ALL_MARKET else ""
    return f"{market_name(change)}{others}: {'; '.join(parts)}."


def _table(change: Repricing, table: QuotedTable | None) -> str | None:
    if table is None:
        return None
    name = f"version {table.version}" if table.market == change.market else f"the catch-all's version {table.version}"
    if table.currency is None or table.lowest is None or table.highest is None:
        return f"{name} (damaged)"
    return f"{name} ({span(money(table.lowest, table.currency), money(table.highest, table.currency))})"


def versions_in_words(market: MarketVersions) -> str:
    """A market's versions as a text table."""
    experiment = market.experiment
    roles: dict[int | None, str] = {arm.version: "arm" for arm in experiment.arms if arm.share} if experiment else {}
    roles |= {market.live_version: "live", market.shadow_version: "shadow"}
    rows = [("Version", "", "Rules", "Recommendation", "Published")]
    for each in market.versions:
        role, published = roles.get(each.version, ""), f"{minute(each.published_at)} UTC by {each.published_by}"
        rows.append((str(each.version), role, str(each.rules), each.recommendation or UNKNOWN, published))
    return "\n  ".join([market_name(market), *aligned(rows, left={1, 3, 4}), *_experiment_line(market)])


def live_in_words(live: LiveVersion) -> str:
    """A market's live version on one line, and its experiment on a second."""
    since = f"since {live.since:%Y-%m-%d %H:%M:%S} UTC by {live.actor}"
    return "\n  ".join([f"{market_name(live)}: version {live.version}, {since}", *_experiment_line(live)])


def _experiment_line(market: MarketVersions | LiveVersion) -> list[str]:
    running = market.experiment
    return [f"Experiment: {arms_in_words(running.arms, running.settings.max_loss)}"] if running else []


def entry_in_words(entry: AuditEntry) -> str:
    """An audit entry as one line of text."""
    where = f" in {market_name(entry)}" if entry.market else ""
    # The reason is quoted, so that a line break in it cannot pass for another entry.
    what = filter(None, [deed(entry), entry.details and f"[{entry.details}]", entry.reason and repr(entry.reason)])
    return f"{entry.id}. {entry.at:%Y-%m-%d %H:%M:%S} UTC, {entry.actor}{where}: {', '.join(what)}"


def move_in_words(move: Move) -> str:
    """What a promotion, rollback or retirement did, with a line for each product."""
    return "\n".join(map(_one_move, (move, *move.beside)))


def _one_move(move: Move) -> str:
    subject = f"{market_name(move)}: {f'version {move.version}' if move.version else 'no version'}"
    if move.version == move.previous_version:
        return f"{subject} was already live." if move.version else f"{subject} was live."
    replaced = f", in place of version {move.previous_version}" if move.previous_version else ""
    return f"{subject} is now live{replaced}."
