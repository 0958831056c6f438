"""A quote reads its keys and values as `coat price` reads a file's headers and cells."""

import csv
import json
import random
from itertools import product

import polars as pl
import pytest
from sqlalchemy import create_engine, select

from coat_store.policy.features import Feature
from coat_store.quote_log.schema import quote_log
from coat_trainer.rule_tables.batch_pricing import price
from coat_trainer.runs.folder import Run
from coat_trainer.runs.summary import Summary
from tests.policies import flat_policy, make_policy, make_rule
from tests.servers import Service, eventually

WIDE_A, WIDE_SEVEN = "\uff21", "\uff17"
BLANKS = [None, "", " ", "NA", "n/a", "NULL", "-", "#N/A"]
FORMS = {
    Feature(name="Days To Go", type="number", cuts=[7], blank=True): [
        *(
            5,
            7,
            7.0,
            6.99,
            "07",
            " 7 ",
            "7.0",
            "1e1",
            WIDE_SEVEN,
            "\u22123",
            "$9",
            "(9)",
            "1,000.5",
            "9%",
            True,
            "soon",
        ),
    ],
    Feature(name="region", type="category", values=["NA", "A", WIDE_A], blank=True): [
        "na",
        "a",
        WIDE_A,
        "\uff2e\uff21",
    ],
    Feature(name="channel", type="category", values=["7", "07"]): [7, 7.0, "7", "07", "7.00", WIDE_SEVEN, "007"],
    Feature(name="is_member", type="category", values=["no", "yes"]): [True, False, 1, 0, 1.0, "Y", "FALSE"],
    Feature(name="departs", type="number", unit="time", cuts=["8:30"]): ["8:29", "08:30:00", "8pm", "12 AM", 9, 829],
    Feature(name="flight_time", type="number", unit="duration", cuts=["1:45"]): ["1:44", "PT1H45M", "1h 5m", "26:10"],
}


def policy_on(*features, market):
    """A policy with a markup of its own for each combination of levels."""
    cells = product(*([(feature.name, [label]) for label in feature.labels] for feature in features))
    rules = [make_rule(100 + number, **dict(cell)) for number, cell in enumerate(cells)]
    return make_policy(market=market, features=features, rules=rules)


POLICIES = [policy_on(feature, market=f"M{number}") for number, feature in enumerate(FORMS)]


@pytest.fixture(scope="module")
def service(module_backend):
    with Service(module_backend) as service:
        for policy in (*POLICIES, flat_policy(9000, market="BUD", currency="HUF")):
            service.make_live(policy)
        yield service


def respelled(name, draw):
    words = name.replace("_", " ").split()
    return draw.choice([" ", "_", "-", ""]).join(map(draw.choice([str.lower, str.upper, str.title]), words))


@pytest.mark.parametrize("seed", range(3))
def test_a_quote_and_a_priced_file_agree_on_every_raw_form(service, tmp_path, seed):
    draw = random.Random(seed)
    keys = [respelled(feature.name, draw) for feature in FORMS]
    rows = [
        (draw.choice(POLICIES).market, [draw.choice(2 * forms + BLANKS) for forms in FORMS.values()])
        for _ in range(400)
    ]
    with (tmp_path / "in.csv").open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream).writerows([["market", *keys], *([market, *values] for market, values in rows)])
    price(Run(POLICIES, Summary(markets=()), "market"), tmp_path / "in.csv", tmp_path / "out.csv", on_note=str)
    priced = pl.read_csv(tmp_path / "out.csv", infer_schema=False).select("quoted_markup", "reason").rows()
    requests = [{"market": market, "context": dict(zip(keys, values, strict=True))} for market, values in rows]
    answers = service.http.post("/v1/quotes", json={"requests": requests}).json()["quotes"]
    assert [(quote["markup"], quote["reason"]) for quote in answers] == priced
    assert {markup for markup, _ in priced} == {"50.00", "100.00", "101.00", "102.00", "103.00"}


@pytest.mark.parametrize(
    ("market", "context", "rule"),
    [
        ("M0", {"daysToGo": WIDE_SEVEN}, 2),
        ("M0", {"days_to_go": "NA"}, 3),
        ("M0", {"days_to_go": 5, "Days To Go": "5.0"}, 1),
        ("M1", {"Region": "NA"}, 1),
        ("M1", {"Region": WIDE_A}, 3),
        ("\uff2d1", {"Region": "N/A"}, 4),
    ],
)
def test_keys_and_values_match_in_any_spelling(service, market, context, rule):
    assert service.quote(market, context=context).json()["rule"] == rule


@pytest.mark.parametrize(
    ("context", "detail"),
    [({"days_to_go": 5, "Days To Go": 9}, 'both mean "Days To Go"'), ({"Days To Go": "€9"}, "rules are in USD")],
)
def test_a_context_with_two_meanings_is_refused(service, context, detail):
    response = service.quote("M0", context=context)
    assert response.status_code == 422
    assert detail in response.json()["detail"]


def test_a_fare_is_rounded_to_the_policys_decimals(service):
    assert service.quote("BUD", fare="100.50").json()["price"] == "9101"


def test_the_log_keeps_a_value_under_its_features_name(service, module_backend):
    quote_id = service.quote("M0", context={"DAYS-TO-GO": 5, "email": "private"}).json()["quote_id"]
    engine = create_engine(module_backend["COAT_DATABASE_URL"].replace("postgresql:", "postgresql+psycopg:"))

    def contexts():
        with engine.connect() as connection:
            return connection.scalars(select(quote_log.c.context).where(quote_log.c.id == quote_id)).all()

    eventually(contexts)
    (context,) = contexts()
    engine.dispose()
    assert (json.loads(context) if isinstance(context, str) else context) == {"Days To Go": 5}
