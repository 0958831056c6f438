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
        self.redis: RedisCopy | None = None
        if settings.redis_url:
            from coat_store.live import redis_copy  # Redis's client would slow the start of every command.

            self.redis = redis_copy.RedisCopy(settings.redis_url.get_secret_value(), self.database.origin)
        self.live = LivePolicies(self.database)

    def close(self) -> None:
        self.database.close()
        if self.redis:
            self.redis.close()
