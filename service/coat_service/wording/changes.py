"""Changes to what is live, in words: who did what, why a table is held back, and how two tables' prices differ."""

from coat_service.wording.formats import UNKNOWN, money, share, span
from coat_store.policy.diff import Diff, Share
from coat_store.versions.records import Action, AuditEntry

NOT_PROMOTED = {
    "not_recommended": "its evidence recommends keeping today's prices",
    "superseded": "the live table has changed since it was trained or imported",
    "withdrawn": "these prices were rolled back or taken off sale",
    "unjudged": "prices.default was not judged, and would change prices",
}


def deed(entry: AuditEntry) -> str:
    """What an entry of the audit records, such as `Promoted version 3 over 2`."""
    version, previous = entry.version, entry.previous_version
    deeds: dict[Action, str] = {
        "publish": f"Published version {version}",
        "promote": f"Promoted version {version}" + (f" over {previous}" if previous else ""),
        "rollback": f"Rolled back from version {previous} to {version or 'none'}",
        "retire": f"Retired version {previous}",
        "start_shadow": f"Put version {version} in shadow",
        "stop_shadow": f"Took version {previous} out of shadow",
        "start_experiment": "Started an experiment",
        "change_experiment": "Changed the experiment",
        "stop_experiment": "Stopped the experiment",
        "close_arm": "Closed a losing arm",
        "create_token": f"Created the token {entry.token}",
        "revoke_token": f"Revoked the token {entry.token}",
    }
    return deeds[entry.action] + (", against its evidence" if entry.forced else "")


def diff_in_words(diff: Diff) -> list[str]:
    """The diff as lines of text: rises, then falls, then its notes."""
    lines = []
    for title, bounds, changes in (
        ("Dearer", diff.dearer, [each for each in diff.changes if each.markup_after > each.markup_before]),
        ("Cheaper", diff.cheaper, [each for each in diff.changes if each.markup_after < each.markup_before]),
    ):
        if changes:
            lines.append(f"{title} ({share_range(bounds)} of logged bookings):" if bounds else f"{title}:")
        for each in changes:
            old, new = (money(markup, diff.currency) for markup in (each.markup_before, each.markup_after))
            lines.append(f"  {each.bookings}: {old} to {new}" + (f" ({share_range(each.share)})" if each.share else ""))
    return [*lines, *diff_notes(diff)]


def diff_notes(diff: Diff) -> list[str]:
    """What a diff's list of changes does not show: that it is empty, a new fallback, and redefined features."""
    notes = [] if diff.changes else ["No booking with known values changes price."]
    if diff.fallback_before != diff.fallback_after:
        notes.append(f"If no rule fits: {diff.fallback_after}, in place of {diff.fallback_before}.")
    return [*notes, *diff.redefined]


def share_range(bounds: Share | None) -> str:
    """The bounds on a share of bookings, such as `up to 25.0%`."""
    if bounds is None:
        return UNKNOWN
    return (
        f"up to {share(bounds.high)}" if bounds.high and not bounds.low else span(share(bounds.low), share(bounds.high))
    )
