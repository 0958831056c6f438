"""`Store`: a process's connections to the SQL database and to Redis, and the `COAT_` variables that name them."""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from coat_store.errors import InputError
from coat_store.live.state import LivePolicies
from coat_store.sql.database import Database

if TYPE_CHECKING:
    from coat_store.live.redis_copy import RedisCopy


class StoreSettings(BaseSettings):
    """Where the database, Redis and local state are. The URLs are secrets because they may hold passwords."""

    model_config = SettingsConfigDict(env_prefix="COAT_", env_ignore_empty=True, frozen=True)

    database_url: SecretStr = SecretStr("sqlite:///coat.db")
    redis_url: SecretStr | None = None
    state_dir: Path = Path("coat-state")
    """Holds the last snapshot, and the quote log while the database is unavailable."""

    @classmethod
    def from_environment(cls) -> Self:
        """Read the settings. Raises an `InputError` that names the variable if one is invalid."""
        try:
            return cls()
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"COAT_{str(first['loc'][0]).upper()}: {first['msg']}.") from None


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
