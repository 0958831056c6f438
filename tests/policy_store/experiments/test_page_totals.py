"""Experiments are judged by the page's total. The sales are planted, so every figure is known."""

import json
import random
from datetime import UTC, datetime
from itertools import count

import pytest
from sqlalchemy import func, select

from coat_service.upkeep import close_losing_arms
from coat_service.wording.results import experiment_warnings
from coat_store.errors import NotRecommendedError
from coat_store.experiments.periods import open_periods
from coat_store.experiments.requests import ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.experiments.schema import page_totals
from coat_store.quote_log.batches import pack
from coat_store.quote_log.staging import write_batch
from coat_store.versions.records import Promotion
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from coat_store.workflows.rollup.backlog import roll_up
from coat_store.workflows.rollup.pruning import prune
from tests.experiments import current_period
from tests.pages import CABINS, cabin, judged_together, live, release
from tests.quotes import arriving, make_entry, report

IDS = count(1)
SOLD = {"live": ["premium", "business", "business", None], "version 2": ["premium", "premium", "premium", None]}
"""What each flight's four customers buy. Premium earns 240 for 100, and the page 240 for 500."""


@pytest.fixture
def admin(admin):
    release(admin, cabin("premium", 100, config={}), cabin("business", 200, config={}))
    admin.publish(cabin("premium", 80, config={}))
    admin.start_experiment(ExperimentStart(market="JFK-LAX", product="premium", version=2, share=0.5))
    return admin


def flights(store, by="booking", units=60):
    """Each quote with whether it is bought. `by` is what joins the two products' quotes."""
    period, rows = current_period(store).id, []
    for arm, bought in [*SOLD.items()] * units:
        unit = next(IDS)
        for days, product in enumerate(bought):
            shared = {"context": {"days_to_departure": days}, "page": {"booking": next(IDS), "unit": unit}.get(by)}
            markup = "100" if arm == "live" else "80"
            premium = make_entry(product="premium", markup=markup, period=period, arm=arm, unit=unit, **shared)
            business = make_entry(product="business", markup="200", **shared)
            rows += [(each, each.product == product) for each in (premium, business)]
    return rows


def log(store, rows):
    outcomes = arriving({"quote_id": quote.quote_id, "accepted": sold} for quote, sold in rows)
    write_batch(store.database, pack([quote for quote, _ in rows], outcomes))
    roll_up(store.database)


def results(admin):
    [market] = admin.experiment_results(ResultsQuery()).markets
    return market


@pytest.mark.parametrize("by", ["booking", "unit"])
def test_an_arm_that_only_takes_another_products_sales_loses_and_is_closed(admin, store, by):
    log(store, flights(store, by))
    arm = results(admin).arms[1]
    assert (arm.uplift.estimate, arm.verdict) == (pytest.approx(240 / 500 - 1), "worse")
    assert (arm.own.uplift.estimate, arm.own.verdict) == (pytest.approx(240 / 100 - 1), "better")
    assert not list(experiment_warnings(results(admin)))
    close_losing_arms(store.database, admin)
    assert results(admin).arms[1].closed


def test_without_a_page_the_gain_is_said_to_be_perhaps_anothers_loss(admin, store):
    log(store, flights(store, by=None))
    assert results(admin).arms[1].own is None
    [warning] = experiment_warnings(results(admin))
    assert warning.startswith("A gain here may be another product's loss: 100.0% of the offers")


@pytest.mark.parametrize("by", ["booking", "unit"])
def test_the_order_of_quotes_sales_and_refunds_changes_nothing(admin, store, by):
    rows = flights(store, by, units=30)
    random.Random(0).shuffle(rows)
    for start in range(0, len(rows), 120):
        write_batch(store.database, pack([quote for quote, _ in rows[start : start + 120]], []))
        report(store, [quote for quote, sold in rows[len(rows) - start - 120 :][:120] if sold], accepted=True)
    assert results(admin).arms[1].uplift.estimate == pytest.approx(240 / 500 - 1)
    report(store, [quote for quote, sold in rows if sold and quote.product == "business"], refunded=True)
    arm = results(admin).arms[1]
    assert dict(arm.uplift) == pytest.approx(dict(arm.own.uplift))


