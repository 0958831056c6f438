from decimal import Decimal

import numpy as np
import polars as pl

from coat_store.policy.evidence import Provenance
from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy, Rule
from coat_trainer.config.market import MarketSettings
from coat_trainer.offers.levels import bin_offers
from coat_trainer.offers.live_table import LiveTable
from coat_trainer.offers.reading.batch_parser import covariate_column

GRID = np.array([40.0, 55, 70])
LIVE = Policy(
    product="upgrade",
    market="A",
    currency="USD",
    features=(
        Feature(name="cabin", type="category", values=("Y", "W", "J")),
        Feature(name="days", type="number", cuts=(10, 50)),
    ),
    rules=(
        Rule(when={"days": ("[-inf, 10)",), "cabin": ("J",)}, markup=Decimal(70)),
        Rule(when={"days": ("[-inf, 10)",), "cabin": ("Y", "W")}, markup=Decimal(55)),
        Rule(when={"days": ("[10, 50)", "[50, inf)")}, markup=Decimal(40)),
    ),
    default_markup=Decimal(40),
    provenance=Provenance(software="test"),
)
DAYS, CABINS = np.repeat(np.arange(60.0), 2), np.tile(["J", "Y"], 60)


def offers_with(**features):
    columns = {covariate_column("days"): DAYS, covariate_column("cabin"): CABINS, "markup": 50.0, "accepted": True}
    return bin_offers("A", pl.DataFrame(columns), MarketSettings.model_validate({"features": features}), LIVE)


def test_the_bins_gain_the_cuts_that_live_rules_use_and_so_express_them():
    offers = offers_with(days={"type": "number", "cuts": [7, 14]}, cabin={"type": "category"})
    live, aggregation = LiveTable.of(LIVE, offers, GRID), offers.aggregation()
    expected = np.where(DAYS >= 10, 40, np.where(CABINS == "J", 70, 55))
    assert offers.features[0].cuts == (7, 10, 14)
    assert (live.markups == expected).all()
    assert (GRID[aggregation.cells(np.zeros(1)).actions(live.table)][aggregation.cell] == expected).all()


def test_a_table_that_tests_a_column_which_is_not_read_cannot_be_applied():
    assert LiveTable.of(LIVE, offers_with(days={"type": "number"}), GRID) is None
