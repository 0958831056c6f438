"""The base of every part of a stored or configured document."""

from pydantic import BaseModel, ConfigDict


class Document(BaseModel):
    """Frozen, finite, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
