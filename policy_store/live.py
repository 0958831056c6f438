"""What is live, for those who keep a copy of it: they compare pointers, and fetch only the documents that they lack."""

from typing import NamedTuple

from sqlalchemy import select

from policy_store.database import Database
from policy_store.schema import MarketRow, StateRow, VersionRow


class Pointer(NamedTuple):
    product: str
    market: str
    version: int
    content_hash: str


class LivePolicies:
    def __init__(self, database: Database) -> None:
        self._database = database

    def revision(self) -> int:
        """Rises with every change. Read it before the pointers, so that a change between the two is not missed."""
        with self._database.transaction() as session:
            return session.execute(select(StateRow.revision)).scalar_one()

    def pointers(self) -> list[Pointer]:
        """Read in one statement, so markets that were promoted together are seen together."""
        query = (
            select(MarketRow.product, MarketRow.market, VersionRow.version, VersionRow.content_hash)
            .join(VersionRow)
            .where(VersionRow.version == MarketRow.live_version)
        )
        with self._database.transaction() as session:
            return [Pointer(*row) for row in session.execute(query)]

    def document(self, pointer: Pointer) -> str:
        with self._database.transaction() as session:
            return session.scalars(select(VersionRow.document).filter_by(content_hash=pointer.content_hash)).one()
