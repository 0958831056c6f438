"""Kinds of constraint defined here, outside COAT, are enforced by training and by import alike."""

import tomllib

import numpy as np
import pytest

from coat_store.errors import InputError
from coat_trainer.config.config import Config
from coat_trainer.constraints.base import ConstraintSettings
from coat_trainer.optimiser.constraints import AllowedActions, Constraint, RatioLimit
from coat_trainer.optimiser.solve import solve
from coat_trainer.rule_tables.importer import import_table
from coat_trainer.training.guardrails import Guardrails
from tests.trainer.offers.logs import CONFIG, make_log, offers_of

GRID = np.array([30.0, 50.0, 70.0])
TABLE = "market,rule,days,markup\nA,1,under 7,70\nA,2,7 and over,30\nA,default,,50\n"


class Banned(ConstraintSettings):
    markup: float

    def bind(self, name, market):
        return AllowedActions(name, {}, frozenset(np.flatnonzero(market.grid != self.markup).tolist()))

    def describe(self, violation):
        return f"{violation.place} bans {violation.markups[0]}"


class MeanCap(ConstraintSettings):
    most: float

    @property
    def needs_log(self):
        return True

    def bind(self, name, market):
        return RatioLimit(name, market.log.total(lambda markup: markup), market.log.cells.counts, high=self.most)

    def describe(self, violation):
        return f"the mean markup is {violation.value:g}"


class Uncheckable(Banned):
    def bind(self, name, market):
        return Constraint(name)


class ExtendedConfig(Config):
    banned: tuple[Banned, ...] = ()
    mean_cap: MeanCap | None = None
    uncheckable: Uncheckable | None = None


def extended(more):
    return ExtendedConfig.model_validate(tomllib.loads(CONFIG + more))


@pytest.fixture
def trained_markups(tmp_path):
    """The markups of two bookings, both of which earn more the more they are charged."""

    def trained_markups(more):
        config = extended(more).for_market("A")
        offers = offers_of(make_log(days=["1", "9"]), tmp_path, config)["A"]
        aggregation, rewards = offers.aggregation(), np.array([[1.0, 3.0, 5.0], [1.0, 2.0, 3.0]])
        problem = Guardrails(offers, aggregation, GRID, config).problem(rewards, np.ones_like(rewards))
        return GRID[problem.cells.actions(solve(problem, 60).table)].tolist()

    return trained_markups


@pytest.fixture
def imported(tmp_path):
    def imported(more, log=None):
        (tmp_path / "rules.csv").write_text(TABLE)
        make_log(days=["1", "9"]).write_csv(tmp_path / "log.csv")
        return import_table(tmp_path / "rules.csv", extended(more), log and tmp_path / log).summary.markets[0]

    return imported


def test_a_new_kind_is_enforced_in_training_and_on_import(trained_markups, imported):
    assert trained_markups("") == [70, 70]
    assert trained_markups("[[banned]]\nmarkup = 70") == [50, 50]
    assert imported("[[banned]]\nmarkup = 60").status == "imported"
    with pytest.raises(InputError, match=r"Row 2: banned\[1\] bans 70.00; change the table"):
        imported("[[banned]]\nmarkup = 70")


def test_a_new_kind_that_needs_a_log_is_enforced_with_one_and_reported_without(trained_markups, imported):
    assert trained_markups("[mean_cap]\nmost = 50") == [70, 30]
    assert imported("[mean_cap]\nmost = 50", "log.csv").warnings == ()
    with pytest.raises(InputError, match="Rows 2 and 3: the mean markup is 50"):
        imported("[mean_cap]\nmost = 49", "log.csv")
    assert imported("[mean_cap]\nmost = 49").warnings == ("Not checked, without --data: rules.min_bookings, mean_cap.",)


def test_a_kind_without_a_check_is_refused_in_training_and_on_import(trained_markups, imported):
    for attempt in (trained_markups, imported):
        with pytest.raises(TypeError, match="has no check"):
            attempt("[uncheckable]\nmarkup = 70")
