import numpy as np
import polars as pl
import pytest

from coat_trainer.config.config import Config
from coat_trainer.evaluation.balancing_weights import LoggedOffers, balance
from coat_trainer.files.source import TableSource
from coat_trainer.later_log.fleet import evaluate
from coat_trainer.training.fleet import train
from coat_trainer.training.preflight import check_log

PRICES = np.arange(30, 81, 10)
SOLD = pl.col("accepted")


def chance(late, markup):
    return 0.6 / (1 + np.exp((markup - np.where(late, 75, 45)) / 10))


def make_config(weight, **more):
    columns = {"market": "market", "markup": "markup", "accepted": "accepted", "weight": weight}
    return Config.model_validate({"columns": columns, "features": {"late": {"type": "category"}}, **more})


def draw(offers=8000):
    random = np.random.default_rng(0)
    late, markup = random.random(offers) < 0.5, random.choice(PRICES, offers)
    accepted = random.random(offers) < chance(late, markup)
    return pl.DataFrame({"market": "A", "late": late, "markup": markup, "accepted": accepted})


def counted(log):
    return log.group_by(log.columns).len("w").sort(log.columns)


def sampled(log):
    return log.filter(SOLD | (pl.int_range(pl.len()) % 10 == 0)).with_columns(w=pl.when(SOLD).then(1).otherwise(10))


def trained(log, folder, **more):
    folder.mkdir(exist_ok=True)
    log.write_csv(folder / "log.csv")
    return train(folder / "log.csv", make_config("w" if "w" in log else None, **more), folder / "run", workers=1)


def width(estimate):
    return estimate.high - estimate.low


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return trained(draw(), tmp_path_factory.mktemp("whole"))


def test_a_counted_log_gives_what_the_whole_log_gives(whole, tmp_path):
    run = trained(counted(draw()), tmp_path)
    own, expected = run.policies[0].evidence, whole.policies[0].evidence
    assert own.rows == 8000
    assert own.performance.logged_conversion == draw()["accepted"].mean()
    assert own.uplift.estimate == pytest.approx(expected.uplift.estimate, abs=0.02)
    assert width(own.uplift) == pytest.approx(width(expected.uplift), rel=0.15)
    assert run.summary.fleet.money[0].gain.estimate == pytest.approx(
        whole.summary.fleet.money[0].gain.estimate, rel=0.1
    )


def test_a_sampled_log_finds_the_truth_with_a_wider_interval(whole, tmp_path):
    log = sampled(draw())
    run = trained(log, tmp_path)
    [policy], late = run.policies, np.array([[False], [True]])
    earned = sum(
        float(rule.markup) * chance(rule.when["late"] == ("true",), float(rule.markup)) for rule in policy.rules
    )
    assert earned > 0.97 * (np.arange(100) * chance(late, np.arange(100))).max(axis=1).sum()
    assert (
        policy.evidence.uplift.low
        < earned / 2 / (PRICES * chance(late, PRICES)).mean() - 1
        < policy.evidence.uplift.high
    )
    assert width(policy.evidence.uplift) > 1.4 * width(whole.policies[0].evidence.uplift)

    [checked] = check_log(TableSource(tmp_path / "log.csv"), make_config("w")).markets
    assert checked.rows == log["w"].sum()
    assert checked.seen == len(log)
    [evaluated] = evaluate(run, tmp_path / "log.csv", workers=1).markets
    assert evaluated.rows == log["w"].sum()
    assert evaluated.observed.conversion == pytest.approx(log["accepted"].sum() / log["w"].sum())


@pytest.mark.parametrize(("min_bookings", "rules"), [(300_000, 2), (500_000, 1)])
def test_counts_and_limits_are_of_offers_where_each_row_stands_for_a_hundred(tmp_path, min_bookings, rules):
    limits = [{"metric": "conversion", "within": 0.05}]
    more = {"rules": {"min_bookings": min_bookings}, "limits": limits, "report": {"fairness": ["late"]}}
    [policy] = trained(draw().with_columns(w=100), tmp_path, **more).policies
    evidence, sales = [rule.evidence for rule in policy.rules], 100 * draw()["accepted"].sum()
    assert len(evidence) == rules
    assert sum(each.bookings for each in evidence) == 800_000
    assert sum(sum(each.curve.sales) for each in evidence) == sales
    assert sum(each.bookings * each.expected_conversion for each in evidence) == pytest.approx(sales, rel=0.05)
    assert sum(group.bookings for group in policy.evidence.fairness[0].groups) == 800_000


def test_a_small_market_borrows_from_a_counted_one_of_few_rows(tmp_path):
    log = pl.concat([counted(draw(21_000)), counted(draw(400)).with_columns(market=pl.lit("B"))])
    _, small = trained(log, tmp_path).policies
    assert small.evidence.estimation.borrowed_from == ("A",)


def test_weights_that_are_shares_are_not_taken_for_offers(tmp_path):
    [market] = trained(draw(1000).with_columns(w=0.001), tmp_path).summary.markets
    assert market.status == "skipped"
    assert "add up to only 1;" in market.reason


def test_few_sampled_refusals_at_each_markup_do_not_inflate_the_sales():
    random, position, sold = np.random.default_rng(0), np.repeat(10 * np.arange(6), 100), np.arange(600) % 100 < 5
    rates = []
    for _ in range(1000):
        kept = np.flatnonzero(sold | (random.random(600) < 0.1))
        row = np.repeat(kept, np.where(sold[kept], 1, 10))
        ones = np.ones(len(row), dtype=int)
        offers = LoggedOffers(position[row], 0 * ones, 1.0 * ones, np.nan * ones, np.where(sold[row], 1, 10))
        [weights] = balance(offers, 20 * ones[None], precision=1e6, roughness=1).weights
        rates.append(0.05 + np.mean(weights * (sold[row] - 0.05)))
    assert np.mean(rates) == pytest.approx(0.05, rel=0.035)  # A plain ratio is about 10% too high.
