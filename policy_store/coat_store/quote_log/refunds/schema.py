"""The SQL tables of refund rows. A change here needs the same change in `migrations/versions`."""

from sqlalchemy import Column, Table, Text, Uuid

from coat_store.versions.schema import Base

refund_accounts = Table(
    "refund_accounts",
    Base.metadata,
    Column("quote_id", Uuid(as_uuid=False), primary_key=True),
    Column("document", Text, nullable=False),
)
"""The `Account` of each quote for which a file had a refund row. It is pruned with the quote."""

refund_files = Table(
    "refund_files",
    Base.metadata,
    Column("key", Text, primary_key=True),
    Column("last_quote_id", Uuid(as_uuid=False), nullable=False),
    Column("document", Text, nullable=False),
)
"""The `FileSample` of each file that an account names. It is pruned with the last of those accounts."""
