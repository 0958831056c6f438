"""Publishing a run's policies, and making the recommended ones live together."""

from collections.abc import Sequence
from typing import Literal

from coat.remote import RemoteAdmin
from policy_store.document import Document
from policy_store.policy import Policy
from policy_store.records import Promotion, Publication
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
