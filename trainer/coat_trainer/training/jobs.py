"""The jobs that a worker runs: fitting a network's model, and training one market. Each has a fingerprint."""

import hashlib
import json
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from coat_store.errors import CoatError
from coat_store.policy.policy import Policy
from coat_trainer.config.config import Config
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.evaluation.fairness import Grouping, review_groupings
from coat_trainer.network.limits import Quota
from coat_trainer.offers.levels import bin_offers, with_turns
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.unfolding import unfold
from coat_trainer.runs.provenance import code_hash, data_hash, provenance, software
from coat_trainer.runs.summary import HeldOutTotals

if TYPE_CHECKING:
    from coat_trainer.training.market import TrainingInputs


@dataclass(frozen=True)
class NetworkJob:
    """The inputs that a worker needs to fit a network's model. It must be able to read the sample's file."""

    sample: Partition
    config: Config
    software: str = field(default_factory=software)
    """The caller's, which a worker on another machine must share."""


class SharedModel(NamedTuple):
    """A network's model, as the caller passes it on to its markets' jobs."""

    pickled: bytes
    """A `FittedNetwork`. The caller never opens it, and so never loads the models' libraries."""
    fingerprint: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Job:
    """The inputs that a worker needs to train one market. It must be able to read the partition's files."""

    partition: Partition
    config: Config
    live: Policy | None
    load_model: Callable[[], DemandModel] | None
    shared: SharedModel | None
    share: float
    """The market's share of its network's sales."""
    national: Policy | None = None
    """The new national table, if the market is priced by the live one."""
    prices: tuple[str, ...] = ()
    """For the national table, the markets that it prices."""
    quota: Quota | None = None
    finished: frozenset[str] = frozenset()
    """The fingerprints under which the caller already has this market's policy."""
    software: str = field(default_factory=software)
    build: str = field(default_factory=lambda: code_hash())


class Trained(NamedTuple):
    """The result of a job: the fingerprint of its inputs, and its policy with what its network's test needs."""

    fingerprint: str | None
    """None with a user's demand model, whose code cannot be fingerprinted."""
    policy: Policy | None = None
    """None if the fingerprint is among the job's `finished`."""
    held_out: tuple[HeldOutTotals, ...] = ()
    looks: int = 1


def run_network_job(job: NetworkJob, threads: int) -> SharedModel:
    """Fit the network's model to its sample."""
    _require(job.software)
    from coat_trainer.network.fitting import fit_network

    offers = bin_offers(job.sample.market, job.sample.read(), job.config)
    fitted = fit_network(offers, job.config, threads)
    cuts = [feature.model_dump_json() for feature in offers.features]
    fingerprint = _hash([data_hash(offers), cuts, job.config.demand.half_life_weeks])
    return SharedModel(pickle.dumps(fitted), fingerprint, fitted.warnings)


def run_job(job: Job, threads: int) -> Trained:
    """Read the market's offers and train its policy, unless a checkpoint has the same fingerprint."""
    _require(job.software)
    offers, groupings = read_offers(job)
    fingerprint = _fingerprint(job, offers, groupings) if job.load_model is None else None
    if fingerprint in job.finished:
        return Trained(fingerprint)
    # Late, so that neither bad input nor a finished market waits for the models and the solver to load.
    from coat_trainer.training.market import train_market

    inputs = training_inputs(job, groupings)
    return Trained(
        fingerprint, *train_market(offers, job.config, provenance(job.config, data_hash(offers)), threads, inputs)
    )


def training_inputs(job: Job, groupings: Sequence[Grouping] = ()) -> "TrainingInputs":
    from coat_trainer.training.market import TrainingInputs

    return TrainingInputs(
        network=pickle.loads(job.shared.pickled) if job.shared else None,
        network_share=job.share,
        live=job.live,
        national=job.national,
        prices=job.prices,
        quota=job.quota,
        demand_model=job.load_model() if job.load_model else None,
        groupings=groupings,
        doubtful_rows=job.partition.doubtful_rows,
    )


def _require(callers_software: str) -> None:
    if callers_software != software():
        raise CoatError(f"Its worker has {software()}. Install {callers_software} on every worker.")


def read_offers(job: Job) -> tuple[Offers, list[Grouping]]:
    """The market's offers, and their groups for the fairness review."""
    rows = unfold(job.partition.read())
    if job.shared and "turn" not in rows:
        rows = with_turns(rows)
    offers = bin_offers(job.partition.market, rows, job.config, job.live)
    return offers, list(review_groupings(rows, offers, job.config))


def _fingerprint(job: Job, offers: Offers, groupings: Sequence[Grouping]) -> str:
    """A hash of everything that determines the market's policy, by which `resume` knows a checkpoint."""
    return _hash(
        [
            job.software,
            job.build,
            job.partition.doubtful_rows,
            job.config.model_dump_json(),
            job.live and job.live.model_dump_json(),
            job.national and [rule.model_dump_json(exclude={"evidence"}) for rule in job.national.rules],
            # The data hash ignores spelling, which the features carry into the policy.
            [feature.model_dump_json() for feature in offers.features],
            (offers.market, data_hash(offers)),
            (job.shared and job.shared.fingerprint, job.share, job.prices),
            job.quota and (job.quota.members, job.quota.most),
            [(each.labels, hashlib.sha256(each.group.tobytes()).hexdigest()) for each in groupings],
        ]
    )


def _hash(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
