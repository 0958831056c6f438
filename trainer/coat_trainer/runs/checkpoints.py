"""Per-market checkpoints, which let `--resume` reuse the policies of an interrupted or an earlier run."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from coat_store.document import Document
from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.runs.folder import Run, read_run
from coat_trainer.runs.summary import MarketSummary, Status, summarise

_SUFFIX = ".coat-market"
_TRAINING = {"status", "seconds", "fingerprint", "resumed", "held_out", "looks"}
"""The fields of a summary that its policy does not give."""


class MarketResult(Document):
    """One market's summary, with its policy if training produced one.

    Where a page has several products, one result leads and holds the `others`. They share every figure that is judged,
    so the leader stands for the page. A result with a policy leads if there is any.
    """

    format: Literal[1] = 1
    summary: MarketSummary
    policy: Policy | None = None
    others: tuple["MarketResult", ...] = ()

    @classmethod
    def of_page(cls, results: Iterable["MarketResult"], product: str | None = None) -> "MarketResult":
        """The results as one, led by that product's if it has a policy."""
        lead, *others = sorted(results, key=lambda each: (each.policy is None, each.summary.product != product))
        return lead.model_copy(update={"others": tuple(others)})

    def products(self) -> list["MarketResult"]:
        """Each product's result by itself."""
        return [self.model_copy(update={"others": ()}), *self.others]

    def with_facts(self, **facts: object) -> "MarketResult":
        """The same with these fields of every product's summary changed."""
        changed = (
            each.model_copy(update={"summary": each.summary.model_copy(update=facts)}) for each in self.products()
        )
        return self.of_page(changed, self.summary.product)

    def with_evidence(self, **changes: object) -> "MarketResult":
        """The same with these fields of every policy's evidence changed."""

        def changed(result: MarketResult) -> MarketResult:
            if not (result.policy and result.policy.evidence):
                return result
            policy = result.policy.model_copy(update={"evidence": result.policy.evidence.model_copy(update=changes)})
            return MarketResult(
                summary=summarise(policy, **result.summary.model_dump(include=_TRAINING)), policy=policy
            )

        return self.of_page(map(changed, self.products()), self.summary.product)

    def without_tables(self, status: Status, reason: str) -> "MarketResult":
        """The same market, with every policy dropped for that reason."""
        dropped = {"status": status, "reason": reason, "left_to_catch_all": status == "skipped"}
        kept = {"market", "product", "rows", "seconds"}
        return self.of_page(
            MarketResult(summary=MarketSummary(**each.summary.model_dump(include=kept), **dropped))
            if each.policy
            else each
            for each in self.products()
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
            results = list(_results_of(read_run(self._run)))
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


def _results_of(run: Run) -> Iterator[MarketResult]:
    """The results that a run was made of. A page is left out if the run lacks any of its tables."""
    policies, pages = {(each.product, each.market): each for each in run.policies}, defaultdict(list)
    for each in run.summary.markets:
        pages[each.fingerprint].append(
            MarketResult(summary=each, policy=policies.get((each.product or "", each.market)))
        )
    for results in pages.values():
        result = MarketResult.of_page(results)
        if not result.summary.page or set(result.summary.page.trained) <= {each.summary.product for each in results}:
            yield result
