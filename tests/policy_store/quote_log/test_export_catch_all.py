"""The offers that the catch-all priced are exported under the markets that were asked for."""

import pytest

from coat.cli.offer_file import write_offers
from coat_store.errors import InputError, NotFoundError
from coat_store.policy.evidence import Provenance
from coat_store.versions.records import Promotion
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from coat_trainer.offers.partitions.market_split import split_log
from tests.policies import flat_policy, make_policy
from tests.policy_store.quote_log.test_export import exported
from tests.quotes import log_quotes, make_entry
from tests.trainer.offers.logs import make_config


def asked(market, **changes):
    return make_entry(market=market, reason="default_market", **changes)


def markets(store, **selection):
    rows, export = exported(store, **selection)
    return sorted(row["market"] for row in rows), export.left_out


def test_a_market_is_the_one_asked_for_whichever_table_answered(store, admin):
    for policy in make_policy(market="*", context=("miles",)), make_policy(), make_policy(market="*", product="bag"):
        admin.publish(policy)
    far = asked("BOS-SFO", context={"days_to_departure": 5, "fare_class": "Y", "miles": 2704})
    log_quotes(store, [far, asked("BOS-SFO"), asked(" bos-sfo"), asked("jfk-lax"), make_entry()], accepted=True)
    assert markets(store, product="upgrade") == (["BOS-SFO"] * 3 + ["JFK-LAX"] * 2, {})
    assert markets(store, market="JFK-LAX") == (["JFK-LAX"] * 2, {})
    assert markets(store, product="upgrade", market="Bos-Sfo") == (["BOS-SFO"] * 3, {})
    assert markets(store, product="upgrade", market="*") == (["BOS-SFO"] * 3 + ["jfk-lax"], {"own_table": 1})
    [row] = (row for row in exported(store, product="upgrade")[0] if row["quote_id"] == far.quote_id)
    assert far.context == {"days_to_departure": 5, "fare_class": row["fare_class"], "miles": int(row["miles"])}
    with pytest.raises(NotFoundError, match="Nor has the catch-all priced it"):
        exported(store, product="upgrade", market="BOS-SOF")


def test_training_reads_an_export_whatever_names_the_engine_sent(store, admin, tmp_path, monkeypatch):
    monkeypatch.setattr("coat_store.quote_log.export.asked_markets.MAX_MARKETS", 4)
    admin.publish(make_policy(market="*"))
    junk = ["\x1f", " * ", "\N{FULLWIDTH ASTERISK}", "null", "#REF!", "x" * 201]
    names = ["=A1", 'a,\n"b', "x" * 200, "Łódź"]
    log_quotes(store, [*map(asked, 3 * junk + 2 * names), asked("rarest"), make_entry(market="*")], accepted=True)
    export = OfferExport(store.database, Selection())
    write_offers(export.header, export.rows(), tmp_path / "offers.csv")
    assert export.left_out == {"unreadable": 3 * len(junk) + 2}
    with split_log(tmp_path / "offers.csv", make_config(features={"fare_class": {"type": "category"}})) as log:
        assert {each.market.lstrip("'") for each in log.partitions} == set(names)


def test_a_market_is_exported_in_one_currency(store, admin):
    admin.publish(make_policy(market="*"))
    admin.publish(make_policy(currency="EUR"))
    log_quotes(store, [asked("JFK-LAX"), make_entry(), asked("BOS-SFO")], accepted=True)
    assert markets(store) == (["BOS-SFO", "JFK-LAX"], {"other_currency": 1})


def test_a_version_that_logged_no_features_has_no_offers_and_hides_no_others(store, admin):
    admin.publish(flat_policy(50, market="*"))
    admin.promote(Promotion(market="*"))
    log_quotes(store, [asked("BOS-SFO", context={})], accepted=True)
    with pytest.raises(InputError, match="records no config"):
        exported(store)
    config = {"features": {"fare_class": {"type": "category"}}}
    admin.publish(flat_policy(60, market="*", provenance=Provenance(software="tests", config=config)))
    log_quotes(store, [asked("DEN-SEA", version=2)], accepted=True)
    assert markets(store) == (["DEN-SEA"], {"default_market": 1})
