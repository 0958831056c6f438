"""The commands that look back: what was live when, and who changed it."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from coat.admin.reaching import open_admin
from coat.commands.options import AsJson, Url, parse_time
from coat.commands.output import answer

if TYPE_CHECKING:
    from policy_store.records import AuditEntry


def live(
    at: Annotated[str | None, typer.Option(help="An ISO 8601 time, in UTC unless it says. By default now.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List the versions that were live at a given time.

    Example: coat live --at 2026-03-01T09:00
    """
    from policy_store.records import Moment

    time = datetime.now(UTC) if at is None else parse_time("--at", at)
    with open_admin(url) as admin:
        found = admin.live_at(Moment(at=time))
    lines = [
        f"{each.market} ({each.product}): version {each.version}, since {each.since:%Y-%m-%d %H:%M:%S} UTC "
        f"by {each.actor}"
        for each in found.markets
    ]
    answer(found, "\n".join(lines) or "Nothing was live.", as_json)


def audit(
    limit: Annotated[int, typer.Option(min=1, max=1000, help="How many entries.")] = 50,
    before: Annotated[int | None, typer.Option(min=1, max=2**31 - 1, help="Only those before this number.")] = None,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """List who did what, when and why, newest first.

    Example: coat audit --limit 10
    """
    with open_admin(url) as admin:
        page = admin.audit(before, limit)
    lines = [_entry_in_words(entry) for entry in page.entries]
    if page.next_before:
        lines.append(f"For earlier entries, add --before {page.next_before}.")
    answer(page, "\n".join(lines) or "Nothing has been done yet.", as_json)


def _entry_in_words(entry: "AuditEntry") -> str:
    details = [
        entry.token or f"{entry.market} ({entry.product})",
        entry.version and f"version {entry.version}",
        entry.previous_version and f"was {entry.previous_version}",
        entry.forced and "forced",
        # Quoted, so that a line break in a reason cannot pass for another entry.
        entry.reason and repr(entry.reason),
    ]
    what = f"{entry.action.replace('_', ' ')} {', '.join(str(detail) for detail in details if detail)}"
    return f"{entry.id}. {entry.at:%Y-%m-%d %H:%M:%S} UTC, {entry.actor}: {what}"
