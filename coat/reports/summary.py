"""A run in brief: the sentences that lead every account of it, and the Markdown for whoever approves its promotion."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from coat_service.wording.changes import NOT_PROMOTED, diff_in_words
from coat_service.wording.evidence import change_in_words, loosening, network_test_in_words, uplift_in_words
from coat_service.wording.formats import counted, interval, money, rough_money, with_interval
from coat_store.errors import InputError
from coat_store.policy.diff import diff_policies, same_prices
from coat_store.policy.evidence import Evidence
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.versions.records import StoredPolicy
from coat_trainer.runs.folder import Run
from coat_trainer.runs.summary import MoneyGain, Summary

if TYPE_CHECKING:  # It would load the SQL libraries into `coat train`.
    from coat_store.workflows.release.records import Preview

# GitHub drops a job's summary of over 1 MiB. The table is never cut, only the lists below it.
MAX_DETAIL_LINES = 2000
_COLUMNS = ("Market", "Status", "Rules", "Uplift on held-out offers", "Recommendation", "Against the live policy")
_WITHOUT_TABLE = {"no price": "Nothing is live.", "the catch-all": "The catch-all prices it today."}
_PERIODS = {"week": "a week", "1000_bookings": "per 1,000 bookings"}


class _ChangeSummary(NamedTuple):
    """How a market's prices would change: a headline for the table, and lines for the section below it."""

    headline: str
    details: Sequence[str] = ()
    replaces: str | None = None
    """What prices the market today, in words. None if the policy has those very prices."""


def fleet_headline(summary: Summary) -> list[str]:
    """What following the recommendations would gain, and in how many markets. Empty if the run records no gain."""
    if (fleet := summary.fleet) is None:
        return []
    if not any(market.recommendation == "promote" for market in summary.markets):
        return [recommendations_in_words(summary), *_unproven_test(summary)]
    amounts = " and ".join(_money_gain(each) for each in fleet.money if each.gain.high != 0)
    lead = f"Following the recommendations is estimated to change {fleet.measure} by"
    if fleet.uplift:
        gain = [f"{lead} {with_interval(fleet.uplift)}.", f"That is {amounts}."]
    else:
        gain = [f"{lead} {amounts}.", "Today's prices leave too little margin, or none, to give that as a percentage."]
    return [*gain, *filter(None, map(_parts, fleet.money)), recommendations_in_words(summary)]


def limits_in_words(summary: Summary) -> list[str]:
    """For each limit over a network: its value, whether it binds, and its shadow price."""
    lines, is_refused = [], any(market.status == "infeasible" for market in summary.markets)
    for limit in summary.limits:
        form = partial(money, currency=limit.currency) if "mean_markup" in limit.name else "{:.2%}".format
        sides = (("at least", limit.low), ("at most", limit.high))
        ends = " and ".join(f"{side} {form(end)}" for side, end in sides if end is not None) or "no bookings"
        value, forced = form(limit.value), form(limit.if_forced)
        name = f"{limit.name} of {limit.product}" if limit.product else limit.name
        words = f"Following the recommendations, {name} is {value} ({ends})"
        words += "." if forced == value else f"; with every new table, {forced}."
        if limit.binds:
            step, worth = loosening(limit, limit.currency)
            words += f" It binds: loosening it by {form(step)} is worth about {worth} per 1,000 bookings."
        elif not is_refused:
            words += " It does not bind the new tables."
        lines.append(words)
    return lines


def recommendations_in_words(summary: Summary) -> str:
    """In how many markets new prices are recommended."""
    markets = {each.market for each in summary.markets} - {CATCH_ALL_MARKET}
    promoted = markets & {each.market for each in summary.markets if each.recommendation == "promote"}
    shared = any(each.market == CATCH_ALL_MARKET and each.recommendation == "promote" for each in summary.markets)
    if not promoted:
        if shared:
            return "New prices are recommended for the catch-all, and so in every market without a table of its own."
        return "No market is advised to change its prices, so following the recommendations gains nothing."
    also = " So is a new catch-all, for every market without a table of its own." if shared else ""
    return f"New prices are recommended in {len(promoted):,} of {counted(len(markets), 'market')}.{also}"


def _unproven_test(summary: Summary) -> list[str]:
    """How near the tables came to being proven together, in a run of one currency."""
    test = next((market.network for market in summary.markets if market.network), None)
    gains = summary.fleet.money if summary.fleet else ()
    return [network_test_in_words(test, gains[0].currency)] if test and len(gains) == 1 else []


def _parts(found: MoneyGain) -> str | None:
    """Each product's part of a gain, if there are several."""
    parts = [
        f"{name} {'+' if part > 0 else ''}{rough_money(part, found.currency)}" for name, part in found.parts.items()
    ]
    return f"By product: {', '.join(parts)}." if len(parts) > 1 else None


def _money_gain(found: MoneyGain) -> str:
    gain, currency = found.gain, found.currency
    return f"{rough_money(gain.estimate, currency)} {_PERIODS[found.per]} ({interval(gain, rough_money, currency)})"


