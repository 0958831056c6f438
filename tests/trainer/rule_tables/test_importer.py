from decimal import Decimal

import pytest

from coat_store.errors import InputError
from coat_store.policy.matching import Matcher
from coat_trainer.config.file import FileSettings
from coat_trainer.rule_tables.exporter import export_table
from coat_trainer.rule_tables.importer import import_table
from tests.trainer.offers.logs import make_config, make_log
from tests.workbooks import Shown, hide_column, hide_row, write_workbook

DAY = 'day = { type = "ordered", values = ["Mon", "Tue", "Wed", "Thu"] }\n'
TABLE = """market,rule,days,cabin,day,markup
A,1,under 7,Y or B,any,140
A,2,under 7,M,any,90
A,3,7 and over,any,Mon to Wed,60
A,4,7 and over,any,Thu,70
A,default,,,,50
"""


@pytest.fixture
def read(tmp_path):
    def read(text, more="", name="rules.csv", encoding="utf-8", **options):
        (tmp_path / name).write_text(text, encoding)
        return import_table(tmp_path / name, make_config(DAY + more), **options)

    return read


def markup(run, **booking):
    matcher = Matcher(run.policies[0])
    return matcher.markups[matcher.match(booking).rule]


def test_constraints_govern_the_catch_all_unless_it_is_the_flat_default(read):
    config = '[prices]\ndefault = 50\n[[allowed]]\nwhere = { cabin = ["Y"] }\nmin = 100'
    assert read("market,markup\n*,50", config).policies[0].default_markup == 50
    with pytest.raises(InputError, match="allowed"):
        read("market,markup\n*,60", config)


