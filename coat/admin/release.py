"""Releases of a training run: publishing its policies, promoting them together, and rolling them back together."""

from collections.abc import Collection, Iterator, Sequence
from typing import Literal

from coat_store.admin import Admin
from coat_store.document import Document
from coat_store.errors import ConflictError
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.versions.records import (
    MAX_AUDIT_PAGE,
    AuditQuery,
    MarketVersion,
    Moves,
    Publication,
    Rollback,
    Rollbacks,
    Withdrawal,
)
from coat_store.workflows.promotion import PromotionOutcome, RunFacts
from coat_store.workflows.release.records import (
    MarketRelease,
    Preview,
    PreviewRequest,
    ReleaseRequest,
    ReleaseTerms,
    Repricing,
)
from coat_trainer.runs.folder import Run

_Version = tuple[str | None, str | None, int | None]
"""Product, market and number, as the audit gives them."""


class ReleasedPolicy(Publication):
    """One policy's publication, and whether it was promoted."""

    promotion: Literal["not_asked"] | PromotionOutcome


class ChallengingPolicy(MarketRelease, ReleasedPolicy):
    """The same under `--challenge`, with what became of its market."""


class Release(Document):
    """The result of releasing a run, as `coat publish --json` prints it."""

    policies: tuple[ChallengingPolicy | ReleasedPolicy, ...]
    price_changes: tuple[Repricing, ...] = ()


def release_run(admin: Admin, run: Run, terms: ReleaseTerms | None) -> Release:
    """Publish a run's policies. With `terms`, the store then decides in one transaction which of them go on sale.

    If this stops part way no price has changed, and running it again stores nothing twice.
    """
    publications = [admin.publish(policy) for policy in run.policies]
    if terms is None:
        return Release(policies=tuple(ReleasedPolicy(**dict(each), promotion="not_asked") for each in publications))
    versions = tuple(
        MarketVersion(product=each.product, market=each.market, version=each.version) for each in publications
    )
    # Unvalidated, because the cap on the size of a batch applies only over HTTP.
    request = ReleaseRequest.model_construct(**dict(terms), **dict(run_facts(run)), versions=versions)
    done = admin.release(request)
    kind = ReleasedPolicy if terms.challenge is None else ChallengingPolicy
    released = (
        kind.model_validate(
            dict(stored) | dict(market) | {"live": market.live_version == stored.version}, extra="ignore"
        )
        for stored, market in zip(publications, done.markets, strict=True)
    )
    return Release(policies=tuple(released), price_changes=done.price_changes)


def preview_run(admin: Admin, run: Run) -> dict[str, Preview]:
    """What `release_run` would do with each policy, by `Run.name_of`. Nothing is stored."""
    facts, previews = run_facts(run), dict[str, Preview]()
    for policy in sorted(run.policies, key=lambda policy: policy.market == CATCH_ALL_MARKET):
        request = PreviewRequest(policy=policy, imported=facts.imported, imported_at=facts.imported_at)
        if policy.market == CATCH_ALL_MARKET:
            own = [each for each in run.policies if each.product == policy.product and run.name_of(each) in previews]
            promoted = tuple(each.market for each in own if previews[run.name_of(each)].promotion == "promoted")
            # The store may know none of the run's markets yet.
            untrained = (*facts.untrained, *(each.market for each in own))
            request = request.model_copy(update={"untrained": untrained, "promoted": promoted})
        previews[run.name_of(policy)] = admin.preview_release(request)
    return previews


def run_facts(run: Run) -> RunFacts:
    """Read from what every release's run folders hold. An imported table has a config and no evidence."""
    markets, trained = run.summary.markets, set(map(run.name_of, run.policies))
    return RunFacts.model_construct(
        imported=all(each.status == "imported" for each in markets)
        and all(policy.provenance.config and not policy.evidence for policy in run.policies),
        imported_at=run.summary.imported_at,
        untrained=tuple(dict.fromkeys(each.market for each in markets if run.name_of(each) not in trained)),
    )


def rollback_release(admin: Admin, policies: Sequence[Policy], reason: str | None) -> Moves:
    """Roll back, in one transaction, each market where a version that this run made live is still live.

    That includes a winning challenger that its release promoted. Its own challengers are withdrawn. A market that had
    no live version before is left with none. Raises `ConflictError` if there is nothing to undo.
    """
    hashes = {policy.content_hash() for policy in policies}
    markets = admin.catalogue().markets
    stored = {
        (each.product, each.market, version.version)
        for each in markets
        for version in each.versions
        if version.content_hash in hashes
    }
    replaced = dict(reversed([*_promoted_since_publication(admin, stored)])) if stored else {}
    rollbacks = []
    for each in markets:
        live = each.live_version
        while (key := (each.product, each.market, live)) in replaced:  # A run may have promoted twice in a market.
            rollbacks.append(
                Rollback(product=each.product, market=each.market, expect_live=live, or_retire=True, reason=reason)
            )
            live = replaced.pop(key)
    challengers = tuple(
        Withdrawal(product=each.product, market=each.market, version=version, reason=reason)
        for each in markets
        if each.experiment and (version := each.experiment.settings.version)
        if (each.product, each.market, version) in stored
    )
    if not (rollbacks or challengers):
        raise ConflictError("Nothing that this run made live is still live. `coat versions` shows what is.")
    return admin.rollback_batch(Rollbacks.model_construct(rollbacks=tuple(rollbacks), challengers=challengers))


def _promoted_since_publication(admin: Admin, versions: Collection[_Version]) -> Iterator[tuple[_Version, int | None]]:
    """Those of `versions` that were promoted after the last of them was published, and the winners promoted with them.

    Each comes with the version that it replaced, newest first.
    A run shares its unchanged policies with earlier runs, so one that was live before the run is not the run's to undo.
    A release that promotes a winner then audits the experiment under the run's version, at the very same time.
    """
    before, releases = None, set()
    while True:
        page = admin.audit(AuditQuery(before=before, limit=MAX_AUDIT_PAGE))
        for entry in page.entries:
            version, change = (entry.product, entry.market, entry.version), (entry.product, entry.market, entry.at)
            if version in versions:
                if entry.action == "publish":
                    return
                releases.add(change)
            if entry.action == "promote" and change in releases:
                yield version, entry.previous_version
        if (before := page.next_before) is None:
            return
