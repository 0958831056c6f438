"""`Store`: a process's connections to the SQL database and to Redis."""

from typing import TYPE_CHECKING

from coat_store.live.state import LivePolicies
from coat_store.settings import StoreSettings
from coat_store.sql.database import Database

if TYPE_CHECKING:
    from coat_store.live.redis_copy import RedisCopy


class Store:
    """The SQL database, a reader of its live policies, and their copy in Redis if one is set. Thread-safe.

    Only the service sets `migrates`, which lets it bring a Postgres schema up to date.
    """

    def __init__(self, settings: StoreSettings, *, migrates: bool = False) -> None:
        self.database = Database(settings.database_url.get_secret_value(), migrates=migrates)
        redis_url = settings.redis_url
        self.redis = _redis_copy(redis_url.get_secret_value(), self.database.origin) if redis_url else None
        self.live = LivePolicies(self.database)

    def close(self) -> None:
        self.database.close()
        if self.redis:
            self.redis.close()


def _redis_copy(url: str, origin: str) -> "RedisCopy":
    """Imports Redis's client only where it is used, since that slows the start of every command."""
    from coat_store.live.redis_copy import RedisCopy

    return RedisCopy(url, origin)