def test_a_table_typed_by_hand_and_saved_in_europe_is_read(read):
    rows = 'Market;Days;Cabin;Markup;Note\nA;< 2.5;Y, b;1.140,50 ;late\na;<2.5;"M; blank";90;\nA;2.5+;;60;'
    run = read(f"Prices for May\n\n{rows}", "[prices]\ndefault = 55", encoding="utf-16")
    bookings = [(2.4, "B"), (0, None), (2.5, "Z"), (0, "Z")]
    assert [markup(run, days=days, cabin=cabin) for days, cabin in bookings] == [1140.5, 90, 60, 55]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,under 7,M", "2,under 7,B or M", "Rows 2 and 3: these overlap.* cabin B, days 6, day Mon"),
        ("2,under 7", "2,under 5", "Rows 2, 3 and 4: nearest to a hole.* cabin M, days 5, day Mon"),
        ("Mon to Wed", "Mon to Tue", "no rule fits .* days 7, day Wed"),
        ("Y or B", "Y or blank or B or M", "Rows 2 and 3: these overlap"),
        ("1,under 7", "1,0 to 6", 'Row 2: in column "days", "0 to 6" is not a range'),
        ("1,under 7", '1,"under 7,5"', "Row 2: .* is not a range"),
        ("1,under 7", "1,7 to under 3", "Row 2: .*no number is in"),
        ("Mon to Wed", "Wed to Mon", "Row 4: .* does not follow the order"),
        ("Thu,70", "Thur,70", 'Row 5: .*did you mean "Thu"'),
        ("Y or B", "Y to B", "Row 2: .*a category has no order"),
        ("Y or B", "not M", "Row 2: .*list the values that pass"),
        ("Y or B", "Y or", "Row 2: .*cannot be read"),
        ("Y or B", "x" * 201, "a policy cannot hold this"),
        ("140", "140.005", "Row 2: markup 140.005 is too fine for USD"),
        ("140", "10%", "Row 2: .* is not an amount"),
        ("140", "1e300", "Row 2: .* is not an amount"),
        ("140", "", "Row 2: .* is not an amount"),
        ("cabin", "cabbin", 'Row 2: column "cabbin" .*did you mean "cabin"'),
        ("markup", "price", 'no column "markup"'),
        ("A,2", ",2", "Row 3: the market is empty"),
        ("A,default,,,,50\n", "", "Row 5: A has no markup for a booking with a missing or new value"),
        ("A,default,,", "A,default,,Y", "Row 6: a default row takes no conditions"),
        ("A,4", "A,default", "Rows 5 and 6: A has several default rows"),
        ("A,default", "B,default", "Row 6: B has a default row and no rule"),
    ],
)
def test_an_unsound_table_is_refused_by_row(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(TABLE.replace(old, new))


RELATION = '[[relations]]\nfeature = "cabin"\nthis = "M"\nthat = "Y"\nratio = '


@pytest.mark.parametrize(
    ("template", "kept", "broken", "message"),
    [
        ("[prices]\nceiling = %s", 140, 139, "Row 2: markup 140.00 is outside"),
        ("[prices]\nfloor = %s", 50, 51, "Row 6: markup 50.00 is outside"),
        ("[rules]\nmax_rules = %s", 4, 3, "Row 5: A has 4 rules"),
        ("[rules]\nmax_conditions = %s", 2, 1, "Row 2: the rule has 2 conditions"),
        ("[rules]\ngroup_categories = %s", "true", "false", "Row 2: the rule groups values of cabin"),
        ('[rules]\nnever_together = [["day", "%s"]]', "cabin", "days", "Row 4: the rule tests day and days"),
        ('[[monotone]]\nfeature = "day"\nmarkup = "%s"', "rises", "falls", "Rows 4 and 5: 60.00 and 70.00 break"),
        ('[[monotone]]\nfeature = "days"\nmarkup = "%s"', "falls", "rises", "Rows 2 and 4: 60.00 and 140.00 break"),
        (RELATION + "%s", 0.5, 0.7, "Rows 2 and 3: M gets 90.00 where Y gets 140.00, .* at least 98"),
        ('[[allowed]]\nwhere = { cabin = ["Z"] }\nmax = %s', 70, 60, "Row 5: the rule gives 70.00"),
        ("[[reserved]]\nwhere = { days = { %s = 7 } }\nmin = 100", "below", "at_least", r"Row 2: .* reserved\[1\]"),
        ("[markets.a.rules]\nmax_rules = %s", 4, 3, "Row 5: A has 4 rules"),
    ],
)
def test_a_broken_constraint_is_refused_by_row(read, template, kept, broken, message):
    assert len(read(TABLE, template % kept).policies[0].rules) == 4
    with pytest.raises(InputError, match=message):
        read(TABLE, template % broken)


def test_features_that_go_together_are_not_tested_apart(read):
    with pytest.raises(InputError, match="Row 4: the rule tests days without cabin"):
        read(TABLE, '[rules]\nalways_together = [["days", "cabin"]]')


def test_what_needs_a_log_is_said_to_be_unchecked(read):
    run = read(TABLE, '[prices]\ngrid = [60, 70, 90]\n[[limits]]\nmetric = "conversion"\nmin = 0.9')
    assert run.summary.markets[0].warnings == (
        "Not checked, without --data: rules.min_bookings, limits[1] (conversion).",
        "Not on prices.grid: 140.00.",
    )


def test_an_ambiguous_markup_follows_the_option(read):
    table, dinars = TABLE.replace("140", '"1,400"'), '[markets.A]\ncurrency = "KWD"'
    with pytest.raises(InputError, match=r"line 2.* Set --decimal"):
        read(table, dinars)
    assert markup(read(table, dinars, file=FileSettings(decimal=".")), days=1, cabin="Y") == 1400


@pytest.mark.parametrize(
    ("currency", "cell", "amount"),
    [("JPY", "¥12,700", "12700"), ("JPY", "12.000", "12000"), ("EUR", "1.400 €", "1400"), ("KWD", "2,625", "2.625")],
)
def test_the_currencys_decimals_settle_a_markups_separator(read, tmp_path, currency, cell, amount):
    more = f'[markets.A]\ncurrency = "{currency}"'
    run = read(f"market;rule;markup\nA;1;{cell}\nA;default;{cell}\nB;1;15\nB;default;15", more)
    assert markup(run) == Decimal(amount)
    assert not any("[file]" in warning for warning in run.summary.warnings)
    for name in ("out.csv", "out.xlsx", "out.json"):
        export_table(run.policies, tmp_path / name)
        again = import_table(tmp_path / name, make_config(more))
        assert (markup(again), again.summary.warnings[1:]) == (Decimal(amount), ())


@pytest.mark.parametrize(
    ("currency", "cell", "neighbour"),
    [
        ("USD", "90.005", "140"),
        ("USD", "9.995", "140"),
        ("USD", "$90.005", "$45"),
        ("USD", "90,005", "49.50"),
        ("EUR", "90.005", "49,50"),
        ("JPY", "900.500", "800"),
        ("USD", "1.400", "950.50"),
    ],
)
def test_a_reading_that_sets_a_markup_far_from_its_neighbours_is_refused(read, currency, cell, neighbour):
    table = f'market,rule,markup\nA,1,"{cell}"\nA,default,"{neighbour}"'
    with pytest.raises(InputError, match=r"line 2.*far from the other amounts.*--decimal"):
        read(table, f'[markets.A]\ncurrency = "{currency}"')


def test_a_table_states_the_currencies_that_the_config_leaves_to_the_log(tmp_path):
    rows = "A,1,900,JPY\nA,default,900,\nB,1,9.50,eur\nB,default,9,EUR"
    (tmp_path / "rules.csv").write_text(f"market,rule,markup,currency\n{rows}")
    config = make_config(columns={"market": "market", "markup": "markup", "accepted": "accepted", "currency": "ccy"})
    assert [policy.currency for policy in import_table(tmp_path / "rules.csv", config).policies] == ["JPY", "EUR"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ("[]", "not a rule table"),
        ('{"format": 2, "rules": [{}]}', "another version's format"),
        ('{"rules": [{"market": "A", "cabin": ["Y"], "markup": 5}]}', "Write each condition as text"),
        ('{"rules": [{"market": "A", "currency": "EUR", "markup": 5}]}', 'Row 1: currency "EUR" is "USD" in the'),
    ],
)
def test_bad_json_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name="rules.json")


