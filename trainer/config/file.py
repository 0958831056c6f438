"""The config's `[file]` table: what a file cannot say about itself."""

from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator

from policy_store.errors import InputError
from trainer.config.section import Section, first_problem


class FileSettings(Section):
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_line: Annotated[int, Field(ge=1)] | None = None
    query: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "a".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'"{encoding}" is not an encoding; give a name such as "cp1252"') from None
        return encoding

    @field_validator("separator")
    @classmethod
    def _check_separator(cls, separator: str | None) -> str | None:
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
            raise ValueError(r'give one character, such as ";" or "\t"')
        return separator


def file_settings(**options: object) -> FileSettings:
    """The `[file]` table from a command's options of the same names."""
    try:
        return FileSettings.model_validate(options)
    except ValidationError as error:
        option, _, problem = first_problem(error).partition(":")
        raise InputError(f"--{option.replace('_', '-')}:{problem}") from error
