"""The commands on a log of several products."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benchmarks.page_worlds import WORLDS
from tests.coat.command import run_coat
from tests.servers import Service, eventually

WORLD = WORLDS["nested logit"]


@pytest.fixture
def coat(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("coat.toml").write_text(WORLD.config())
    WORLD.table().write_csv("today.csv")

    def run(line, code=0):
        result = run_coat(capsys, *line.split())
        assert result.code == code, result.err
        return result

    return run


def test_init_recognises_the_products_and_their_pages(coat):
    WORLD.draw_log(3_000, 1).drop("quote_unit", "quote_propensity").rename({"product": "cabin"}).write_csv("log.csv")
    assert "for business, premium" in coat("init log.csv --out new.toml").out
    assert {'product = "cabin"', 'booking = "cart"'} <= {
        line.split("  #")[0] for line in Path("new.toml").read_text().splitlines()
    }
    assert "JFK-LAX (premium)" in coat("check log.csv --config new.toml").out


def test_an_import_that_breaks_the_ladder_names_the_rows(coat):
    Path("today.csv").write_text(Path("today.csv").read_text().replace("180", "135"))
    error = coat("import today.csv --config coat.toml --out today", code=2).err
    assert "Rows 2 and 4: the ladder requires business >= premium + 40" in error


def test_one_run_is_trained_published_exported_priced_and_evaluated(coat):
    WORLD.draw_log(20_000, 1).write_csv("log.csv")
    coat("import today.csv --config coat.toml --out today")
    coat("publish today --promote")
    assert "buy business instead" in coat("train log.csv --config coat.toml --out run --refine-live --workers 1").out
    assert "buy business instead" in Path("run/report.html").read_text()
    assert coat("publish run --promote").out.count("now live") == 2
    coat("export --live --out live.csv")
    coat("import live.csv --config coat.toml --out live")
    later = WORLD.draw_log(20_000, 2)
    later.write_csv("later.csv")
    coat("price live later.csv --config coat.toml --out priced.csv")
    markups = pl.read_csv("priced.csv")["quoted_markup"].to_numpy().reshape(2, -1)
    assert WORLD.keeps_ladder(markups).all()
    bookings = later.filter(product="premium")
    gain = (
        WORLD.revenue(bookings, markups).mean()
        / WORLD.revenue(bookings, later["markup"].to_numpy().reshape(2, -1)).mean()
        - 1
    )
    for market in json.loads(coat("evaluate run later.csv --config coat.toml --workers 1 --json").out)["markets"]:
        assert market["uplift"]["low"] <= gain <= market["uplift"]["high"]
    assert coat("rollback JFK-LAX").out.count("version 1 is now live") == 2


@pytest.mark.parametrize("joined_by", ["booking", "unit"])
def test_a_product_with_its_own_config_is_trained_on_the_total_of_the_quoted_pages(coat, tmp_path, joined_by):
    """Alone, premium would be made cheaper. That loses more on business than it gains."""
    for name in WORLD.old:
        Path(f"{name}.toml").write_text(WORLD.config(name))
        WORLD.table().filter(product=name).write_csv("own.csv")
        coat(f"import own.csv --config {name}.toml --out {name}")
        coat(f"publish {name} --promote")
    coat("experiment start JFK-LAX --product premium --vary 0.2 --vary-share 0.8 --max-loss off --seed 1")
    random = np.random.default_rng(1)
    with Service({"COAT_DATABASE_URL": f"sqlite:///{tmp_path}/coat.db"}) as service:
        eventually(lambda: service.http.get("/readyz").is_success)
        for start in range(0, 6_000, 500):
            bookings = WORLD.draw_bookings(500, random)
            requests = [
                {"product": name, "market": "JFK-LAX", "unit": number // 10, "context": context}
                | ({"booking": number} if joined_by == "booking" else {})
                for name in WORLD.old
                for number, context in enumerate(bookings.drop("market").to_dicts(), start)
            ]
            quotes = service.http.post("/v1/quotes", json={"requests": requests}).json()["quotes"]
            sold = WORLD.sell(bookings, np.array([float(each["markup"]) for each in quotes]).reshape(2, -1), random)
            outcomes = [
                {"quote_id": each["quote_id"], "accepted": bool(one)}
                for each, one in zip(quotes, sold.flat, strict=True)
            ]
            service.http.post("/v1/outcomes/batch", json={"requests": outcomes}).raise_for_status()
    coat("log export --product premium --out offers.csv")
    [market] = json.loads(coat("experiment results --json").out)["markets"]
    cheapest = market["arms"][1]
    assert market["with_others"] == 1
    assert cheapest["uplift"]["estimate"] < 0 < cheapest["own"]["uplift"]["estimate"]
    assert "premium alone" in coat("experiment results").out
    coat("train offers.csv --config premium.toml --out run --refine-live --workers 1")
    coat("price run offers.csv --config premium.toml --out priced.csv")
    assert pl.read_csv("priced.csv")["quoted_markup"].mean() >= 100


@pytest.mark.parametrize("line", ["check log.csv", "import today.csv --config coat.toml --out today"])
@pytest.mark.parametrize(
    ("config", "message"),
    [
        (WORLD.config().replace('"business"', '"busines"'), 'no product "busines"; did you mean "business"?'),
        (WORLD.config() + '[[ladder]]\nlower = "business"\nupper = "premium"\n', "ladder[1] and ladder[2] require"),
    ],
    ids=["misspelt", "circular"],
)
def test_a_ladder_that_could_never_hold_is_refused(coat, line, config, message):
    WORLD.draw_log(500, 1).write_csv("log.csv")
    Path("coat.toml").write_text(config)
    assert message in coat(line, code=2).err
