"""How the service is set up, as the environment gives it."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr

from policy_store.settings import StoreSettings


class ServiceSettings(StoreSettings):
    admin_token: SecretStr | None = None
    quote_auth: Literal["open", "token"] = "token"
    poll_seconds: float = Field(default=1, gt=0, le=3600)
    """How often each worker asks SQL whether anything has changed."""
    log_format: Literal["json", "text"] | None = None
    """By default, text on a terminal and JSON anywhere else."""
    metrics_dir: Path | None = None
    """Where the workers of one service pool their metrics. `coat serve` makes it and removes it."""
    spill_megabytes: int = Field(default=1024, ge=1, le=1_000_000)
    """The most disk that the quote log may take while the database is away."""