def test_pruning_forgets_the_pages_and_keeps_the_results(admin, store):
    rows = flights(store, units=5)
    for quote, _ in rows:
        quote.quote_id = make_entry(days_old=3).quote_id
    log(store, rows)
    before = results(admin).arms
    prune(store.database, datetime.now(UTC))
    with store.database.transaction() as session:
        assert session.scalar(select(func.count()).select_from(page_totals)) == 0
    assert results(admin).arms == before


def test_pooled_results_keep_products_apart(admin):
    admin.publish(cabin("business", 220, config={}))
    admin.start_experiment(ExperimentStart(market="JFK-LAX", product="business", version=2))
    pooled = admin.experiment_results(ResultsQuery()).fleet
    assert [(each.product, each.markets) for each in pooled] == [("business", 1), ("premium", 1)]


def exported(store, product=None):
    export = OfferExport(store.database, Selection(product))
    return [dict(zip(export.header, row, strict=True)) for row in export.rows()]


@pytest.mark.parametrize("by", ["booking", "unit"])
def test_an_export_lists_what_each_customer_was_offered_and_bought_beside(admin, store, by):
    rows = flights(store, by, units=2)
    log(store, rows)
    expected = {premium.quote_id: int(sold) for (premium, _), (_, sold) in zip(rows[::2], rows[1::2], strict=True)}
    assert {row["quote_id"]: json.loads(row["quote_beside"]) for row in exported(store, "premium")} == {
        key: [{"product": "business", "markup": 200, "quantity": sold}] for key, sold in expected.items()
    }
    both = {row["quote_id"]: row for row in exported(store)}
    assert list(both) == sorted(quote.quote_id for quote, _ in rows)
    assert all(both[quote.quote_id]["quote_product"] == quote.product for quote, _ in rows)
    pages = [both[quote.quote_id]["quote_page"] for quote, _ in rows]
    assert (pages[::2], len(set(pages))) == (pages[1::2], len(expected))


def test_an_export_does_not_take_an_awaited_outcome_for_a_refusal(admin, store):
    rows = flights(store, units=1)
    log(store, rows[:-1])
    write_batch(store.database, pack([rows[-1][0]], []))
    assert [row["quote_id"] for row in exported(store, "premium") if not row["quote_beside"]] == [rows[-2][0].quote_id]


@pytest.mark.parametrize(("sales_alone", "is_promoted"), [(0, False), (3, False), (9, True)])
def test_a_win_on_the_few_pages_that_show_one_product_does_not_promote_the_page(admin, store, sales_alone, is_promoted):
    """One of a flight's ten pages shows business, which only the challengers sell. Live premium sells on five."""
    challengers = judged_together(100, 210, "keep")
    challengers[0] = challengers[0].model_copy(update={"rules": cabin("premium", 105).rules})
    release(admin, *challengers, challenge=0.5, max_loss="off")
    with store.database.transaction() as session:
        periods = {each.product: each for each in open_periods(session).values()}
    rows = []
    for is_live in [True, False] * 60:
        unit, pages = next(IDS), [next(IDS) for _ in range(10)]
        for name, shown in zip(CABINS, (pages, pages[:1]), strict=True):
            place = {"product": name, "period": periods[name].id, "arm": periods[name].arms[not is_live].name}
            sold = {
                "premium": pages[:5] if is_live else pages[1 : 1 + sales_alone],
                "business": [] if is_live else shown,
            }
            markup = "100" if name == "premium" else "200"
            rows += [(make_entry(**place, unit=unit, page=page, markup=markup), page in sold[name]) for page in shown]
    log(store, rows)
    [business] = admin.experiment_results(ResultsQuery(product="business")).markets
    assert business.arms[1].verdict == "better"
    release(admin, *challengers, challenge=0.5)
    assert live(admin) == ((3, 2) if is_promoted else (1, 1))
    if not is_promoted:
        with pytest.raises(NotRecommendedError):
            admin.promote(Promotion(market="JFK-LAX", product="business", version=2))
