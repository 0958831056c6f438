import pytest

from policy_store.errors import InputError
from tests.trainer.demand.planted import Told, draw, fit


def test_answers_that_are_not_chances_are_refused():
    with pytest.raises(InputError, match="two chances from 0 to 1"):
        fit(draw(300), model=Told(lambda keen, markup: markup))
