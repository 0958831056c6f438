import numpy as np
import polars as pl
import pytest

from coat_store.errors import InputError
from coat_store.policy.kept_columns import TRACING_COLUMNS
from coat_trainer.demand.training_data import Folds
from coat_trainer.offers import unfolding
from coat_trainer.parsing.validation_report import BadCellsError
from coat_trainer.runs.provenance import data_hash
from tests.trainer.offers.logs import make_config, make_log, offers_of, read_log, simulated_log

COLUMNS = {role: role for role in ("market", "markup", "accepted")} | {"weight": "w"}
CONFIG = make_config(columns=COLUMNS)
LOG = simulated_log(A=4000).drop("fare")
SOLD = pl.col("accepted")


def folded(log):
    return log.group_by(log.columns).len("w").sort(log.columns)


def weighted(log, folder, config=CONFIG):
    return offers_of(log, folder, config)["A"]


def as_table(offers):
    columns = [offers.markup, offers.accepted, *(each.values for each in offers.covariates)]
    return sorted(zip(*(each.tolist() for each in columns), strict=True))


@pytest.mark.parametrize("days", [pl.col("days"), pl.lit(3)], ids=["fine", "coarse"])
def test_a_counted_log_unfolds_to_the_offers_that_were_folded(tmp_path, days):
    log = LOG.with_columns(days=days)
    offers = weighted(folded(log), tmp_path)
    assert as_table(offers) == as_table(weighted(log, tmp_path, make_config(columns=COLUMNS | {"weight": None})))
    assert offers.group is None
    assert offers.scale == 1
    assert np.ptp(np.bincount(Folds.of(offers).fold)) <= 1


def test_weeks_that_were_counted_apart_are_still_counts(tmp_path):
    assert weighted(pl.concat([folded(LOG[:2000]), folded(LOG[2000:])]), tmp_path).design_effect == 1


@pytest.mark.parametrize(
    "weight",
    [
        pl.when(SOLD).then(1).otherwise(10),
        pl.when(SOLD).then(1).otherwise(2),
        pl.when(SOLD).then(1).otherwise(10 / 3),
        pl.when(SOLD).then(3).otherwise(10),
        pl.when(SOLD).then(0.25).otherwise(2.5),
        pl.when(SOLD | (pl.int_range(pl.len()) < 2000)).then(1).otherwise(10),
        pl.when(SOLD).then(1).otherwise(5 + pl.int_range(pl.len()) // 500),
        1 + pl.col("days") // 8,
        pl.lit(10),
        pl.lit(10**9),
    ],
)
def test_a_sample_has_the_weights_totals_but_only_its_own_rows_as_evidence(tmp_path, weight):
    log = LOG.with_columns(w=weight.cast(pl.Float64))
    offers = weighted(log, tmp_path)
    assert offers.logged(len(offers)) == round(log["w"].sum())
    assert offers.logged(offers.accepted.sum()) == pytest.approx(log.filter(SOLD)["w"].sum(), rel=1e-3)
    assert len(np.unique(offers.groups)) == pytest.approx(len(log), abs=1)
    assert len(np.unique(offers.groups * 5 + Folds.of(offers).fold)) == len(np.unique(offers.groups))


def test_a_sample_that_was_then_folded_is_worth_the_offers_in_the_sample(tmp_path):
    offers = weighted(folded(LOG).with_columns(w=pl.col("w") * pl.when(SOLD).then(1).otherwise(10)), tmp_path)
    assert len(np.unique(offers.groups)) == len(LOG)
    assert offers.design_effect == pytest.approx(1 + 9 * offers.accepted.mean())


def test_copies_stay_together_where_the_group_is_blank(tmp_path):
    log = LOG[:100].with_columns(w=pl.when(SOLD).then(1).otherwise(10), id=pl.Series(["x"] * 40 + [""] * 60))
    assert len(np.unique(weighted(log, tmp_path, make_config(columns=COLUMNS | {"group": "id"})).groups)) == 61


def test_huge_counts_are_thinned_and_keep_their_totals(tmp_path, monkeypatch):
    monkeypatch.setattr(unfolding, "MAX_UNFOLDED_ROWS", 5000)
    log = folded(LOG).with_columns(w=pl.col("w").cast(pl.Int64) * 10**9 + pl.int_range(pl.len()))
    offers = weighted(log, tmp_path)
    assert len(offers) == 5000
    assert offers.logged(len(offers)) == log["w"].sum()
    assert offers.accepted.mean() == pytest.approx(LOG["accepted"].mean(), abs=1e-3)


def test_the_data_hash_tells_weights_apart(tmp_path):
    assert len({data_hash(weighted(LOG.with_columns(w=weight), tmp_path)) for weight in (1, 10, 20)}) == 3


def test_a_row_that_dwarfs_the_others_is_refused():
    rows = folded(LOG).select("accepted", markup=1.0 * pl.col("markup"), weight=1.0 * pl.col("w"))
    with pytest.raises(InputError, match="has the weight 99999, where nearly all are at most"):
        unfolding.unfold(rows.with_columns(rows["weight"].scatter(7, 99_999)))


@pytest.mark.parametrize("cell", ["-1", "", "many", "N/A", "1e13", "inf"])
def test_a_cell_that_is_no_number_of_offers_is_refused_with_its_line(tmp_path, cell):
    with pytest.raises(BadCellsError, match=r'line 3, column "w": .* is not a number of offers'):
        weighted(make_log(w=["1", cell, "2"]), tmp_path)


def test_a_weight_of_zero_leaves_its_row_out_and_says_so(tmp_path):
    make_log(w=["1", "0", "2"], markup=["10", "999", "30"]).write_csv(tmp_path / "log.csv")
    offers, notes = read_log(tmp_path / "log.csv", CONFIG)
    assert offers["A"].markup.tolist() == [10, 30, 30]
    assert "stands for no offer" in notes[0]


def test_a_log_without_the_named_weight_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"needed for columns\.weight"):
        weighted(make_log(), tmp_path)


@pytest.mark.parametrize("cells", [{}, {"w": ["", "", ""]}])
def test_an_export_has_one_offer_a_row(tmp_path, cells):
    export = make_log(**cells).with_columns(**dict.fromkeys(TRACING_COLUMNS, pl.lit("1")))
    assert len(weighted(export, tmp_path)) == 3
