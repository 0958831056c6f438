"""One market's training as a worker does it, and the fingerprint of all that decides its result."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from policy_store.errors import CoatError
from policy_store.policy import Policy
from trainer.config.config import Config
from trainer.offers.binning import bin_offers
from trainer.offers.hashing import data_hash
from trainer.offers.offers import Offers
from trainer.offers.partition import Partition
from trainer.offers.peers import Peer, read_peers
from trainer.offers.sufficiency import require_enough
from trainer.runs.provenance import provenance, software
from trainer.workers.packed_model import PackedModel

if TYPE_CHECKING:
    from trainer.demand.own_model import DemandModel


@dataclass(frozen=True)
class Job:
    """All that a worker needs. It must be able to read the files of the partition and its peers."""

    partition: Partition
    config: Config
    peers: Sequence[Peer]
    live: Policy | None
    demand_model: "DemandModel | PackedModel | None"
    software: str
    """The caller's, which a worker on another machine must share."""
    build: str
    finished: frozenset[str]
    """The fingerprints under which the caller already has this market's policy."""


class Trained(NamedTuple):
    fingerprint: str | None
    """None with a user's demand model, whose code cannot be fingerprinted."""
    policy: Policy | None
    """None if the fingerprint is among the job's `finished`."""


def run_job(job: Job, threads: int) -> Trained:
    if job.software != software():
        raise CoatError(f"Its worker has {software()}. Install {job.software} on every worker.")
    offers = bin_offers(job.partition.market, job.partition.read(), job.config)
    if job.peers and not job.finished:
        require_enough(offers)  # Before any peer is read in vain.
    peers = read_peers(job.peers)
    fingerprint = _fingerprint(job, offers, peers) if job.demand_model is None else None
    if fingerprint in job.finished:
        return Trained(fingerprint, None)
    # Late, so that neither bad input nor a finished market waits for the models and the solver to load.
    from trainer.market import Aids, train_market

    origin = provenance(job.config, data_hash(offers))
    model = job.demand_model.unpack() if isinstance(job.demand_model, PackedModel) else job.demand_model
    return Trained(fingerprint, train_market(offers, job.config, origin, threads, Aids(peers, job.live, model)))


def _fingerprint(job: Job, offers: Offers, peers: Sequence[Offers]) -> str:
    parts = [
        job.software,
        job.build,
        job.config.model_dump_json(),
        job.live and job.live.model_dump_json(),
        # The data hash ignores spelling, which the features carry into the policy.
        [feature.model_dump_json() for feature in offers.features],
        [(each.market, data_hash(each)) for each in (offers, *peers)],
        [peer.config.model_dump_json() for peer in job.peers],
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
