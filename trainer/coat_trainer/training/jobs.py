"""One market's training job, as a worker runs it, and the fingerprint of its inputs."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coat_store.errors import CoatError
from coat_store.policy.policy import Policy
from coat_trainer.config.config import Config
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.evaluation.fairness import Grouping, review_groupings
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.offers import Offers, require_sufficient_data
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.peers import Peer, read_peers
from coat_trainer.offers.unfolding import unfold
from coat_trainer.runs.provenance import data_hash, provenance, software


@dataclass(frozen=True)
class Job:
    """The inputs that a worker needs to train one market. It must be able to read the partition's and peers' files."""

    partition: Partition
    config: Config
    peers: Sequence[Peer]
    live: Policy | None
    load_model: Callable[[], DemandModel] | None
    software: str
    """The caller's, which a worker on another machine must share."""
    build: str
    finished: frozenset[str]
    """The fingerprints under which the caller already has this market's policy."""


class Trained(NamedTuple):
    """The result of a job: the fingerprint of its inputs, and its policy."""

    fingerprint: str | None
    """None with a user's demand model, whose code cannot be fingerprinted."""
    policy: Policy | None
    """None if the fingerprint is among the job's `finished`."""


def run_job(job: Job, threads: int) -> Trained:
    """Read the market's offers and train its policy, unless a checkpoint has the same fingerprint."""
    if job.software != software():
        raise CoatError(f"Its worker has {software()}. Install {job.software} on every worker.")
    offers, groupings = _read(job)
    if job.peers and not job.finished:
        require_sufficient_data(offers)  # Before any peer is read in vain.
    peers = read_peers(job.peers)
    fingerprint = _fingerprint(job, offers, groupings, peers) if job.load_model is None else None
    if fingerprint in job.finished:
        return Trained(fingerprint, None)
    # Late, so that neither bad input nor a finished market waits for the models and the solver to load.
    from coat_trainer.training.market import TrainingInputs, train_market

    origin = provenance(job.config, data_hash(offers))
    model = job.load_model() if job.load_model else None
    inputs = TrainingInputs(peers, job.live, model, groupings, job.partition.doubtful_rows)
    return Trained(fingerprint, train_market(offers, job.config, origin, threads, inputs))


def _read(job: Job) -> tuple[Offers, list[Grouping]]:
    """The market's offers, and their groups for the fairness review."""
    rows = unfold(job.partition.read())
    offers = bin_offers(job.partition.market, rows, job.config, job.live)
    return offers, list(review_groupings(rows, offers, job.config))


def _fingerprint(job: Job, offers: Offers, groupings: Sequence[Grouping], peers: Sequence[Offers]) -> str:
    """A SHA-256 hash of everything that determines the market's policy, by which `resume` knows a checkpoint."""
    parts = [
        job.software,
        job.build,
        job.partition.doubtful_rows,
        job.config.model_dump_json(),
        job.live and job.live.model_dump_json(),
        # The data hash ignores spelling, which the features carry into the policy.
        [feature.model_dump_json() for feature in offers.features],
        [(each.market, data_hash(each)) for each in (offers, *peers)],
        [peer.config.model_dump_json() for peer in job.peers],
        [(each.labels, hashlib.sha256(each.group.tobytes()).hexdigest()) for each in groupings],
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
