"""A planted effect is found among markets of one currency, and others are kept out of it."""

from datetime import date, timedelta

import pytest

import coat
from coat_store.errors import InputError

A, B = [10, 14, 10, 12, 16, 10, 18, 12], [20, 20, 22, 26, 24, 30, 20, 22]
T = [(a + b) // 2 + 4 * (week >= 5) for week, (a, b) in enumerate(zip(A, B, strict=True))]
SERIES = {"A": A, "B": B, "T": T, "X": T}  # As a control, X would hide the effect.


def pilot(folder, header, usual, of_x, extra="", treated="T", **options):
    lines = [
        f"{market},{week},{(of_x if market == 'X' else usual).format(value)}"
        for market, values in SERIES.items()
        for week, value in enumerate(values)
    ]
    file = folder / "panel.csv"
    file.write_text("\n".join([f"market,week,{header}", *lines, extra]), encoding="utf-8")
    outcome = header.partition(",")[0]
    return coat.pilot(file, unit="market", time="week", outcome=outcome, treated=treated, start=5, **options)


@pytest.mark.parametrize(
    "form",
    [
        ("revenue", "€{}", "{} zł"),
        ("revenue", "EUR {}.00", "{} PLN"),
        ("revenue", "${}", "CA${}"),
        ("revenue,Currency Code", "{},EUR", "{},pln"),
        ("revenue,revenue_currency", "{},Euro", "{},Zloty"),
        ("revenue,ccy", "{} kr,SEK", "{} kr,NOK"),
    ],
)
def test_a_market_in_another_currency_is_left_out_or_refused(tmp_path, form):
    result = pilot(tmp_path, *form)
    assert (result.effect, set(result.weights)) == (pytest.approx(4, abs=1e-4), {"A", "B"})
    assert any(warning.startswith("X is in") for warning in result.warnings)
    for options in ({"treated": ["T", "X"]}, {"controls": ["A", "B", "X"]}):
        with pytest.raises(InputError, match=r"X is in .+ and T in"):
            pilot(tmp_path, *form, **options)


@pytest.mark.parametrize(
    "form",
    [
        ("revenue", "€{}", "{} EUR"),
        ("revenue", "-€{}", "(€{}.00)"),
        ("bookings,currency", "{},EUR", "{},PLN"),
        ("revenue_usd,currency", "{},EUR", "{},PLN"),
        ("revenue,card_currency", "{},EUR", "{},PLN"),
    ],
)
def test_outcomes_that_are_alike_keep_every_control(tmp_path, form):
    assert set(pilot(tmp_path, *form).weights) == {"A", "B", "X"}


def test_a_market_that_changes_currency_is_refused_with_both_lines(tmp_path):
    with pytest.raises(InputError, match=r"Market A has two currencies: .*line 34.*40 PLN.*line 2,.*€"):
        pilot(tmp_path, "revenue", "€{}", "€{}", extra="A,8,40 PLN\n", skip_bad_rows=True)


@pytest.mark.parametrize(
    ("header", "cell", "first"),
    [
        ("revenue", '"¥{},700"', 15_700),
        ("revenue,currency", '"{},700",JPY', 15_700),
        ("revenue", "{}.700 KRW", 15_700),
        ("revenue", "KWD {}.625", 15.625),
    ],
)
def test_the_currency_settles_a_separator(tmp_path, header, cell, first):
    assert pilot(tmp_path, header, cell, cell).observed[0] == first


def test_a_log_gives_revenue_within_a_currency_and_conversion_across_them(tmp_path):
    rows = [
        f"{market},{date(2026, 3, 2) + timedelta(7 * week + day)},{2 * value},{sold},{currency},Y\n"
        for (market, values), currency in zip(SERIES.items(), ["EUR", "EUR", "EUR", "PLN"], strict=True)
        for week, value in enumerate(values)
        for day, sold in ((0, "no"), (6, "yes"))
    ]
    log, file = tmp_path / "offers.csv", tmp_path / "coat.toml"
    log.write_text("".join(["market,day,markup,accepted,currency,class\n", *rows]), encoding="utf-8")
    file.write_text(
        'columns = { market = "market", date = "day", markup = "markup", accepted = "accepted" }\n'
        'features = { class = { type = "category" } }'
    )
    config = coat.load_config(file)
    revenue = coat.pilot(log, config, treated="T", start="2026-04-06")
    assert (revenue.effect, set(revenue.weights)) == (pytest.approx(4, abs=1e-4), {"A", "B"})
    conversion = coat.pilot(log, config, treated="T", start="2026-04-06", outcome="conversion")
    assert (set(conversion.weights), conversion.other_outcomes) == ({"A", "B", "X"}, ())
    assert {match.market for match in coat.plan(log, config, treated="T").markets[0].controls} == {"A", "B"}


def test_a_point_read_as_thousands_in_a_bare_number_gets_a_warning(tmp_path):
    result = pilot(tmp_path, "revenue,currency", "{}.700,JPY", "{}.700,JPY")
    assert any('"10.700" is read with a thousands separator' in warning for warning in result.warnings)


def test_a_percentage_is_a_conversion_but_no_revenue(tmp_path):
    assert pilot(tmp_path, "conversion", "{}%", "{}%", controls=["A", "B"]).effect == pytest.approx(0.04, abs=1e-4)
    with pytest.raises(InputError, match='line 2, column "revenue": "10%" is not an amount'):
        pilot(tmp_path, "revenue", "{}%", "{}%")
