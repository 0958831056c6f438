import numpy as np

from tests.trainer.demand.planted import draw, make_offers, make_settings, true_chance
from trainer.demand.history import History
from trainer.demand.layout import Layout
from trainer.demand.segments import members
from trainer.demand.smooth import fit_smooth

ROWS = 5_000
COLUMNS = dict(zip("abc", np.random.default_rng(1).integers(6, size=(3, ROWS)).astype(float), strict=True))


def segments_found(keen):
    log = draw(ROWS, chance=lambda _, markup: true_chance(keen, markup)) | COLUMNS
    settings = make_settings(features={name: {"type": "number"} for name in COLUMNS})
    history = History.of(make_offers(log, settings), 52)
    return members(fit_smooth(Layout(history), history, None).segments, history.values).T


def test_a_planted_segment_is_found():
    planted = (COLUMNS["a"] < 2) & (COLUMNS["b"] >= 3)
    assert any(np.array_equal(inside, planted) for inside in segments_found(0.4 * planted))


def test_no_segment_is_found_in_noise():
    assert len(segments_found(0.5)) == 0
