import polars as pl
import pytest

from coat_store.errors import InputError
from coat_store.text.numerals import parse_number
from coat_trainer.offers.partitions.market_split import split_log
from tests.trainer.offers.logs import make_config, make_log, offers_of

WITH_COLUMN = {role: role for role in ("market", "fare", "markup", "accepted")} | {"currency": "paid in"}


@pytest.fixture
def read(tmp_path):
    """Each market's currency and markups, and the notes."""

    def run(log, more="", separator=",", **changes):
        log.write_csv(tmp_path / "log.csv", separator=separator)
        with split_log(tmp_path / "log.csv", make_config(more, **changes), skip_bad_rows=True) as split:
            return {
                part.market: (split.config.for_market(part.market).currency, part.read()["markup"].to_list())
                for part in split.partitions
            }, " ".join(split.notes)

    return run


@pytest.mark.parametrize(
    ("currency", "cells"),
    [
        ("EUR", {"markup": ["EUR 5", "PLN 20"]}),
        ("EUR", {"fare": ["5", "20 zł"]}),
        ("USD", {"markup": ["$5", "CA$20"]}),
        ("SEK", {"markup": ["5 kr", "NOK 20"]}),
        ("JPY", {"markup": ["¥5", "CN¥20"]}),
        ("USD", {"markup": ["5", "\uffe120"]}),
        ("USD", {"Currency Code": ["usd", "JPY"]}),
    ],
)
def test_a_cell_in_another_currency_is_refused_with_both_and_its_line(read, currency, cells):
    with pytest.raises(InputError, match=f"line 3, .*{next(iter(cells.values()))[1][-2:]}.*config says {currency}"):
        read(make_log(**cells), currency=currency)


@pytest.mark.parametrize("column", ["markup_currency", "Fare CCY", "bid_currency", "cost currency code"])
def test_an_amounts_own_currency_column_counts_beside_the_configs(read, column):
    log = make_log(**{"paid in": ["EUR", "EUR"], "bid": ["1", "2"], column: ["EUR", "PLN"]})
    with pytest.raises(InputError, match=f'line 3, column "{column}" says "PLN"'):
        read(log, columns=WITH_COLUMN | {"cost": "bid"})


@pytest.mark.parametrize(("column", "cells"), [("currency", ["EUR", "PLN"]), ("bid_usd", ["1", "2"])])
def test_other_codes_and_a_costs_header_get_a_warning_beside_the_configs_column(read, column, cells):
    log = make_log(**{"paid in": ["EUR", "EUR"], column: cells})
    assert column in read(log, columns=WITH_COLUMN | ({"cost": column} if "bid" in column else {}))[1]


@pytest.mark.parametrize("cells", [["978", "985"], ["Euro", "Zloty"]])
def test_currencies_that_cannot_be_read_are_not_mixed(read, cells):
    with pytest.raises(InputError, match=f'line 3, .*"{cells[1]}".*"{cells[0]}"'):
        read(make_log(currency=cells))
    assert "is not read" in read(make_log(currency=cells[:1] * 2))[1]


def test_a_workbooks_formats_state_its_currency(tmp_path):
    log, file = make_log(markup=["5", "20"]).cast({"markup": int, "fare": float}), tmp_path / "log.xlsx"
    log.write_excel(file, column_formats={"fare": "[$€-407]0", "markup": '0 "EUR"'})
    with split_log(file, make_config()) as split:
        assert split.config.for_market("A").currency == "EUR"
    with pytest.raises(InputError, match='row 2, column "fare" says "€100", but the config says USD'):
        split_log(file, make_config(currency="USD")).__enter__()


@pytest.mark.parametrize(("currency", "cell"), [("CAD", "$5"), ("NOK", "5 kr"), ("CNY", "¥5"), ("IDR", "Rp 5")])
def test_a_shared_sign_means_the_configs_currency(read, currency, cell):
    assert read(make_log(markup=[cell]), currency=currency) == ({"A": (currency, [5])}, "")


@pytest.mark.parametrize("cells", [["5 kr"], ["¥5"], ["$5", "CA$5"]])
def test_a_shared_sign_does_not_say_which_currency_it_is(read, cells):
    with pytest.raises(InputError, match=r"line 2.*several currencies share"):
        read(make_log(markup=cells))


def test_a_config_without_a_currency_takes_the_logs(read):
    markets, notes = read(make_log(markup=["5 €", "6"]), "[prices]\ndefault = 5")
    assert (markets, "from the log: EUR" in notes) == ({"A": ("EUR", [5, 6])}, True)


def test_a_market_of_which_the_log_says_nothing_gets_a_warning(read):
    markets, notes = read(make_log(market=["A", "B"], currency=["EUR", ""]))
    assert (markets["B"][0], "no currency for B, so USD is assumed" in notes) == ("USD", True)


def test_a_row_of_units_states_a_currency(read):
    units = pl.DataFrame({"fare": ["GBP"], "markup": ["GBP"], "days": ["days"]})
    with pytest.raises(InputError, match=r'unit "GBP".*config says EUR'):
        read(pl.concat([units, make_log()], how="diagonal"), currency="EUR")


def test_a_currency_column_gives_each_market_its_currency_and_its_decimals(read):
    log = make_log(market=list("ABBC"), markup=["2.625", "12.700", "900", "5"], paid_in=["KWD", "jpy", "", "euros"])
    markets, notes = read(log, columns=WITH_COLUMN, currency="USD")
    assert markets == {"A": ("KWD", [2.625]), "B": ("JPY", [12700, 900])}
    assert '"euros" is not a currency code' in notes


