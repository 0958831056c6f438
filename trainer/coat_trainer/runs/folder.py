"""A run, and the folder that stores it. It is written whole or not at all, and replaces nothing but an earlier run."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Literal, TypeVar

from pydantic import Field, ValidationError

from coat_store.document import Document
from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.runs.summary import MarketSummary, Summary

REPORT = "report.html"
_MANIFEST = "run.json"
_SUMMARY = "summary.json"
_POLICIES = "policies"
_IGNORED_FILES = {".DS_Store", "Thumbs.db"}

_Document = TypeVar("_Document", bound=Document)


@dataclass(frozen=True)
class Run:
    """The policies and summary of one training or import, as `coat.train` and `coat.read_run` return them.

    Attributes:
        policies: One for each product in each trained or imported market, and then the catch-all policies.
        summary: The contents of `summary.json`. Its `markets` give each market's status, uplift, recommendation and
            warnings, including the markets that got no policy.
        market_column: The column that names a booking's market, or None if the config has none.
        product_column: The same for its product.
    """

    policies: tuple[Policy, ...]
    summary: Summary
    market_column: str | None = None
    product_column: str | None = None

    def name_of(self, table: Policy | MarketSummary) -> str:
        """A table's market, with its product if the run has several."""
        return f"{table.market} ({table.product})" if self._has_several_products else table.market

    @cached_property
    def _has_several_products(self) -> bool:
        products = {each.product for each in self.policies} | {each.product for each in self.summary.markets}
        return len(products - {None, ""}) > 1


def policies_by_product(policies: Run | Iterable[Policy]) -> dict[str, dict[str, Policy]]:
    """Index policies by the `value_key` of their product and then their market. Raises `InputError` at a duplicate."""
    by_product: dict[str, dict[str, Policy]] = {}
    for policy in policies.policies if isinstance(policies, Run) else policies:
        by_market = by_product.setdefault(value_key(policy.product), {})
        if value_key(policy.market) in by_market:
            raise InputError(f"{policy.market} has several policies. Give one for each product and market.")
        by_market[value_key(policy.market)] = policy
    return by_product


class _Manifest(Document):
    """`run.json`, which marks a folder as a run and lists its policy files."""

    format: Literal[1] = 1
    market_column: str | None
    product_column: str | None = Field(None, exclude_if=lambda column: column is None)
    policies: tuple[Annotated[str, Field(pattern=r"^[a-z0-9-]+\.json$")], ...]


def read_run(path: str | Path) -> Run:
    """Load a run from the folder that `coat.train`, `coat train` or `coat import` wrote.

    Args:
        path: The run folder.

    Returns:
        The run's policies and summary.

    Raises:
        InputError: The folder is not a run, or one of its files is missing, invalid or in another version's format.
    """
    folder = Path(path)
    if not (folder / _MANIFEST).is_file():
        raise InputError(f"{folder} is not a run. Give the folder that `coat train --out` wrote.")
    manifest = _read(_Manifest, folder / _MANIFEST)
    policies = tuple(_read(Policy, folder / _POLICIES / name) for name in manifest.policies)
    return Run(policies, _read(Summary, folder / _SUMMARY), manifest.market_column, manifest.product_column)


def run_files(folder: Path) -> set[Path]:
    """The paths that make up the run in `folder`. Empty if there is none."""
    try:
        policies = _read(_Manifest, folder / _MANIFEST).policies
    except InputError:
        return set()
    own = {folder / name for name in (_MANIFEST, _SUMMARY, REPORT, _POLICIES)}
    return own | {folder / _POLICIES / name for name in policies}


def priced_markets(folder: Path) -> dict[str, str]:
    """The name of each market that has a table of its own in the run in `folder`, by key. Empty if there is no run."""
    try:
        markets = _read(Summary, folder / _SUMMARY).markets
    except InputError:
        return {}
    return {value_key(each.market): each.market for each in markets if each.status in ("trained", "imported")}


def check_destination(folder: Path) -> None:
    """Raise `InputError` if a run cannot be written to `folder`, or would overwrite anything but an earlier run."""
    ancestor = next((parent for parent in folder.resolve().parents if parent.exists()), folder)
    if not (ancestor.is_dir() and os.access(ancestor, os.W_OK)):
        raise InputError(f"{ancestor} is not a writable folder, so it cannot hold {folder}. Give --out another place.")
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, and a run is a folder. Give --out a new folder.")
    if folder.resolve() == Path.cwd():
        raise InputError(f"{folder} is the working folder, which a run would replace. Give --out a new folder.")
    if foreign := _foreign_entry(folder):
        raise InputError(f"{folder} holds {foreign}, which is not part of a run. Move it, or give --out a new folder.")


def write_run(run: Run, folder: Path, report: str | None = None) -> None:
    """Write a run, and its HTML `report` if given. An earlier run there is replaced, or restored if that fails."""
    check_destination(folder)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    # Staged beside the destination, on the same file system, so that a rename puts the run in place.
    with TemporaryDirectory(dir=folder.parent, prefix=".coat-") as scratch:
        staged, earlier = Path(scratch, "new"), Path(scratch, "earlier")
        _write_files(run, staged)
        if report is not None:
            (staged / REPORT).write_text(report, encoding="utf-8")
        try:
            if folder.exists():
                folder.rename(earlier)
            staged.rename(folder)
        finally:
            if earlier.exists() and not folder.exists():
                earlier.rename(folder)


def _write_files(run: Run, folder: Path) -> None:
    policies = {_file_name(number, run.name_of(policy)): policy for number, policy in enumerate(run.policies, 1)}
    documents: dict[Path, Document] = {
        **{folder / _POLICIES / name: policy for name, policy in policies.items()},
        folder / _SUMMARY: run.summary,
        folder / _MANIFEST: _Manifest(
            market_column=run.market_column, product_column=run.product_column, policies=tuple(policies)
        ),
    }
    (folder / _POLICIES).mkdir(parents=True)
    for path, document in documents.items():
        path.write_text(document.model_dump_json(indent=2) + "\n", encoding="utf-8")


def _file_name(number: int, market: str) -> str:
    """Return a policy's file name. The number makes it unique, and the market's name helps a reader to find it."""
    return "-".join([f"{number:03}", *re.findall("[a-z0-9]+", market[:40].lower())]) + ".json"


def _foreign_entry(folder: Path) -> Path | None:
    """Return the first entry of `folder` that is not part of a run, or None."""
    own = run_files(folder)
    foreign = (path for path in folder.rglob("*") if path not in own and path.name not in _IGNORED_FILES)
    return next((path.relative_to(folder) for path in foreign), None)


def _read(kind: type[_Document], path: Path) -> _Document:
    """Parse a JSON file as `kind`, or raise an `InputError` that names the file and the fault."""
    try:
        return kind.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Restore the file, or train again.") from error
    except ValidationError as error:
        problem = error.errors()[0]
        if problem["loc"] == ("format",):
            raise InputError(f"{path} is in another version's format. Upgrade COAT, or train again.") from error
        detail = ": ".join([*map(str, problem["loc"]), problem["msg"].removeprefix("Value error, ")])
        raise InputError(f"{path} is not valid ({detail}). Correct the file, or train again.") from error
