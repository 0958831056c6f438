import json
from pathlib import Path

import pytest

from coat import read_run
from tests.coat.command import run_coat
from tests.trainer.offers.logs import CONFIG, make_log, simulated_log


@pytest.fixture
def coat(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    make_log().write_csv("log.csv")
    Path("rules.csv").write_text("market,rule,markup\nA,1,50\nA,default,50\n")

    def run(product, line):
        Path("coat.toml").write_text(f'product = "{product}"\n{CONFIG}')
        return run_coat(capsys, *line.split())

    return run


def publish(coat, product, options=""):
    assert coat(product, "import rules.csv --config coat.toml --out manual").code == 0
    assert coat(product, f"publish manual {options}").code == 0


def train(coat, product):
    return coat(product, "train log.csv --config coat.toml --out run --refine-live --workers 1")


def test_a_new_product_trains_and_the_live_ones_are_named(coat):
    publish(coat, "upgrade", "--promote")
    result = train(coat, "bag")
    assert result.code == 0
    assert 'No policy is live for product "bag"' in result.err
    assert 'Products that are live: "upgrade"' in result.err


def test_a_name_like_a_live_products_is_refused_until_it_has_been_published(coat):
    publish(coat, "upgrade", "--promote")
    refused = train(coat, "upgrades")
    assert refused.code == 2
    assert 'did you mean "upgrade"?' in refused.err
    publish(coat, "upgrades")
    assert train(coat, "upgrades").code == 0


def test_an_empty_local_store_is_refused(coat):
    assert train(coat, "upgrade").code == 2


def test_a_market_that_the_catch_all_prices_is_judged_against_it(coat):
    simulated_log(A=1000).write_csv("log.csv")
    Path("rules.csv").write_text("market,rule,markup\n*,1,50\n*,default,50\n")
    publish(coat, "upgrade", "--promote")
    assert train(coat, "upgrade").code == 0
    [catch_all], trained = read_run("manual").policies, read_run("run").policies[0]
    assert trained.evidence.live.against == catch_all.content_hash()

    Path("rules.csv").write_text("market,rule,markup\n*,1,55\n*,default,55\n")
    assert "Will not be promoted" not in coat("upgrade", "summary run").out
    publish(coat, "upgrade", "--promote")
    [released] = json.loads(coat("upgrade", "publish run --promote --json").out)["policies"]
    assert released["promotion"] == "superseded"
