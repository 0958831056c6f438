"""The config's `[file]` table: options for reading a log."""

import re
from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator

from coat_store.errors import InputError
from coat_trainer.core.section import Section, first_problem


class FileSettings(Section):
    """How to read a table file or a database. An option left as None is detected or takes its default."""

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
        if separator == r"\t":  # As a shell passes it.
            return "\t"
        if separator is not None and (len(separator) != 1 or not separator.isascii() or separator in '"\r\n'):
            raise ValueError(r'give one character, such as ";" or "\t"')
        return separator


def file_settings(**options: object) -> FileSettings:
    """`FileSettings` from a command's options. An InputError names an invalid one by its flag."""
    try:
        return FileSettings.model_validate(options)
    except ValidationError as error:
        option, _, problem = first_problem(error).partition(":")
        raise InputError(f"--{option.replace('_', '-')}:{problem}") from error


def with_flags(message: str) -> str:
    """A reader's message for a command that reads no `[file]` table, with each of its keys named by its flag."""
    keys = "|".join(FileSettings.model_fields)
    message = re.sub(rf'\b({keys}) =(?= ")', r"file.\1", message)
    message = re.sub(r"(?: under \[file\])? in the config", "", message)
    return re.sub(rf"\bfile\.({keys})\b", lambda key: f"--{key[1].replace('_', '-')}", message)
