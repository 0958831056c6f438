from contextlib import ExitStack

import numpy as np
import polars as pl
import pytest

from coat_trainer.demand.training_data import Folds
from coat_trainer.offers.levels import bin_offers, with_turns
from coat_trainer.offers.network import find_networks
from coat_trainer.offers.partitions.market_split import split_log
from tests.trainer.offers.logs import make_config, simulated_log


@pytest.fixture
def networks_of(tmp_path):
    def find(log, more="", **changes):
        log.write_parquet(tmp_path / "log.parquet")
        split = logs.enter_context(split_log(tmp_path / "log.parquet", make_config(more, **changes)))
        return find_networks(split.partitions, split.config)

    with ExitStack() as logs:
        yield find


def test_a_network_is_of_one_product_and_currency(networks_of):
    more = "[markets.HND]\ncurrency = 'JPY'\n[markets.Bags]\nproduct = 'bag'"
    networks = networks_of(simulated_log(JFK=600, BOS=500, HND=400, Bags=300), more)
    assert [list(network.configs) for network in networks] == [["JFK", "BOS"], ["HND"], ["Bags"]]


def test_a_market_that_reads_a_column_otherwise_borrows_but_does_not_lend(networks_of):
    more = "[markets.JFK.features]\ndays = { type = 'category' }\n[markets.BOS.features]\ndays = { cuts = [3] }"
    [network] = networks_of(simulated_log(JFK=600, BOS=500, SFO=400), more)
    assert list(network.configs) == ["JFK", "BOS", "SFO"]
    assert set(network.sample.read()["member"]) == {"BOS", "SFO"}


def test_the_sample_is_in_proportion_to_the_offers_that_the_rows_stand_for(networks_of, monkeypatch):
    monkeypatch.setattr("coat_trainer.offers.network.SAMPLE_ROWS", 1_000)
    log = simulated_log(Counted=1_000, Plain=1_000)
    counts = np.random.default_rng(0).poisson(2, 2_000) + 1
    log = log.with_columns(count=pl.when(market="Counted").then(counts).otherwise(1))
    [network] = networks_of(log, columns=dict(make_config().columns) | {"weight": "count"})
    offers = bin_offers("*", network.sample.read(), network.model_config)
    names, member = offers.members
    logged = dict(zip(names, offers.scale * np.bincount(member), strict=True))
    assert logged == pytest.approx({"Counted": counts[:1_000].sum(), "Plain": 1_000}, rel=0.01)
    assert len(offers) == 1_000


def test_a_sampled_offer_is_in_the_fold_that_it_has_in_its_own_market(networks_of, monkeypatch):
    monkeypatch.setattr("coat_trainer.offers.network.SAMPLE_ROWS", 700)
    log = simulated_log(JFK=900, BOS=600).with_columns(days=pl.int_range(pl.len()), cart=pl.int_range(pl.len()) // 3)
    [network] = networks_of(log, columns=dict(make_config().columns) | {"group": "cart"})

    def folds_by_offer(market, rows):
        offers = bin_offers(market, rows, network.model_config)
        return dict(zip(offers.covariates[1].values, Folds.of(offers).fold, strict=True))

    own = {}
    for partition in network.partitions:
        own |= folds_by_offer(partition.market, with_turns(partition.read()))
    sampled = folds_by_offer("*", network.sample.read())
    assert len(sampled) == 700
    assert sampled.items() <= own.items()
    assert all(own[offer] == own[offer - offer % 3] for offer in own)
