"""A table that tests features derived from dates: its quotes, their faults, and their way back into training."""

import csv
import json
import random
import re
from datetime import UTC, date, datetime, timedelta

import polars as pl
import pytest

from coat.cli.terminal.policies import policy_with_evidence
from coat_service.quoting.messages import QuoteRequest
from coat_service.settings import ServiceSettings
from coat_service.wording.changes import diff_in_words
from coat_service.worker import Worker
from coat_store.errors import InputError
from coat_store.experiments.requests import ExperimentStart
from coat_store.policy.diff import diff_policies, same_prices
from coat_store.policy.policy import Policy
from coat_store.quote_log.ids import quoted_at
from coat_store.quote_log.outcomes import Outcome
from coat_store.versions.records import Promotion
from coat_store.workflows.offer_export import OfferExport
from coat_store.workflows.product_offers import Selection
from coat_trainer.config.loader import parse_config
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.reading.batch_parser import covariate_column
from coat_trainer.rule_tables.batch_pricing import price
from coat_trainer.rule_tables.exporter import export_table
from coat_trainer.rule_tables.importer import import_table
from tests.policies import make_policy
from tests.quotes import stored_quotes
from tests.servers import ADMIN_TOKEN, Service

CONFIG = """
[columns]
market = "market"
markup = "markup"
accepted = "accepted"
date = "booked_on"

[features]
lead = { type = "number", days_from = "booked_on", days_to = "departs_at" }
day = { type = "ordered", weekday_of = "departs_at" }
hour = { type = "number", hour_of = "departs_at" }
month = { type = "ordered", month_of = "departs_at" }

[[monotone]]
feature = "lead"
markup = "falls"
"""
TABLE = """market,rule,lead,day,hour,markup
JFK-LAX,1,under 7,any,under 12,140
JFK-LAX,2,under 7,any,12 and over,120
JFK-LAX,3,7 and over,Mon to Fri,any,90
JFK-LAX,4,7 and over,Sat to Sun,any,70
JFK-LAX,default,,,,55
"""
TRIP = {"booked_on": "2026-03-25", "departs_at": "2026-03-29T00:30+01:00"}


