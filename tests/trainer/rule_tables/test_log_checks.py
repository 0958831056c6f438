import numpy as np
import pytest

from coat_store.errors import InputError
from coat_trainer.rule_tables.importer import import_table
from tests.trainer.offers.logs import make_config, make_log

TABLE = "market,rule,days,markup\nA,1,under 3,70\nA,2,3 and over,30\nA,default,,50\n"
# The table raises the first two, lowers the third and leaves the others, of which the last takes the default.
FIVE_OFFERS = {"days": ["1", "2", "4", "9", ""], "markup": ["50", "50", "50", "30", "50"]}
LATE_DECREASES = '[[limits]]\nmetric = "price_decreases"\nwhere = { days = { below = 7 } }\nmin = '


@pytest.fixture
def warnings(tmp_path):
    def warnings(more, **columns):
        (tmp_path / "rules.csv").write_text(TABLE)
        make_log(**columns or FIVE_OFFERS).write_csv(tmp_path / "log.csv")
        return import_table(tmp_path / "rules.csv", make_config(more), tmp_path / "log.csv").summary.markets[0].warnings

    return warnings


@pytest.mark.parametrize(
    ("template", "kept", "broken", "message"),
    [
        ("[rules]\nmin_bookings = %s", 2, 3, "Row 2: the rule fits 2 logged bookings"),
        ('[[limits]]\nmetric = "price_increases"\nmax = %s', 0.4, 0.39, "Rows 2 and 3: .* is 0.4, above 0.39"),
        ('[[limits]]\nmetric = "price_decreases"\nper_rule = true\nmax = %s', 0.5, 0.4, "Row 3: .* is 0.5, above"),
        ('[[limits]]\nmetric = "mean_markup"\nmax = %s', 50, 49.5, "is 50, above 49.5"),
        ('[[limits]]\nmetric = "mean_markup"\nwhere = { days = { below = 7 } }\nmin = %s', 56, 57, "is 56.6667, below"),
        (LATE_DECREASES + "%s", 0.33, 0.34, "is 0.3333, below 0.34"),
    ],
)
def test_limits_are_counted_on_the_log(warnings, template, kept, broken, message):
    assert "such as those with a blank days" in warnings(template % kept)[0]
    with pytest.raises(InputError, match=message):
        warnings(template % broken)


def test_the_catch_all_is_counted_over_the_markets_that_it_would_price(tmp_path):
    (tmp_path / "rules.csv").write_text(TABLE.replace("A,", "*,") + "A,1,any,10\nA,default,,10\n")
    make_log(market=["A", "A", "B", "C", "C"], days=["1", "1", "1", "9", "9"]).write_csv(tmp_path / "log.csv")
    limit = '[[limits]]\nmetric = "mean_markup"\nmax = %s'
    run = import_table(tmp_path / "rules.csv", make_config(limit % 44), tmp_path / "log.csv")
    assert {each.market: each.rows for each in run.summary.markets} == {"*": 3, "A": 2}
    with pytest.raises(InputError, match=r"is 43\.3333, above 43"):  # (70 + 30 + 30) / 3
        import_table(tmp_path / "rules.csv", make_config(limit % 43), tmp_path / "log.csv")


def test_conversion_is_judged_at_the_new_markups(warnings):
    random = np.random.default_rng(0)
    markups = random.choice([30, 50, 70], 1500)
    sold = random.random(1500) < 1 - markups / 100  # A half as logged, and 0.3 at the table's 70.
    log = {"markup": markups, "accepted": sold, "days": random.integers(0, 3, 1500)}
    limit = '[rules]\nmin_bookings = 0\n[[limits]]\nmetric = "conversion"\n'
    assert warnings(limit + "min = 0.25\nmax = 0.35", **log) == ()
    with pytest.raises(InputError, match=r"Row 2: limits\[1\] \(conversion\) is 0.[23]\d*, below 0.4"):
        warnings(limit + "within = 0.1", **log)
    with pytest.raises(InputError, match=r"Row 2: limits\[1\] \(conversion\) is 0.[23]\d*, below 0.4"):
        warnings(limit + "within = 0.1\nper_rule = true", **log)


def test_a_log_too_thin_for_a_model_leaves_conversion_unchecked(warnings):
    assert "Not checked: the limits on conversion" in warnings('[[limits]]\nmetric = "conversion"\nmin = 0.9')[-1]


@pytest.mark.parametrize(("logged", "far"), [(["40", "60"], []), (["20", "40"], ["Row 2"]), (["65", "90"], ["Row 3"])])
def test_a_markup_far_from_those_logged_is_pointed_out(warnings, logged, far):
    assert [each.partition(":")[0] for each in warnings("", days=["1", "5"], markup=logged)] == far
