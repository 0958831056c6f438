"""`coat live` and `coat audit`: what was live when, and who changed it."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Url, parse_time
from coat.cli.output import answer

if TYPE_CHECKING:
    from coat_store.live.catalogue import LiveVersion
    from coat_store.versions.records import AuditEntry


def live(
    at: Annotated[str | None, typer.Option(help="An ISO 8601 time, in UTC unless it says. By default now.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the versions that were live, and the experiments that ran, at a given time.

    Example: coat live --at 2026-03-01T09:00
    """
    from coat_store.admin import Admin
    from coat_store.versions.records import Moment

    time = datetime.now(UTC) if at is None else parse_time("--at", at)
    with open_admin(url) as admin:
        found = admin.call(Admin.live_at, Moment(at=time))
    answer(found, "\n".join(map(_live_in_words, found.markets)) or "Nothing was live.", as_json)


def audit(
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many entries.")] = 50,
    before: Annotated[int | None, typer.Option(min=1, max=2**31 - 1, help="Only those before this number.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List who did what, when and why, newest first.

    Example: coat audit --limit 10
    """
    from coat_store.admin import Admin
    from coat_store.versions.records import AuditQuery

    with open_admin(url) as admin:
        page = admin.call(Admin.audit, AuditQuery(before=before, limit=limit))
    lines = [_entry_in_words(entry) for entry in page.entries]
    if page.next_before:
        lines.append(f"For earlier entries, add --before {page.next_before}.")
    answer(page, "\n".join(lines) or "Nothing has been done yet.", as_json)


def _live_in_words(live: "LiveVersion") -> str:
    """A market's live version on one line, and its experiment on a second."""
    from coat_store.experiments.allocation import arms_in_words

    since = f"since {live.since:%Y-%m-%d %H:%M:%S} UTC by {live.actor}"
    lines = [f"{live.market} ({live.product}): version {live.version}, {since}"]
    if experiment := live.experiment:
        lines.append(f"  Experiment: {arms_in_words(experiment.arms, experiment.settings.max_loss)}")
    return "\n".join(lines)


def _entry_in_words(entry: "AuditEntry") -> str:
    """An audit entry as one line of text."""
    details = [
        entry.token or f"{entry.market} ({entry.product})",
        entry.version and f"version {entry.version}",
        entry.previous_version and f"was {entry.previous_version}",
        entry.forced and "forced",
        entry.details and f"[{entry.details}]",
        # Quoted, so that a line break in a reason cannot pass for another entry.
        entry.reason and repr(entry.reason),
    ]
    what = f"{entry.action.replace('_', ' ')} {', '.join(str(detail) for detail in details if detail)}"
    return f"{entry.id}. {entry.at:%Y-%m-%d %H:%M:%S} UTC, {entry.actor}: {what}"
