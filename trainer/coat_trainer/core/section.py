"""The base model of the config's tables, and the wording of their validation errors."""

from typing import Annotated

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from coat_store.document import Document
from coat_trainer.core.names import suggestion

_IN_TOML_WORDS = {
    "missing": "this key is required; add it",
    "tuple_type": "give a list in square brackets",
    "dict_type": "give a table",
    "model_type": "give a table",
}

Label = Annotated[str, BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)]
"""A feature's value, which TOML lets one write as text, a number or a boolean."""
Share = Annotated[float, Field(ge=0, le=1, strict=True)]


class Section(Document):
    """A table of the config. An unknown key is refused, with the nearest valid one suggested."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: object) -> object:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}"; {suggestion(key, cls.model_fields)}')
        return table


def first_problem(error: ValidationError) -> str:
    """The first validation error as `limits[2].metric: ...`. Lists count from 1, as the config's author does."""
    problem = error.errors()[0]
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    message = _IN_TOML_WORDS.get(problem["type"], problem["msg"].removeprefix("Value error, "))
    return f"{place[1:]}: {message}" if place else message
