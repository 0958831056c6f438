"""The jobs that a worker runs: fitting a network's model, and training one market. Each has a fingerprint."""

import hashlib
import json
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from coat_store.errors import CoatError
from coat_store.policy.policy import Policy
from coat_trainer.config.config import Config
from coat_trainer.demand.outcome_model import DemandModel
from coat_trainer.evaluation.fairness import Grouping, review_groupings
from coat_trainer.network.limits import Quota
from coat_trainer.offers.levels import bin_offers, with_turns
from coat_trainer.offers.offers import Offers
from coat_trainer.offers.page_rows import rows_of, shows
from coat_trainer.offers.partitions.partition import Partition
from coat_trainer.offers.unfolding import unfold
from coat_trainer.runs.provenance import code_hash, data_hash, provenance, software
from coat_trainer.runs.summary import HeldOutTotals

if TYPE_CHECKING:
    from coat_trainer.training.market import TrainingInputs
    from coat_trainer.training.pages.products import Product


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
    others: tuple["Job", ...] = ()
    """Those of the other products on the market's pages. They are run as part of this one."""
    is_given: bool = False
    """Whether the product keeps its prices, and only its sales count."""
    on_sale: tuple[Policy, ...] = ()
    """The market's tables today, of the products that the ladder names."""
    proposed: Policy | None = None
    """The product's new table, which a survey of another product's limits takes as given."""

    def products(self) -> list["Job"]:
        """Each product's job by itself, in an order that does not depend on which leads."""
        return sorted([replace(self, others=()), *self.others], key=lambda each: (each.is_given, each.config.product))

    def led_by(self, product: str) -> "Job":
        lead, *others = sorted(self.products(), key=lambda each: each.config.product != product)
        return replace(lead, others=tuple(others))

    @property
    def is_page(self) -> bool:
        return bool(self.others or self.on_sale)


class Trained(NamedTuple):
    """The result of a job: the fingerprint of its inputs, and its policy with what its network's test needs."""

    fingerprint: str | None
    """None with a user's demand model, whose code cannot be fingerprinted."""
    policy: Policy | None = None
    """None if the fingerprint is among the job's `finished`."""
    held_out: tuple[HeldOutTotals, ...] = ()
    looks: int = 1
    others: tuple[Policy, ...] = ()
    skipped: tuple[tuple[str, str], ...] = ()
    """This and `others` are as in `TrainedMarket`."""


class ProductLog(NamedTuple):
    """One product's offers, and their groups for the fairness review."""

    job: Job
    offers: Offers
    groupings: list[Grouping]


def run_network_job(job: NetworkJob, threads: int) -> SharedModel:
    """Fit the network's model to its sample."""
    _require(job.software)
    from coat_trainer.network.fitting import fit_network

    offers = bin_offers(
        job.sample.market, rows_of(job.config.product, job.sample.read(), job.sample.exclusive), job.config
    )
    fitted = fit_network(offers, job.config, threads)
    cuts = [feature.model_dump_json() for feature in offers.features]
    fingerprint = _hash([data_hash(offers), cuts, job.config.demand.half_life_weeks])
    return SharedModel(pickle.dumps(fitted), fingerprint, fitted.warnings)


def run_job(job: Job, threads: int) -> Trained:
    """Read the market's offers and train its policy, unless a checkpoint has the same fingerprint."""
    _require(job.software)
    logs = read_products(job)
    fingerprint = _hash([_fingerprint(*each) for each in logs]) if job.load_model is None else None
    if fingerprint in job.finished:
        return Trained(fingerprint)
    # Late, so that neither bad input nor a finished market waits for the models and the solver to load.
    from coat_trainer.training.market import train_market
    from coat_trainer.training.pages.page import train_page

    products = page_products(logs)
    if job.is_page:
        return Trained(fingerprint, *train_page(products, job.on_sale, threads))
    [(offers, config, origin, inputs, _)] = products
    return Trained(fingerprint, *train_market(offers, config, origin, threads, inputs))


def page_products(logs: Sequence[ProductLog]) -> list["Product"]:
    from coat_trainer.training.pages.products import Product

    return [
        Product(
            offers, job.config, provenance(job.config, data_hash(offers)), training_inputs(job, groupings), job.is_given
        )
        for job, offers, groupings in logs
    ]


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


def read_products(job: Job) -> list[ProductLog]:
    """The offers of each of the job's products. A sample of pages may have none of a rare one."""
    rows = unfold(job.partition.read())
    if (job.shared or job.is_page) and "turn" not in rows:
        rows = with_turns(rows)
    logs = []
    for each in job.products():
        if not job.others or shows(rows, each.config.product):
            own = rows_of(each.config.product, rows, job.partition.exclusive)
            offers = bin_offers(job.partition.market, own, each.config, None if each.is_given else each.live)
            logs.append(ProductLog(each, offers, list(review_groupings(own, offers, each.config))))
    return logs


def _fingerprint(job: Job, offers: Offers, groupings: Sequence[Grouping]) -> str:
    """A hash of everything that determines the market's policy, by which `resume` knows a checkpoint."""
    return _hash(
        [
            job.software,
            job.build,
            job.partition.doubtful_rows,
            job.config.model_dump_json(),
            job.live and job.live.model_dump_json(),
            [policy.content_hash() for policy in job.on_sale],
            job.national and [rule.model_dump_json(exclude={"evidence"}) for rule in job.national.rules],
            # The data hash ignores spelling, which the features carry into the policy.
            [feature.model_dump_json() for feature in offers.features],
            (offers.market, data_hash(offers), offers.page and offers.page.rivals),
            (job.shared and job.shared.fingerprint, job.share, job.prices),
            job.quota and (job.quota.members, job.quota.most),
            [(each.labels, hashlib.sha256(each.group.tobytes()).hexdigest()) for each in groupings],
        ]
    )


def _hash(parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
