import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from sqlalchemy import func, select

from coat.cli.offer_file import write_offers
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.policy.derived import Derivation
from coat_store.policy.evidence import Provenance
from coat_store.quote_log.amounts import AmountSums
from coat_store.quote_log.batches import OutcomeEntry, pack
from coat_store.quote_log.staging import write_batch
from coat_store.quote_log.totals import market_totals
from coat_store.versions.records import Promotion
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from tests.policies import flat_policy, make_policy
from tests.policy_store.quote_log.test_rollup import traffic
from tests.quotes import arriving, make_entry
from tests.recount import count_offers
from tests.trainer.offers.logs import make_config, read_log

EVERY_OFFER = timedelta(0)


def exported(store, **selection):
    export = OfferExport(store.database, Selection(**selection))
    return [dict(zip(export.header, row, strict=True)) for row in export.rows()], export


def test_the_export_agrees_with_an_independent_count_and_the_totals(store, admin, monkeypatch):
    monkeypatch.setattr("coat_store.quote_log.export.offer_pages._PAGE_QUOTES", 40)
    monkeypatch.setattr(AmountSums, "were_asked", lambda *_: True)
    admin.publish(make_policy())
    quotes, reports = traffic(random.Random(1))
    write_batch(store.database, pack(quotes, arriving(reports)))
    offers = sorted(count_offers(quotes, reports), key=lambda offer: offer.first.quote_id)

    rows, export = exported(store, declined_after=EVERY_OFFER)
    assert [(r["quote_id"], r["markup"], r["accepted"], r["quantity"], r["quote_refunded"]) for r in rows] == [
        (o.first.quote_id, f"{o.amount:.2f}", f"{o.quantity > 0:d}", str(o.quantity), f"{o.refunded:d}") for o in offers
    ]
    assert export.left_out == {"repeated_or_unshown": len(quotes) - len(offers)}
    with store.database.transaction() as session:
        totals = session.execute(select(*map(func.sum, market_totals.c["offers", "sales", "refunds", "revenue"]))).one()
    revenue = sum(Decimal(row["markup"]) * int(row["quantity"]) for row in rows)
    assert (export.offers, export.accepted, export.refunded, revenue) == tuple(totals)

    cut = datetime.now(UTC) - timedelta(days=1.5)
    before, after = (exported(store, declined_after=EVERY_OFFER, **{end: cut})[0] for end in ("until", "since"))
    assert before + after == rows
    assert 0 < len(before) < len(rows)
    assert [row["quote_id"] for row in exported(store)[0]] == [each.first.quote_id for each in offers if each.answered]


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize("names", ["ab", "ba"])
def test_training_on_overlapping_exports_sees_the_later_reports(store, admin, tmp_path, names):
    admin.publish(make_policy())
    (folder := tmp_path / "offers").mkdir()
    quotes = [make_entry(20 - age, markup=str(10 + age)) for age in range(6)]
    quotes += [make_entry(9 - age, markup="40", booking=1) for age in range(2)]
    quotes += [make_entry(5 - age, markup="50", booking=2, unit=-age) for age in range(2)]
    sale = {"accepted": True, "quantity": 4}
    stories = [
        (sale, {"refunded": True}),
        (sale, {"quantity": 3}),
        (sale, {"refunded_quantity": 2}),
        (sale, {"accepted": False, "correction": True}),
        (sale | {"refunded": True}, {"refunded": False, "correction": True}),
        ({"accepted": False}, sale),
        ({"accepted": False}, {"shown": False}),
        ({"accepted": False}, {"accepted": False}),
        (sale, sale),
        ({"accepted": False}, {"accepted": True}),
    ]
    for name, reports in zip(names, zip(*stories, strict=True), strict=True):
        bodies = [{"quote_id": quote.quote_id, **facts} for quote, facts in zip(quotes, reports, strict=True)]
        write_batch(store.database, pack(quotes, arriving(bodies)))
        export = OfferExport(store.database, Selection(declined_after=EVERY_OFFER))
        write_offers(export.header, export.rows(), folder / f"{name}.csv")
    offers = read_log(folder, make_config(features={}))[0]["JFK-LAX"]
    sold = sorted(zip(offers.markup, offers.quantity, strict=True))
    assert sold == [(10, 0), (11, 3), (12, 2), (13, 0), (14, 4), (15, 4), (40, 0), (50, 1), (50, 4)]


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize(("named", "column"), [({}, "quote_quantity"), ({"quantity": "Seats sold"}, "Seats sold")])
def test_a_context_key_called_quantity_is_not_the_number_sold(store, admin, tmp_path, named, column):
    config = {"columns": {"market": "market", "fare": "fare", "markup": "markup", "accepted": "accepted"} | named}
    admin.publish(make_policy(context=("quantity",), provenance=Provenance(software="tests", config=config)))
    quote = make_entry(context={"quantity": 5})
    write_batch(store.database, pack([quote], [OutcomeEntry(quote.quote_id, accepted=True, quantity=2)]))
    [row], export = exported(store)
    assert (row["quantity"], row[column]) == ("5", "2")
    write_offers(export.header, [list(row.values())], tmp_path / "offers.csv")
    assert read_log(tmp_path / "offers.csv", make_config(features={}))[0]["JFK-LAX"].quantity.tolist() == [2]


