"""`coat summary`: a Markdown comparison of a run with the live policies, for whoever approves its promotion."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from coat.admin.connection import open_admin
from coat.cli.options import Url
from coat_store.errors import InputError
from coat_store.text.values import value_key

if TYPE_CHECKING:
    from coat_store.operations import AdminConnection
    from coat_store.policy.evidence import Evidence
    from coat_store.policy.policy import Policy
    from coat_store.workflows.release.records import Preview
    from coat_trainer.runs.folder import Run

# GitHub drops a job's summary of over 1 MiB. The table is never cut, only the lists below it.
MAX_DETAIL_LINES = 2000
_COLUMNS = ("Market", "Status", "Rules", "Uplift on held-out offers", "Recommendation", "Against the live policy")


class _ChangeSummary(NamedTuple):
    """How a market's prices would change: a headline for the table, and lines for the section below it."""

    headline: str
    details: Sequence[str] = ()
    replaces: str | None = None
    """What prices the market today, in words. None if the policy has those very prices."""


def summary(run: Annotated[Path, typer.Argument(help="A folder written by coat train.")], url: Url = None) -> None:
    """Print, in Markdown, a run's gain and how each market would change the live prices. Publishes nothing.

    Example: coat summary runs/week-12 > summary.md
    """
    from coat.admin.release import preview_run
    from coat.reports.headline import fleet_headline
    from coat_trainer.runs.folder import read_run

    trained = read_run(run)
    with open_admin(url) as admin:
        previews = preview_run(admin, trained)
        changes = _changes(admin, trained.policies, previews)
    warnings = [f"Warning: {_escape(warning)}" for warning in trained.summary.warnings]
    lead = ["# Training summary", *map(_escape, fleet_headline(trained.summary)), *warnings]
    typer.echo(
        "\n\n".join([*lead, _table(trained, changes), *_repriced(changes, previews), *_details(trained, changes)])
    )


def _changes(
    admin: "AdminConnection", policies: Sequence["Policy"], previews: Mapping[str, "Preview"]
) -> dict[str, _ChangeSummary]:
    """Each policy's comparison with its market's live version, by market."""
    from coat.cli.terminal.releases import NOT_PROMOTED
    from coat_store.admin import Admin
    from coat_store.policy.policy import CATCH_ALL_MARKET
    from coat_store.versions.records import VersionChoice

    live = {
        (value_key(each.product), value_key(each.market)): each.live_version
        for each in admin.call(Admin.catalogue).markets
    }
    changes = {}
    for policy in policies:
        if version := live.get((value_key(policy.product), value_key(policy.market))):
            stored = admin.call(
                Admin.policy, VersionChoice(market=policy.market, product=policy.product, version=version)
            )
            change = _change(stored.policy, version, policy)
        else:
            catch_all = live.get((value_key(policy.product), CATCH_ALL_MARKET))
            change = _ChangeSummary("Nothing is live.", replaces="the catch-all" if catch_all else "no price")
        # The table's own column gives the recommendation.
        if (outcome := previews[policy.market].promotion) in NOT_PROMOTED.keys() - {"not_recommended"}:
            change = change._replace(headline=f"Will not be promoted: {NOT_PROMOTED[outcome]}. {change.headline}")
        changes[policy.market] = change
    return changes


def _change(live: "Policy", version: int, policy: "Policy") -> _ChangeSummary:
    """Compare a policy with `live`, whose version number is `version`."""
    from coat_store.policy.diff import diff_in_words, diff_policies, same_prices

    replaces = None if same_prices(live, policy) else f"version {version}"
    try:
        diff = diff_policies(live, policy)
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


def _table(run: "Run", changes: dict[str, _ChangeSummary]) -> str:
    """The Markdown table, with a row for every market of the run, including those that have no policy."""
    statuses = {each.market: each.status for each in run.summary.markets}
    rows: list[tuple[str, ...]] = [
        (each.market, each.status, "", "", "", each.reason or "")
        for each in run.summary.markets
        if each.market not in changes
    ]
    for policy in run.policies:
        evidence = policy.evidence
        basis = " (pooled)" if evidence and evidence.pooled else ""
        verdict = (_uplift(evidence, policy.currency), evidence.recommendation + basis) if evidence else ("", "")
        status = statuses.get(policy.market, "set by config")
        rows.append((policy.market, status, str(len(policy.rules)), *verdict, changes[policy.market].headline))
    return "\n".join(f"| {' | '.join(map(_escape, row))} |" for row in (_COLUMNS, ("---",) * len(_COLUMNS), *rows))


def _uplift(evidence: "Evidence", currency: str) -> str:
    """A market's uplift, over its live table or else the log. One in margin over the log comes with revenue's."""
    from coat.cli.terminal.policies import change_in_words, uplift_in_words

    if evidence.live:
        return f"Over the live table, in {evidence.measure}: {uplift_in_words(evidence.live, currency)}."
    performance = evidence.performance
    if performance is None or evidence.measure == "revenue":
        return change_in_words(evidence.uplift)
    return f"Margin: {uplift_in_words(performance, currency)}. Revenue: {change_in_words(performance.revenue_uplift)}."


def _details(run: "Run", changes: dict[str, _ChangeSummary]) -> list[str]:
    """A section of warnings and price changes for each market that has any. They share `MAX_DETAIL_LINES` equally."""
    sections = {}
    for policy in run.policies:
        warnings = [f"Warning: {warning}" for warning in policy.evidence.warnings] if policy.evidence else []
        if lines := [*warnings, *changes[policy.market].details]:
            sections[policy.market] = lines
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
