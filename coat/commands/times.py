"""Times as people type them in options."""

from datetime import UTC, datetime

from policy_store.errors import InputError


def parse_time(option: str, text: str) -> datetime:
    """In UTC, unless the text has a zone."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f'{option}: "{text}" is not a time. Write it as 2026-03-31 or 2026-03-31T14:30.') from None
    return time.replace(tzinfo=time.tzinfo or UTC)
