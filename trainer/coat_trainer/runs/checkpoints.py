"""Per-market checkpoints, which let `--resume` reuse the policies of an interrupted or an earlier run."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from coat_store.document import Document
from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.runs.folder import read_run
from coat_trainer.runs.summary import MarketSummary, summarise

_SUFFIX = ".coat-market"


class MarketResult(Document):
    """One market's summary, with its policy if training produced one."""

    format: Literal[1] = 1
    summary: MarketSummary
    policy: Policy | None = None

    def with_policy(self, policy: Policy, **facts: object) -> "MarketResult":
        """The same training's result with a revised policy, and any other `facts` of its summary changed."""
        training = self.summary.model_dump(include={"status", "seconds", "fingerprint", "resumed", "held_out", "looks"})
        return MarketResult(summary=summarise(policy, **training | facts), policy=policy)

    def with_evidence(self, **changes: object) -> "MarketResult":
        """The same with these fields of its policy's evidence changed."""
        assert self.policy is not None
        assert self.policy.evidence is not None
        return self.with_policy(
            self.policy.model_copy(update={"evidence": self.policy.evidence.model_copy(update=changes)})
        )


class Checkpoints:
    """The folder `RUN.partial` beside a run, with a checkpoint file for each market trained so far.

    Other files in that folder are never touched.
    """

    def __init__(self, run: Path) -> None:
        self._run = run.resolve()
        self._folder = self._run.with_name(f"{self._run.name}.partial")
        if self._folder.exists() and not self._folder.is_dir():
            raise InputError(f"{self._folder} is a file, and finished markets go there. Move it, or change --out.")

    def save(self, result: MarketResult) -> None:
        """Write a market's checkpoint, replacing any earlier one."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file(result.summary.market).write_text(result.model_dump_json(), encoding="utf-8")

    def finished(self) -> dict[str, MarketResult]:
        """Return the reusable results by fingerprint, from the checkpoints and from a complete run at the same path.

        An unreadable file, such as one truncated by a crash, is ignored, so its market is trained again.
        """
        results = []
        with suppress(InputError):
            run = read_run(self._run)
            policies = {policy.market: policy for policy in run.policies}
            results = [MarketResult(summary=each, policy=policies.get(each.market)) for each in run.summary.markets]
        for file in self._files():
            with suppress(OSError, ValidationError):
                results.append(MarketResult.model_validate_json(file.read_bytes()))
        return {each.summary.fingerprint: each for each in results if each.summary.fingerprint and each.policy}

    def discard(self, markets: Iterable[str] | None) -> None:
        """Delete the checkpoints of `markets`, or all if None, and remove the folder if that empties it."""
        for file in self._files() if markets is None else map(self._file, markets):
            file.unlink(missing_ok=True)
        with suppress(OSError):
            self._folder.rmdir()

    def _files(self) -> list[Path]:
        return list(self._folder.glob(f"*{_SUFFIX}"))

    def _file(self, market: str) -> Path:
        """Return a market's checkpoint path. The name is hashed, since it may not be a valid file name."""
        return self._folder / (hashlib.sha256(value_key(market).encode()).hexdigest()[:32] + _SUFFIX)