def test_a_currency_column_must_agree_with_itself_and_with_the_config(read):
    log = make_log(paid_in=["EUR", "PLN"])
    with pytest.raises(InputError, match=r'Market A .*line 3.*"PLN".*line 2.*"EUR"'):
        read(log, columns=WITH_COLUMN)
    with pytest.raises(InputError, match=r'"EUR".*config says PLN'):
        read(log, '[markets.a]\ncurrency = "PLN"', columns=WITH_COLUMN)
    with pytest.raises(InputError, match=r"in EUR, but would inherit prices\.floor in USD"):
        read(log.head(1), "[prices]\nfloor = 5", columns=WITH_COLUMN, currency="USD")


def test_currencies_under_any_other_header_get_a_warning(read):
    assert 'line 3, column "paid_in": "JPY" looks like another' in read(make_log(paid_in=["USD", "JPY"]))[1]


def test_a_header_that_names_another_currency_gets_a_warning(read):
    log, columns = make_log().rename({"markup": "Markup (EUR)"}), {"markup": "Markup (EUR)", "accepted": "accepted"}
    assert "is in EUR by its header" in read(log, columns=columns, currency="GBP")[1]
    assert read(log, columns=columns, currency="EUR")[1] == ""


def test_a_feature_with_signs_is_read_by_the_currencys_decimals(tmp_path):
    offers = offers_of(make_log(days=["¥12.700"]), tmp_path, make_config(currency="JPY"))["A"]
    assert offers.covariates[1].values.tolist() == [12700]


def test_a_signed_feature_is_read_as_in_a_quote_whatever_the_other_columns_say(tmp_path):
    offers = offers_of(make_log(days=["€1.234"], fare=["249.50"]), tmp_path, make_config(currency="EUR"))["A"]
    assert offers.covariates[1].values.tolist() == [parse_number("€1.234")] == [1234]


def test_a_signed_feature_that_a_quote_would_read_otherwise_is_a_bad_cell(read):
    markets, notes = read(make_log(days=["€1.234", "€12.50"], markup=[1, 2]), currency="EUR")
    assert (markets["A"][1], "would be thousands in a quote" in notes) == ([2], True)


@pytest.mark.parametrize(
    ("currency", "separator", "cells", "amounts", "says_so"),
    [
        ("JPY", ",", ["¥12,700", "¥6,000"], [12700, 6000], False),
        ("JPY", ",", ["12.700"], [12700], False),
        ("JPY", ";", ["6,000"], [6000], False),
        ("IDR", ",", ["Rp 150.000"], [150000], False),
        ("KWD", ";", ["2.625"], [2.625], True),
        ("KWD", ";", ["2,625", "10,000"], [2.625, 10], True),
        ("USD", ",", ["1,250"], [1250], True),
        ("USD", ",", ["4,250", "99.50"], [4250, 99.5], False),
        ("EUR", ",", ["1.250", "950"], [1250, 950], True),
        ("EUR", ",", ["49.900", "120.000"], [49.9, 120], True),
    ],
)
def test_the_currencys_decimals_settle_a_separator(read, currency, separator, cells, amounts, says_so):
    markets, notes = read(make_log(markup=cells), separator=separator, currency=currency)
    assert (markets["A"][1], "is read as" in notes) == (amounts, says_so)


@pytest.mark.parametrize(
    ("currency", "separator", "cells"),
    [("KWD", ";", ["1,250", "950"]), ("KWD", ",", ["1,250"]), ("IQD", ";", ["25,000"]), ("EUR", ";", ["49,900"])],
)
def test_a_separator_that_the_currency_cannot_settle_is_refused(read, currency, separator, cells):
    with pytest.raises(InputError, match="a decimal mark or a thousands separator"):
        read(make_log(markup=cells), separator=separator, currency=currency)


def test_a_decimal_setting_that_makes_fractions_of_a_yen_gets_a_warning(read):
    assert "which JPY does not have" in read(make_log(markup=["12,700"]), currency="JPY", file={"decimal": ","})[1]


@pytest.mark.parametrize(
    ("shared", "own"),
    [
        ("[prices]\ndefault = 50", "prices.default = 5000"),
        ("[prices]\ngrid = [50]", "prices.grid = [5000]"),
        ("[prices]\nfloor = 0\nceiling = 90", "prices.ceiling = 9000"),
        ("[demand]\npropensity_smoothing = 5", "demand.propensity_smoothing = 500"),
        ('fare = { type = "number", cuts = [200] }', "features.fare.cuts = [20000]"),
        ('[[allowed]]\nwhere = { cabin = ["Y"] }\nmax = 50', "allowed = []"),
        ('[[reserved]]\nwhere = { cabin = ["Y"] }\nmarkups = [50]', "reserved = []"),
        ('[[relations]]\nfeature = "cabin"\nthis = "J"\nthat = "Y"\ngap = 10', "relations = []"),
    ],
)
def test_a_market_in_another_currency_inherits_no_amount(shared, own):
    text = f'{shared}\n[markets.HND]\ncurrency = "JPY"\n'
    with pytest.raises(ValueError, match=f"in JPY, but would inherit {own.split()[0]} in USD"):
        make_config(text)
    assert make_config(text + own).for_market("HND").currency == "JPY"
