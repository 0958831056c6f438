import pytest

from coat_store.text.numerals import foreign_mark, parse_number


@pytest.mark.parametrize(
    ("number", "texts"),
    [
        (1234.5, ["1234.5", "$1,234.50", "1.234,50 €", "1 234,5", "CHF 1'234.50", "1234.5 kr."]),
        (-12, ["(12)", "12-", "\u221212", "-$12", "$-12", "($12)", "\uff0d\uff11\uff12"]),
        (12700, ["¥12,700", "12.700 JPY", "$12,700", "12.700 €", "Rp 12.700"]),
        (2.625, ["KWD 2.625", "2.625"]),
        (0.07, ["7%", "7 %", ".07", "$.07"]),
        (None, ["1,234", "KWD 2,625", "1,2,3", "12 apples", "--12", "$", ".", "", "nan", "1e999", "$12€"]),
    ],
)
def test_a_number_is_read_only_where_it_has_one_meaning(number, texts):
    assert [parse_number(text) for text in texts] == [number] * len(texts)


@pytest.mark.parametrize(
    ("text", "currency", "mark"),
    [
        ("€12", "USD", "€"),
        ("12,50 PLN", "EUR", "PLN"),
        ("CA$12", "USD", "CA$"),
        ("12 zł", "EUR", "zł"),
        ("jpy", "USD", "jpy"),
        ("₡500", "USD", "₡"),
        ("₡500", "CRC", None),
        ("$12", "CAD", None),
        ("\uffe51,200", "JPY", None),
        ("12", "USD", None),
    ],
)
def test_a_mark_is_foreign_if_it_cannot_mean_the_currency(text, currency, mark):
    assert foreign_mark(text, currency) == mark