def markdown_summary(run: Run, previews: Mapping[str, "Preview"], live: Mapping[str, StoredPolicy | str]) -> str:
    """A run's gain, and how it would change the live prices.

    Args:
        run: The run.
        previews: What publishing would do, by `Run.name_of` each policy.
        live: By the same, the live version, or else what prices it: "the catch-all" or "no price".
    """
    changes = {}
    for policy in run.policies:
        change = _change(live[name := run.name_of(policy)], policy)
        # The table's own column gives the recommendation.
        if (outcome := previews[name].promotion) in NOT_PROMOTED.keys() - {"not_recommended"}:
            change = change._replace(headline=f"Will not be promoted: {NOT_PROMOTED[outcome]}. {change.headline}")
        changes[name] = change
    warnings = [f"Warning: {warning}" for warning in run.summary.warnings]
    lead = [
        "# Training summary",
        *map(_escape, [*fleet_headline(run.summary), *limits_in_words(run.summary), *warnings]),
    ]
    return "\n\n".join([*lead, _table(run, changes), *_repriced(changes, previews), *_details(run, changes)])


def _change(live: StoredPolicy | str, policy: Policy) -> _ChangeSummary:
    if isinstance(live, str):
        return _ChangeSummary(_WITHOUT_TABLE[live], replaces=live)
    version = live.version
    replaces = None if same_prices(live.policy, policy) else f"version {version}"
    try:
        diff = diff_policies(live.policy, policy)
    except InputError as error:  # One market that cannot be compared must not hide the others.
        return _ChangeSummary(f"Version {version}: not compared. {error}", replaces=replaces)
    lines = diff_in_words(diff)
    headings = (line.rstrip(":.") + "." for line in lines if not line.startswith(" "))
    return _ChangeSummary(f"Version {version}: {' '.join(headings)}", lines if diff.changes else (), replaces)


def _repriced(changes: Mapping[str, _ChangeSummary], previews: Mapping[str, "Preview"]) -> list[str]:
    """The section that lists the markets whose live prices would change."""
    lines = []
    for market, preview in previews.items():
        if preview.promotion == "promoted" and (old := changes[market].replaces):
            lines.append(f"{market}: from {old} to this run's table.")
            lines += [f"{name}: has no table, so it gets this run's catch-all." for name in preview.answers_for]
        if preview.winner:
            lines.append(f"{market}: with --challenge, to version {preview.winner}, which won as the challenger.")
    return [
        "## What publishing with --promote would change",
        "\n".join(f"- {_escape(line)}" for line in lines) or "No live price.",
        "With --challenge, a table that is not promoted may also be tried on a share of its market's units.",
    ]


def _table(run: Run, changes: dict[str, _ChangeSummary]) -> str:
    """The Markdown table, with a row for every market of the run, including those that have no policy."""
    statuses = {run.name_of(each): each.status for each in run.summary.markets}
    rows: list[tuple[str, ...]] = [
        (run.name_of(each), each.status, "", "", "", each.reason or "")
        for each in run.summary.markets
        if run.name_of(each) not in changes
    ]
    for policy in run.policies:
        evidence, name = policy.evidence, run.name_of(policy)
        basis = " (with the network)" if evidence and (evidence.network or evidence.pooled) else ""
        verdict = (_uplift(evidence, policy.currency), evidence.recommendation + basis) if evidence else ("", "")
        status = statuses.get(name, "set by config")
        rows.append((name, status, str(len(policy.rules)), *verdict, changes[name].headline))
    return "\n".join(f"| {' | '.join(map(_escape, row))} |" for row in (_COLUMNS, ("---",) * len(_COLUMNS), *rows))


def _uplift(evidence: Evidence, currency: str) -> str:
    """A market's uplift, over its live table or else the log. One in margin over the log comes with revenue's."""
    if evidence.page and len(evidence.page.parts) > 1 and (compared := evidence.live or evidence.performance):
        return f"Of the whole page, in {evidence.measure}: {uplift_in_words(compared, currency)}."
    if evidence.live:
        return f"Over the live table, in {evidence.measure}: {uplift_in_words(evidence.live, currency)}."
    performance = evidence.performance
    if performance is None or evidence.measure == "revenue":
        return change_in_words(evidence.uplift)
    return f"Margin: {uplift_in_words(performance, currency)}. Revenue: {change_in_words(performance.revenue_uplift)}."


def _details(run: Run, changes: dict[str, _ChangeSummary]) -> list[str]:
    """A section of warnings and price changes for each market that has any. They share `MAX_DETAIL_LINES` equally."""
    sections = {}
    for policy in run.policies:
        warnings = [f"Warning: {warning}" for warning in policy.evidence.warnings] if policy.evidence else []
        if lines := [*warnings, *changes[run.name_of(policy)].details]:
            sections[run.name_of(policy)] = lines
    blocks = []
    for market, lines in sections.items():
        shown = lines[: MAX_DETAIL_LINES // len(sections)]
        if len(shown) < len(lines):
            shown.append(f"Lines left out: {len(lines) - len(shown):,}. See the report and coat diff.")
        # Indented rather than fenced, because no text can close such a block.
        blocks += [f"## {_escape(market)}", "\n".join(f"    {part}" for line in shown for part in line.splitlines())]
    return blocks


def _escape(text: str) -> str:
    """The text on one line, with Markdown's special characters escaped."""
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", " ".join(text.split()))
