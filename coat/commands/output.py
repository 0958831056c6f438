"""How a command answers: its result on standard output, and warnings on standard error."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from pydantic import BaseModel


def answer(document: "BaseModel", words: str, as_json: bool) -> None:
    typer.echo(document.model_dump_json(indent=2) if as_json else words)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)
