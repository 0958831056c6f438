"""Markets that need no training again: those that a stopped run had finished, and those of an earlier run."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from policy_store.document import Document
from policy_store.errors import InputError
from policy_store.policy import Policy
from policy_store.values import value_key
from trainer.runs.folder import read_run
from trainer.runs.summary import MarketSummary

_SUFFIX = ".coat-market"


class MarketResult(Document):
    """What came of one market."""

    format: Literal[1] = 1
    summary: MarketSummary
    policy: Policy | None = None


class Checkpoints:
    """A folder beside the run's, with a file for each market trained so far. Nothing else in it is touched."""

    def __init__(self, run: Path) -> None:
        self._run = run.resolve()
        self._folder = self._run.with_name(f"{self._run.name}.partial")
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder} is a file, and finished markets go there. Move it, or change --out.")

    def keep(self, result: MarketResult) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file(result.summary.market).write_text(result.model_dump_json(), encoding="utf-8")

    def finished(self) -> dict[str, MarketResult]:
        """By fingerprint. What cannot be read, such as a file cut short by a crash, is simply trained again."""
        results = (*self._of_earlier_run(), *self._of_stopped_run())
        return {each.summary.fingerprint: each for each in results if each.summary.fingerprint and each.policy}

    def discard(self, markets: Iterable[str] | None) -> None:
        """Those of the markets named, or all."""
        for file in self._files() if markets is None else map(self._file, markets):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self._folder.rmdir()

    def _of_earlier_run(self) -> Iterator[MarketResult]:
        with suppress(InputError):
            run = read_run(self._run)
            policies = {policy.market: policy for policy in run.policies}
            yield from (MarketResult(summary=each, policy=policies.get(each.market)) for each in run.summary.markets)

    def _of_stopped_run(self) -> Iterator[MarketResult]:
        for file in self._files():
            with suppress(OSError, ValidationError):
                yield MarketResult.model_validate_json(file.read_bytes())

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"*{_SUFFIX}"))

    def _file(self, market: str) -> Path:
        return self._folder / (hashlib.sha256(value_key(market).encode()).hexdigest()[:32] + _SUFFIX)
