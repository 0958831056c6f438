"""Publishing a run's policies, making the recommended ones live together, and taking them back together."""

from collections.abc import Collection, Iterator, Sequence
from typing import Literal

from coat.admin.remote import RemoteAdmin
from policy_store.document import Document
from policy_store.errors import ConflictError
from policy_store.policy import Policy
from policy_store.records import MAX_AUDIT_PAGE, Move, Promotion, Publication, Rollback
from policy_store.store import Admin

_Version = tuple[str | None, str | None, int | None]
"""Product, market and number, as the audit gives them."""


class Released(Publication):
    promotion: Literal["not_asked", "promoted", "already_live", "not_recommended"]


class Release(Document):
    policies: tuple[Released, ...]


def release(
    admin: Admin | RemoteAdmin, policies: Sequence[Policy], *, promote: bool, force: bool, reason: str | None
) -> Release:
    """If this stops part way, no price has changed, and running it again stores nothing twice."""
    # Built first, so that a reason which the audit cannot hold is refused before anything is stored.
    requests = [Promotion(product=each.product, market=each.market, force=force, reason=reason) for each in policies]
    released, promotions = [], []
    for policy, request in zip(policies, requests, strict=True):
        publication = admin.publish(policy)
        if not promote:
            outcome = "not_asked"
        elif publication.live:
            outcome = "already_live"
        elif policy.evidence and policy.evidence.recommendation == "keep" and not force:
            outcome = "not_recommended"
        else:
            outcome = "promoted"
            promotions.append(request.model_copy(update={"version": publication.version}))
        live = publication.live or outcome == "promoted"
        released.append(Released.model_validate(publication.model_dump() | {"promotion": outcome, "live": live}))
    if promotions:
        admin.promote(promotions)
    return Release(policies=tuple(released))


def withdraw(admin: Admin | RemoteAdmin, policies: Sequence[Policy], reason: str | None) -> list[Move]:
    """Roll back each market that the policies' run changed. One that had nothing before is left with nothing."""
    hashes = {policy.content_hash() for policy in policies}
    markets = admin.catalogue().markets
    stored = {
        (each.product, each.market, version.version)
        for each in markets
        for version in each.versions
        if version.content_hash in hashes
    }
    promoted = set(_promoted_since_publication(admin, stored)) if stored else set()
    rollbacks = [
        Rollback(product=each.product, market=each.market, expect_live=each.live_version, or_retire=True, reason=reason)
        for each in markets
        if (each.product, each.market, each.live_version) in promoted
    ]
    if not rollbacks:
        raise ConflictError("Nothing that this run made live is still live. `coat versions` shows what is.")
    return admin.rollback(rollbacks)


def _promoted_since_publication(admin: Admin | RemoteAdmin, versions: Collection[_Version]) -> Iterator[_Version]:
    """A run shares its unchanged policies with earlier runs. Those that were live before it are not its doing."""
    before = None
    while True:
        page = admin.audit(before, MAX_AUDIT_PAGE)
        for entry in page.entries:
            if (version := (entry.product, entry.market, entry.version)) in versions:
                if entry.action == "publish":
                    return
                if entry.action == "promote":
                    yield version
        if (before := page.next_before) is None:
            return
