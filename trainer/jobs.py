"""One market's training as a worker does it, and the fingerprint of all that decides its result."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import policy_store
from policy_store.errors import CoatError
from policy_store.evidence import Provenance
from policy_store.policy import Policy
from trainer.config import Config
from trainer.offers.binning import bin_offers
from trainer.offers.hashing import data_hash
from trainer.offers.offers import Offers
from trainer.offers.partitions import Partition
from trainer.offers.peers import Peer, read_peers
from trainer.packed_model import PackedModel
from trainer.workers import read_partition

if TYPE_CHECKING:
    from trainer.demand.own_model import DemandModel

_NUMERICAL_LIBRARIES = ("highspy", "numba", "numpy", "polars", "scikit-learn", "scipy", "xgboost", "xgboost-cpu")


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
    offers = bin_offers(job.partition.market, read_partition(job.partition), job.config)
    # The imports are late so that neither bad input nor a finished market waits for the models and the solver to load.
    if job.peers and not job.finished:
        from trainer.market import require_enough

        require_enough(offers)  # Before any peer is read in vain.
    peers = read_peers(job.peers)
    fingerprint = _fingerprint(job, offers, peers) if job.demand_model is None else None
    if fingerprint in job.finished:
        return Trained(fingerprint, None)
    from trainer.market import Aids, train_market

    provenance = Provenance(
        software=job.software,
        data_hash=data_hash(offers),
        config=job.config.model_dump(mode="json", exclude={"markets"}),
    )
    model = job.demand_model.unpack() if isinstance(job.demand_model, PackedModel) else job.demand_model
    return Trained(fingerprint, train_market(offers, job.config, provenance, threads, Aids(peers, job.live, model)))


@cache
def software() -> str:
    return f"coat {version('coat-pricing')}"


@cache
def build() -> str:
    """A hash of the training code and its libraries' versions: either can change while COAT's version does not."""
    digest = hashlib.sha256(json.dumps([_installed(library) for library in _NUMERICAL_LIBRARIES]).encode())
    for package in (Path(__file__).parent, Path(policy_store.__file__).parent):
        for file in sorted(package.rglob("*.py")):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _installed(library: str) -> str | None:
    try:
        return version(library)
    except PackageNotFoundError:
        return None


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