def imported(folder, table=TABLE, config=CONFIG):
    (folder / "table.csv").write_text(table)
    return import_table(folder / "table.csv", parse_config(config, "config"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("table"))


@pytest.fixture(scope="module")
def service(run):
    with Service({}) as service:
        service.make_live(run.policies[0])
        yield service


@pytest.fixture
def worker(admin, run):
    admin.publish(run.policies[0])
    admin.promote(Promotion(market="JFK-LAX"))
    worker = Worker(ServiceSettings())
    worker.sync.refresh()
    yield worker
    worker.store.close()


def quote(worker, context, **fields):
    return worker.quoter.quote(QuoteRequest(market="JFK-LAX", context=context, **fields))


def flush(worker):
    with worker.log_writer.running():
        pass


def test_only_a_policy_with_derived_features_has_format_2(run, tmp_path):
    [policy] = run.policies
    assert (policy.format, make_policy().format) == (2, 1)
    assert "derived" not in make_policy().model_dump()
    assert Policy.model_validate(policy.model_dump() | {"format": 1}).format == 2
    export_table(run.policies, tmp_path / "out.csv")
    assert imported(tmp_path, (tmp_path / "out.csv").read_text()).policies == run.policies


def test_a_table_with_figures_is_printed_with_the_definitions_that_it_tests(tmp_path):
    table = "market,rule,hour,markup,bookings\nA,1,under 12,90,5\nA,2,12 and over,70,9\nA,default,,nearest,\n"
    *_, fallback, definition = policy_with_evidence(imported(tmp_path, table).policies[0])
    assert "If no rule fits" in fallback
    assert definition == "hour is the hour of departs_at."


def test_a_constraint_holds_on_a_derived_feature(tmp_path):
    with pytest.raises(InputError, match="monotone"):
        imported(tmp_path, TABLE.replace(",90", ",190"))


def test_a_feature_that_is_derived_anew_is_a_change(run, tmp_path):
    [before], [after] = run.policies, imported(tmp_path, config=CONFIG.replace('y_of = "departs', 'y_of = "x')).policies
    assert not same_prices(before, after)
    assert (
        "day was the weekday of departs_at, and is now the weekday of x_at"
        in diff_in_words(diff_policies(before, after)).pop()
    )


def test_quotes_and_a_priced_file_give_the_tables_markup(service, run, tmp_path):
    draw, rows, expected = random.Random(0), [], []
    for _ in range(300):
        booked, lead, hour = date(2026, 1, 1) + timedelta(draw.randrange(400)), draw.randrange(14), draw.randrange(24)
        day, own = booked + timedelta(lead), draw.choice([None, None, 0, 30])
        departs = f"{day}T{hour:02}:{draw.choice(['00', '59'])}{draw.choice(['', 'Z', '+13:00', '-09:30'])}"
        rows.append({"Booked On": f"{booked}T23:00Z", "departsAt": departs, "lead": own})
        is_late = (lead if own is None else own) < 7
        expected.append(f"{(140 if hour < 12 else 120) if is_late else (90 if day.weekday() < 5 else 70)}.00")
    answers = service.http.post(
        "/v1/quotes", json={"requests": [{"market": "JFK-LAX", "context": row} for row in rows]}
    )
    assert [each["markup"] for each in answers.json()["quotes"]] == expected
    pl.DataFrame(rows).with_columns(market=pl.lit("JFK-LAX")).write_csv(tmp_path / "in.csv")
    price(run, tmp_path / "in.csv", tmp_path / "out.csv")
    assert pl.read_csv(tmp_path / "out.csv", infer_schema=False)["quoted_markup"].to_list() == expected


def test_a_priced_file_without_booking_dates_counts_from_today(run, tmp_path):
    soon, notes = datetime.now(UTC).date() + timedelta(3), []
    (tmp_path / "in.csv").write_text(f"market,departs_at\nJFK-LAX,{soon}T09:00\nJFK-LAX,\n")
    price(run, tmp_path / "in.csv", tmp_path / "out.csv", on_note=notes.append)
    assert pl.read_csv(tmp_path / "out.csv")["quoted_markup"].to_list() == [140, 55]
    assert "it is today" in notes[0]
    (tmp_path / "in.csv").write_text("market,booked_on,departs_at\nJFK-LAX,soon,2026-03-31\n")
    with pytest.raises(InputError, match='line 2, column "booked_on": "soon" is not a date'):
        price(run, tmp_path / "in.csv", tmp_path / "again.csv")


@pytest.mark.parametrize("key", TRIP)
@pytest.mark.parametrize("value", ["03/04/2026", "2026-02-30", 1774744200, True, ["2026-03-31"]])
def test_an_invalid_date_gets_422(service, key, value):
    response = service.quote(context=TRIP | {key: value})
    assert response.status_code == 422
    assert f"context.{key}" in response.json()["detail"]


def test_an_explanation_gives_the_derived_values(service):
    words = service.quote(context=TRIP, explain=True).json()["explanation"]
    assert words.startswith("Here lead is 4, day is Sun, hour is 0. Rule 1")
    words = service.quote(context=TRIP | {"departs_at": "2026-03-29"}, explain=True).json()["explanation"]
    assert "No rule fits: hour (the hour of departs_at) is missing." in words


@pytest.mark.parametrize(
    ("departs", "words"), [(TRIP["departs_at"], "$140"), ("soon", "departs_at: this is not a date")]
)
def test_the_console_tries_a_booking_by_its_dates(service, departs, words):
    fields = {"context.booked_on": TRIP["booked_on"], "context.departs_at": departs, "tried": 1}
    [csrf] = set(re.findall(r'name="csrf" value="([^"]+)"', service.http.get("/console/sign-in").text))
    service.http.post("/console/sign-in", data={"token": ADMIN_TOKEN, "csrf": csrf})
    assert words in service.http.get("/console/try", params={"market": "JFK-LAX"} | fields).text


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
def test_a_fault_names_the_date_at_fault_once(worker):
    cases = [
        (TRIP, None),
        ({"departs_at": TRIP["departs_at"]}, None),
        ({"lead": 3, "day": "Mon", "hour": 9}, None),
        ({"booked_on": "2026-03-25", "std": "2026-03-29T09:00"}, {"missing": ["departs_at"], "new": ["std"]}),
        (TRIP | {"departs_at": "2026-03-29"}, {"unknown": ["departs_at"]}),
        (TRIP | {"day": "Montag"}, {"unknown": ["day"]}),
    ]
    ids = [quote(worker, context)["quote_id"] for context, _ in cases]
    flush(worker)
    stored = stored_quotes(worker.store)
    assert [json.loads(stored[each].key_faults or "null") for each in ids] == [faults for _, faults in cases]


@pytest.mark.parametrize("backend", ["sqlite"], indirect=True)
def test_each_arm_derives_by_its_own_definition(worker, admin, tmp_path):
    other = imported(tmp_path, config=CONFIG.replace('hour_of = "departs_at"', 'hour_of = "arrives_at"'))
    admin.publish(other.policies[0])
    admin.start_experiment(ExperimentStart(market="JFK-LAX", version=2, share=0.5))
    worker.sync.refresh()
    quotes = [quote(worker, TRIP | {"arrives_at": "2026-03-29T13:00"}, unit=unit) for unit in range(40)]
    assert {(each["arm"], each["markup"]) for each in quotes} == {("live", "140.00"), ("version 2", "120.00")}


def test_an_export_trains_on_the_values_that_were_quoted(worker, tmp_path):
    contexts = [TRIP, TRIP | {"lead": 40}, {"lead": 2, "day": "tue"}, {}, {"departs_at": "2031-03-31T23:00-10:00"}]
    ids = [quote(worker, context)["quote_id"] for context in contexts]
    for quote_id in ids:
        worker.log_writer.outcomes([Outcome(quote_id=quote_id, accepted=True).entry()])
    flush(worker)
    export = OfferExport(worker.store.database, Selection())
    rows = sorted(export.rows(), key=lambda row: ids.index(row[export.header.index("quote_id")]))
    with (tmp_path / "log.csv").open("w", newline="") as stream:
        csv.writer(stream).writerows([export.header, *rows])
    config, today = parse_config(CONFIG, "config"), quoted_at(ids[-1]).date()
    with split_log(tmp_path / "log.csv", config) as log:
        parsed = log.partitions[0].read()
    assert parsed.select(map(covariate_column, config.features)).rows() == [
        (4, "Sun", 0, "Mar"),
        (40, "Sun", 0, "Mar"),
        (2, "Tue", None, ""),
        (None, "", None, ""),
        ((date(2031, 3, 31) - today).days, "Mon", 23, "Mar"),
    ]
    assert parsed["day"].cast(pl.Date).gather([0, -1]).to_list() == [date(2026, 3, 25), today]