@pytest.mark.parametrize(("rows", "message"), [(400, "There are more"), (50_000, "Row 503: .* at most 500 rules")])
def test_a_long_bad_table_gets_a_short_message(read, rows, message):
    with pytest.raises(InputError, match=message) as raised:
        read("market,markup\n" + "A,5\n" * rows, "[prices]\ndefault = 5")
    assert len(str(raised.value).splitlines()) <= 22


@pytest.mark.parametrize("cell", ["€90", "90 PLN", "CA$90"])
def test_a_markup_in_another_currency_is_refused_with_its_row(read, cell):
    with pytest.raises(InputError, match=r"Row 3: markup .* but the market is in USD"):
        read(TABLE.replace(",90", f",{cell}"))


def test_headers_match_loosely_unless_two_features_would_share_one(read):
    twins = 'seat_row = { type = "number" }\n"seat row" = { type = "number" }\n[prices]\ndefault = 5'
    run = read("market,D-A-Y-S,seat row,markup\nA,any number,under 3,10\nA,any number,3+,20", twins)
    assert markup(run, **{"days": 1, "seat row": 4, "seat_row": 1}) == 20


def two_rules(first, second):
    return f"market,rule,days,markup\nA,1,{first},10\nA,2,{second},20\nA,default,,50"


@pytest.mark.parametrize(
    ("first", "second", "early", "late", "warned"),
    [
        ("before 08:30", "08:30 and later", "8:29 AM", "8pm", False),
        ("under 8pm or blank", "20:00+", "19:59", 20, False),
        ("under 1h 45m", "1:45 and over", "PT1H44M", "26:10", True),
        ("any duration", "blank", "5m", None, True),
    ],
)
def test_a_number_takes_its_unit_from_the_cells_and_survives_export(read, tmp_path, first, second, early, late, warned):
    run = read(two_rules(first, second))
    assert [markup(run, days=early), markup(run, days=late)] == [10, 20]
    assert any("read as a duration" in warning for warning in run.summary.markets[0].warnings) == warned
    for name in ("out.csv", "out.xlsx", "out.json"):
        export_table(run.policies, tmp_path / name)
        (again,) = import_table(tmp_path / name, make_config(DAY)).policies
        assert (again.features, again.rules) == (run.policies[0].features, run.policies[0].rules)


