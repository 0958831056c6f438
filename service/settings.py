"""How the service is set up, as the environment gives it."""

from typing import Literal

from pydantic import Field, SecretStr

from policy_store.settings import StoreSettings


class ServiceSettings(StoreSettings):
    admin_token: SecretStr | None = None
    quote_auth: Literal["open", "token"] = "token"
    poll_seconds: float = Field(default=1, gt=0, le=3600)
    """How often each worker asks SQL whether anything has changed."""
