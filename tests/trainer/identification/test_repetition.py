from dataclasses import replace

import numpy as np
import pytest

from benchmarks.repetition import HONEST, REPEATED, repetition_warnings, simulate
from coat_trainer.identification import repetition


@pytest.mark.parametrize("kind", HONEST)
@pytest.mark.parametrize("size", [1, 600, 6000])
def test_rows_that_match_by_chance_draw_no_warning(kind, size):
    assert not list(repetition_warnings(simulate("continuous fare" if size == 1 else kind, size, 0)))


@pytest.mark.parametrize("kind", REPEATED)
def test_repeated_bookings_draw_a_warning_until_a_group_joins_them(kind):
    offers = simulate(kind, 6000, 0)
    (warning,) = repetition_warnings(offers)
    assert "columns.group" in warning
    assert list(repetition_warnings(replace(offers, group=np.arange(6000))))
    assert not list(repetition_warnings(simulate(kind, 6000, 0, grouped=True)))


def test_rows_that_were_left_out_in_doubt_draw_a_warning():
    (warning,) = repetition_warnings(simulate("continuous fare", 600, 0), doubtful_rows=1200)
    assert "1,200 were left out as a robot's burst" in warning


def test_a_large_market_is_narrowed_without_parting_the_copies(monkeypatch):
    monkeypatch.setattr(repetition, "_MAX_ROWS", 2000)
    (warning,) = repetition_warnings(simulate("twice", 20_000, 0))
    assert "100% of offers match another" in warning
