"""Publishing a run's policies, making the recommended ones live together, and taking them back together."""

from collections.abc import Sequence
from typing import Literal

from coat.admin.remote import RemoteAdmin
from policy_store.document import Document
from policy_store.errors import ConflictError
from policy_store.policy import Policy
from policy_store.records import Move, Promotion, Publication, Rollback
from policy_store.store import Admin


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
    """Roll back each market where one of the policies is live. One that had nothing before is left with nothing."""
    hashes = {policy.content_hash() for policy in policies}
    rollbacks = [
        Rollback(product=each.product, market=each.market, expect_live=each.live_version, or_retire=True, reason=reason)
        for each in admin.catalogue().markets
        if any(stored.version == each.live_version and stored.content_hash in hashes for stored in each.versions)
    ]
    if not rollbacks:
        raise ConflictError("No policy of that run is live. `coat versions` shows what is.")
    return admin.rollback(rollbacks)
