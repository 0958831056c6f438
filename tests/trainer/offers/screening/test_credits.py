import polars as pl
import pytest

from benchmarks.screening import CONFIG, Airline, screened

LOG = Airline(4000).offers().with_row_index("id")
UNDONE = pl.col("accepted") & (pl.col("id") % 10 == 0)
CREDITS = LOG.filter(UNDONE).with_columns(-pl.col("markup"))
REFUNDED = LOG.with_columns(pl.col("accepted") & ~UNDONE)


def offers(rows):
    return sorted(rows.select(pl.col("^.*days$"), pl.col("^.*channel$"), "markup", "accepted").rows())


@pytest.mark.parametrize("accepted", [True, False])
def test_a_credited_sale_counts_as_a_refunded_one(accepted):
    result = screened(pl.concat([CREDITS.with_columns(accepted=accepted), LOG]))
    (note,) = result.notes
    assert note.startswith(f"Left out {len(CREDITS)} rows as credits")
    assert note.endswith(f"Found: {len(CREDITS)} sales.")
    assert offers(result.rows) == offers(REFUNDED)
    assert result.rows["quantity"].sum() == REFUNDED["accepted"].sum()


def test_a_credit_finds_its_sale_by_its_id_when_its_details_have_changed():
    config = CONFIG | {"columns": CONFIG["columns"] | {"group": "id"}}
    result = screened(pl.concat([LOG, CREDITS.with_columns(pl.col("days") - 1)]), config)
    assert result.rows["accepted"].to_list() == REFUNDED["accepted"].to_list()


@pytest.mark.parametrize("change", [pl.col("days") + 100, pl.col("markup") / 2])
def test_a_credit_that_matches_no_sale_goes_and_undoes_none(change):
    assert offers(screened(pl.concat([LOG, CREDITS.with_columns(change)])).rows) == offers(LOG)


def test_real_discounts_stay_beside_credits():
    discounts = Airline(800, seed=1).offers(markup=[-10, 0]).with_row_index("id")
    assert offers(screened(pl.concat([LOG, CREDITS, discounts])).rows) == offers(pl.concat([REFUNDED, discounts]))