@pytest.mark.parametrize("stopped", [False, True])
def test_the_columns_that_only_a_challenger_reads_are_exported(store, admin, stopped):
    lead = Derivation(kind="days", of="departs_at", since="booked_on")
    costed = Provenance(software="tests", config={"columns": {"cost": "bid_price"}})
    admin.publish(flat_policy(100))
    admin.publish(make_policy(derived={"days_to_departure": lead}, provenance=costed))
    admin.promote(Promotion(market="JFK-LAX", version=1))
    admin.start_experiment(ExperimentStart(market="JFK-LAX", version=2, share=0.5))
    contexts = [
        {"booked_on": "2026-03-01", "departs_at": departs, "fare_class": "Y", "bid_price": cost}
        for departs, cost in [("2026-03-09T00:30+02:00", 42.5), ("soon", "high")]
    ]
    quotes = [make_entry(2 - age, context=each) for age, each in enumerate(contexts)]
    write_batch(store.database, pack(quotes, []))
    if stopped:
        admin.stop_experiment(ExperimentScope(market="JFK-LAX"))
    rows, _ = exported(store, declined_after=EVERY_OFFER)
    cells = [(row["days_to_departure"], row["fare_class"], row["bid_price"]) for row in rows]
    assert cells == [("8", "Y", "42.5"), ("", "Y", "")]
    assert ("bid_price" in exported(store, since=datetime.now(UTC) + timedelta(days=1))[1].header) != stopped


def log_an_experiment(store):
    """Two offers of one unit, one whose markup the engine changed, and one from outside the experiment."""
    drawn = [(-1, 0.05), (-1, 0.8 + 0.05 + 0.05 + 0.05 + 0.05), (2, 0.8), (None, None)]
    quotes = [make_entry(9 - age, unit=unit, propensity=chance) for age, (unit, chance) in enumerate(drawn)]
    write_batch(store.database, pack(quotes, [OutcomeEntry(quotes[2].quote_id, markup="25")]))
    return exported(store, declined_after=EVERY_OFFER)


@pytest.mark.parametrize("named", [{}, {"propensity": "chance", "group": "party"}])
def test_an_experiments_propensities_and_units_reach_training_beside_an_older_file(store, admin, tmp_path, named):
    columns = {"market": "market", "markup": "markup", "accepted": "accepted"} | named
    admin.publish(make_policy(provenance=Provenance(software="tests", config={"columns": columns})))
    rows, export = log_an_experiment(store)
    assert [row[named.get("propensity", "quote_propensity")] for row in rows] == ["0.05", "1", "", ""]
    assert [row[named.get("group", "quote_unit")] for row in rows] == [*2 * ["u" + 16 * "f"], f"u{2:016}", ""]

    (folder := tmp_path / "offers").mkdir()
    (folder / "a.csv").write_text("market,markup,accepted,chance,party\n" + 2 * "JFK-LAX,9,0,0.5,p\n" + "OLD,9,0,,\n")
    write_offers(export.header, [list(row.values()) for row in rows], folder / "b.csv")
    config = make_config(features={}, columns=columns)
    markets = read_log(folder, config)[0]
    older = 0.5 if named else np.nan
    np.testing.assert_array_equal(markets["JFK-LAX"].propensity, [older, older, 0.05, 1, np.nan, np.nan])
    assert markets["JFK-LAX"].group.tolist() == ([0, 0, 1, 1, 2, 3] if named else [0, 1, 2, 2, 3, 4])
    assert (markets["JFK-LAX"].from_experiment, markets["OLD"].from_experiment) == (True, False)
    assert (markets["OLD"].group is None, markets["OLD"].propensity is None) == (not named, True)


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
@pytest.mark.parametrize(("group", "cell"), [("fare_class", "Y"), ("market", "JFK-LAX"), ("quote_booking", "")])
def test_a_group_column_with_another_use_is_not_overwritten_by_the_unit(store, admin, group, cell):
    config = {"columns": {"market": "market", "markup": "markup", "accepted": "accepted", "group": group}}
    admin.publish(make_policy(provenance=Provenance(software="tests", config=config)))
    rows, _ = log_an_experiment(store)
    assert {row[group] for row in rows} == {cell}
    assert rows[0]["quote_unit"]