@pytest.mark.parametrize(("first", "second"), [("under 3 days", "3 days and over"), ("under 45m", "45 and over")])
def test_a_count_written_with_its_unit_is_not_taken_for_hours(read, first, second):
    with pytest.raises(InputError, match=r"Row 2: .* is not a range"):
        read(two_rules(first, second))


@pytest.mark.parametrize(
    ("cut", "log", "message"),
    [
        ("7", {"days": ["8:30 PM"]}, '"days" is a plain number, but a time in the log'),
        ("45m", {"days": ["50"]}, '"days" is a duration, but a plain number in the log'),
        ("7", {"markup": ["€50"]}, "A is in USD, but in EUR in the log"),
    ],
)
def test_a_table_in_other_units_than_its_log_is_refused(read, tmp_path, cut, log, message):
    make_log(day=["Mon"], **log).write_csv(tmp_path / "log.csv")
    with pytest.raises(InputError, match=f"Row 2: {message}"):
        read(two_rules(f"under {cut}", f"{cut} and over"), data=tmp_path / "log.csv")


SHEET = [["market", "cabin", "markup"], ["A", "Y", 60]]


@pytest.mark.parametrize(
    ("row", "finish", "message"),
    [
        (["A", "M", Shown(0.25, "0%")], None, 'Row 3: markup "25%" is not an amount'),
        (["A", "M", Shown(40, "[$€-407]0")], None, 'Row 3: markup "€40" is in €, but the market is in USD'),
        (["A", "M", Shown(52.5, '"$"0')], None, "cell C3 holds 52.5, which its format"),
        (["A", "M", "=C2*2"], None, "cell C3 is a formula with no saved value"),
        (["A", "=B2", 40], None, "cell B3 is a formula with no saved value"),
        (["A", "M", 40], hide_row(3), "row 3 is hidden"),
        (["A", "M", 40], hide_column("B"), "column B is hidden"),
        (["A", "M", 40], lambda sheet: sheet.write_formula("B3", "=NA()", None, "#N/A"), 'Row 3: cabin "#N/A" is a'),
    ],
)
def test_a_workbook_is_refused_where_it_does_not_show_its_rules(tmp_path, row, finish, message):
    file = write_workbook(tmp_path / "rules.xlsx", [*SHEET, row], finish or (lambda sheet: None))
    with pytest.raises(InputError, match=message):
        import_table(file, make_config("[prices]\ndefault = 55"))


def test_a_workbooks_merged_times_match_a_bookings(tmp_path):
    rows = [["market", "cabin", "days", "markup"], ["A", Shown(0.5, "hh:mm"), "under 7", Shown(60, '"$"0.00')]]
    file = write_workbook(tmp_path / "rules.xlsx", [*rows, [None, None, "7+", 40]], merged=["A2:A3", "B2:B3"])
    run = import_table(file, make_config("[prices]\ndefault = 55"))
    bookings = [("12:00", 1), ("12:00", 9), ("13:00", 9)]
    assert [markup(run, cabin=cabin, days=days) for cabin, days in bookings] == [60, 40, 55]


@pytest.mark.parametrize("values", [("12:00", "12:00:00"), ("yes", "TRUE")])
def test_two_spellings_of_a_value_overlap(read, values):
    with pytest.raises(InputError, match="Rows 2 and 3: these overlap"):
        read("market,cabin,markup\nA,{},60\nA,{},40\n".format(*values), "[prices]\ndefault = 55")
