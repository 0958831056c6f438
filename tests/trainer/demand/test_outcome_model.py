import pytest

from coat_store.errors import InputError
from tests.trainer.demand.planted import FixedModel, draw, fit


def test_answers_that_are_not_probabilities_are_refused():
    with pytest.raises(InputError, match="two probabilities"):
        fit(draw(300), model=FixedModel(lambda keen, markup: markup))
