"""`coat summary`: a run against the live policies, in Markdown, for whoever approves its promotion."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from coat.admin.reaching import open_admin
from coat.commands.options import Url
from policy_store.errors import InputError
from policy_store.values import value_key

if TYPE_CHECKING:
    from coat.admin.remote import RemoteAdmin
    from policy_store.policy import Policy
    from policy_store.store import Admin
    from trainer.runs.run import Run

# GitHub drops a job's summary of over 1 MiB. The table is never cut, only the lists below it.
MAX_DETAIL_LINES = 2000
_COLUMNS = ("Market", "Status", "Rules", "Uplift on held-out offers", "Recommendation", "Against the live policy")


class _Change(NamedTuple):
    headline: str
    details: Sequence[str] = ()


def summary(run: Annotated[Path, typer.Argument(help="A folder written by coat train.")], url: Url = None) -> None:
    """Print, in Markdown, each market of a run and how it would change the live prices. Publishes nothing.

    Example: coat summary runs/week-12 > summary.md
    """
    from trainer.runs.folder import read_run

    trained = read_run(run)
    with open_admin(url) as admin:
        changes = _changes(admin, trained.policies)
    warnings = [f"Warning: {_escape(warning)}" for warning in trained.summary.warnings]
    typer.echo("\n\n".join(["# Training summary", *warnings, _table(trained, changes), *_details(trained, changes)]))


def _changes(admin: "Admin | RemoteAdmin", policies: Sequence["Policy"]) -> dict[str, _Change]:
    from policy_store.records import VersionChoice

    live = {(value_key(each.product), value_key(each.market)): each.live_version for each in admin.catalogue().markets}
    changes = {}
    for policy in policies:
        if version := live.get((value_key(policy.product), value_key(policy.market))):
            stored = admin.policy(VersionChoice(market=policy.market, product=policy.product, version=version))
            changes[policy.market] = _change(stored.policy, version, policy)
        else:
            changes[policy.market] = _Change("Nothing is live.")
    return changes


def _change(live: "Policy", version: int, policy: "Policy") -> _Change:
    from policy_store.diff import diff_in_words, diff_policies

    try:
        diff = diff_policies(live, policy)
    except InputError as error:  # One market that cannot be compared must not hide the others.
        return _Change(f"Version {version}: not compared. {error}")
    lines = diff_in_words(diff)
    headings = (line.rstrip(":.") + "." for line in lines if not line.startswith(" "))
    return _Change(f"Version {version}: {' '.join(headings)}", lines if diff.changes else ())


def _table(run: "Run", changes: dict[str, _Change]) -> str:
    from coat.terminal.policies import change_in_words

    statuses = {each.market: each.status for each in run.summary.markets}
    rows: list[tuple[str, ...]] = [
        (each.market, each.status, "", "", "", each.reason or "")
        for each in run.summary.markets
        if each.market not in changes
    ]
    for policy in run.policies:
        evidence = policy.evidence
        verdict = (change_in_words(evidence.uplift), evidence.recommendation) if evidence else ("", "")
        status = statuses.get(policy.market, "set by config")
        rows.append((policy.market, status, str(len(policy.rules)), *verdict, changes[policy.market].headline))
    return "\n".join(f"| {' | '.join(map(_escape, row))} |" for row in (_COLUMNS, ("---",) * len(_COLUMNS), *rows))


def _details(run: "Run", changes: dict[str, _Change]) -> list[str]:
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
    return re.sub(r"[\\`*_\[\]<>|&$~#]", r"\\\g<0>", " ".join(text.split()))
