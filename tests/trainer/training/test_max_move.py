"""`prices.max_move`, judged by quoting every kind of booking from both tables."""

from decimal import Decimal
from itertools import product

import numpy as np
import pytest

from coat_store.policy.evidence import Provenance
from coat_store.policy.features import Feature
from coat_store.policy.matching import Matcher
from coat_trainer.config.config import Config
from coat_trainer.constraints.kinds.max_move import MaxMoveSettings
from coat_trainer.core.errors import InfeasibleError
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.optimiser.constraints import ActionsByRegion, RegionActions
from coat_trainer.optimiser.earlier_table import repriced_actions
from coat_trainer.optimiser.parameters import SearchParameters
from coat_trainer.optimiser.problem import ProblemData
from coat_trainer.optimiser.solve import solve
from coat_trainer.training.market import TrainingInputs, train_market
from tests.policies import make_policy, make_rule
from tests.trainer.offers.logs import make_log
from tests.trainer.optimiser.problems import grid_of, rule

DAYS = Feature(name="days", type="number", cuts=(5,))
TIER = Feature(name="tier", type="category", values=("a", "b", "unlogged"))
AREA = Feature(name="area", type="category", values=("x", "y"))
BOOKINGS = [
    {"days": days, "tier": tier, "area": area}
    for days, tier, area in product([0, 4, 5, 6, 7, 99, None], ["a", "b", "c", "unlogged", None], ["x", "y", None])
]


def live_table(feature, *markups, default=60):
    rules = [make_rule(each, **{feature.name: (label,)}) for label, each in zip(feature.labels, markups, strict=True)]
    return make_policy(features=[feature], rules=rules, default_markup=default)


@pytest.fixture
def train(tmp_path):
    """Trains on a log in which late bookings would pay about 100, and early ones 40."""
    random = np.random.default_rng(0)
    days, markups = random.integers(0, 14, 1500), random.choice(np.arange(30, 121, 10), 1500)
    sold = random.random(1500) < 1 / (1 + np.exp((markups - np.where(days < 7, 125, 50)) / 12))
    tiers = random.choice(["a", "b", "c"], 1500)
    make_log(days=days, markup=markups, accepted=sold, tier=tiers).write_csv(tmp_path / "log.csv")

    def train(live, prices=(), **tables):
        config = Config.model_validate(
            {
                "columns": {"markup": "markup", "accepted": "accepted"},
                "features": {"days": {"type": "number", "cuts": [7]}, "tier": {"type": "category"}},
                "prices": {"max_move": 0.15, **dict(prices)},
                **tables,
            }
        )
        with split_log(tmp_path / "log.csv", config) as log:
            offers = bin_offers("A", log.partitions[0].read(), config, live)
        return train_market(offers, config, Provenance(software="test"), 1, TrainingInputs(live=live)).policy

    return train


def quotes(policy):
    matcher = Matcher(policy)
    return np.array([matcher.markups[matcher.match(booking).rule] for booking in BOOKINGS])


@pytest.mark.parametrize(
    ("live", "prices"),
    [
        (live_table(DAYS, 80, 50), {}),
        (live_table(TIER, 50, 80, 52, default=70), {"endings": [5, 9]}),
        (live_table(AREA, 60, 66), {}),
        (live_table(DAYS, 0, -20, default=0), {"floor": -30}),
    ],
    ids=["other cuts", "other values", "another feature", "zero and below"],
)
def test_no_booking_moves_too_far_and_some_move(train, live, prices):
    policy = train(live, prices)
    old, new = quotes(live), quotes(policy)
    assert (abs(new - old) <= Decimal("0.15") * abs(old)).all()
    assert (new != old).any()
    assert "endings" not in prices or {markup % 10 for markup in new} <= {5, 9}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rules": {"max_rules": 1}}, "prices.max_move and max_rules cannot all be met"),
        ({"limits": [{"metric": "mean_markup", "max": 40}]}, r"prices.max_move and limits\[1\] \(mean_markup\) cannot"),
        ({"prices": {"floor": 58}}, "keeps rule 2 of the live table between 42.5 and 57.5"),
        ({"prices": {"default": 90}}, "keeps the default markup of the live table between 51 and 69"),
    ],
)
def test_a_conflict_names_it(train, settings, message):
    with pytest.raises(InfeasibleError, match=message):
        train(live_table(DAYS, 80, 50), **settings)


def test_a_move_that_the_search_cannot_bound_is_reported():
    limit = MaxMoveSettings(share=0.15)
    tier = Feature(name="tier", type="category", values=("a", "b"), blank=True)
    flat = make_policy(features=[], rules=[make_rule(40)], default_markup=60)
    [warning] = limit.warnings(flat, live_table(tier, 40, 44, 44))
    assert "from 40 to 60" in warning
    assert "a new value" in warning
    assert not list(limit.warnings(flat, flat))


def test_the_live_rules_are_repriced_where_the_search_lacks_their_cuts():
    rewards = np.random.default_rng(0).random((4, 4, 8))
    cells = grid_of(rewards)
    live = tuple(rule((row + 3 * column) % 7, {row}, {column}) for row, column in product(range(4), repeat=2))
    regions = tuple(RegionActions(dict(enumerate(box)), frozenset({action, action + 1})) for box, action in live)
    problem = ProblemData(cells, 16, 2, constraints=(ActionsByRegion("moves", regions),))
    best = [action + each[action : action + 2].argmax() for each, (_, action) in zip(cells.rewards, live, strict=True)]
    solution = solve(problem, 60, parameters=SearchParameters(memory=1), earlier=live)
    assert cells.actions(solution.table).tolist() == repriced_actions(problem, live).tolist() == best


def test_without_a_live_table_it_warns_and_a_cap_on_the_mean_markup_holds(train):
    limit = {"metric": "mean_markup", "max": 70, "where": {"days": {"below": 7}}}
    policy = train(None, limits=[limit])
    assert any("bounds nothing without a live table" in warning for warning in policy.evidence.warnings)
    late = [each for each in policy.rules if each.when.get("days") == ("[-inf, 7)",)]
    mean = np.average([float(each.markup) for each in late], weights=[each.evidence.bookings for each in late])
    assert 65 < mean <= 70
