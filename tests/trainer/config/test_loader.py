import re

import pytest

from coat_store.errors import InputError
from coat_trainer.config.loader import load_config
from coat_trainer.constraints.subsets import RangeSettings
from tests.trainer.offers.logs import CONFIG

SIZE = 'size = { type = "ordered", values = ["S", "M", "L"] }\n'
LIMIT = '[[limits]]\nmetric = "conversion"\n'


def load(folder, text):
    (folder / "coat.toml").write_text(text, encoding="utf-8-sig")
    return load_config(folder / "coat.toml")


def test_columns_and_features_are_enough(tmp_path):
    config = load(tmp_path, CONFIG)
    assert (config.product, config.currency, config.rules.max_rules, config.prices.grid) == ("upgrade", "USD", 50, None)


def test_a_subset_is_a_list_of_values_or_a_range(tmp_path):
    config = load(tmp_path, CONFIG + LIMIT + 'within = 0.1\nwhere = { cabin = ["Y", 2], days = { below = 7 } }')
    assert config.for_market("any").limits[0].where == {"cabin": ("Y", "2"), "days": RangeSettings(below=7)}


def test_an_override_merges_tables_and_replaces_lists(tmp_path):
    config = load(
        tmp_path,
        CONFIG
        + """
        [prices]
        grid = [50, 40]
        default = 45
        [markets."JFK-LAX"]
        prices.grid = [60.5]
        features.days.cuts = [1, 2]
        """,
    )
    own, other = config.for_market(" jfk-lax"), config.for_market("BOS-SFO")
    assert (own.prices.grid, own.prices.default, own.features["days"].cuts) == ((60.5,), 45, (1, 2))
    assert (other.prices.grid, other.features["days"].cuts) == ((40, 50), (7,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CONFIG + "[rules]\nmax_rule = 5", 'rules: unknown key "max_rule"; did you mean "max_rules"?'),
        (CONFIG + "[markets.A.price]\ngrid = [1]", 'markets."A": unknown key "price"; did you mean "prices"?'),
        (CONFIG + '[markets.A.columns]\nmarket = "route"', "hold for the whole log"),
        (CONFIG + "[markets.A]\n[markets.a]", "one market has two tables"),
        (CONFIG + "[rules]\nmax_rules = 0", "rules.max_rules: Input should be greater than or equal to 1"),
        (CONFIG + '[rules]\nnever_together = [["cabin", "day"]]', '"day" is not in [features]; did you mean "days"?'),
        (CONFIG + "[prices]\nendings = [9]\ngrid = [49, 60]", "60 in grid has none of the endings; write 59"),
        (CONFIG + "[prices]\nendings = [0.99]\ndefault = 20", "20 in default has none of the endings; write 19.99"),
        ('currency = "JPY"' + CONFIG + "[prices]\nendings = [0.99]", "prices.endings: 0.99 has more decimals than JPY"),
        (CONFIG + "[prices]\nmax_move = 15", "write 0.15 for 15%"),
        (CONFIG + '[[limits]]\nmetric = "conversion"\nmax = 20', "write 0.2 for 20%"),
        (
            CONFIG + '[[limits]]\nmetric = "mean_markup"\nmax = 80\n[markets.A]\ncurrency = "JPY"',
            "would inherit limits",
        ),
        (CONFIG + "[prices]\ngrid = 5", "prices.grid: give a list"),
        (CONFIG + "[prices]\ngrid = [1.005]", "prices.grid: 1.005 has more decimals than USD"),
        ('currency = "JPY"' + CONFIG + "[prices]\ndefault = 1.5", "prices.default: 1.5 has more decimals than JPY"),
        ('currency = "dollars"' + CONFIG, "not an ISO 4217 currency code"),
        (CONFIG + "[demand]\nelasticity = [-1, -2]", "elasticity runs from low to high"),
        (CONFIG + '[demand]\ncontext = ["accepted"]', "is not known until the offer is made"),
        (CONFIG + '[demand]\ncontext = ["days"]', '"days" is a feature'),
        (CONFIG + 'size = { type = "ordered" }', "features.size: an ordered feature needs its values"),
        (CONFIG + 'age = { type = "number", cuts = [2, 1] }', 'feature "age": list its cuts in rising order'),
        (CONFIG + LIMIT, "limits[1]: give either within, or min and/or max"),
        (CONFIG + LIMIT + "min = 0.5\nmax = 0.1", "min is above max"),
        (CONFIG + LIMIT + "min = 0.1\nwhere = { days = [3] }", "give it a range"),
        (CONFIG + LIMIT + "min = 0.1\nwhere = { days = { below = 5 } }", '5 is not a cut of "days"'),
        (CONFIG + SIZE + LIMIT + 'min = 0.1\nwhere = { size = ["XL"] }', '"XL" is not a value of "size"'),
        (CONFIG + '[[monotone]]\nfeature = "cabin"\nmarkup = "falls"', '"cabin" has no order'),
        (CONFIG + '[[relations]]\nfeature = "cabin"\nthis = "Y"\nthat = "Y"', "this and that are the same"),
        (CONFIG.replace('accepted = "accepted"', ""), "columns.accepted: this key is required"),
        (CONFIG.replace('markup = "markup"', ""), "name either the markup column or the price column"),
        (CONFIG.replace("markup =", "price =").replace('fare = "fare"', ""), "name the fare column too"),
        (CONFIG + "[rules", "is not valid TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=r"coat\.toml.*" + re.escape(message)):
        load(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_config_saved_on_windows_opens(tmp_path, encoding):
    text = 'product = "café"' + CONFIG
    (tmp_path / "windows.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_config(tmp_path / "windows.toml") == load(tmp_path, text)


@pytest.mark.parametrize(
    ("name", "encoding", "setting"), [("Première", "cp1252", ""), ("Toruń", "cp1250", '[file]\nencoding = "cp1250"')]
)
def test_a_code_page_is_guessed_or_taken_from_the_config_and_noted(tmp_path, caplog, name, encoding, setting):
    (tmp_path / "coat.toml").write_bytes(f'product = "{name}"{CONFIG}\n{setting}'.encode(encoding))
    assert load_config(tmp_path / "coat.toml").product == name
    assert f"It was read as {encoding}" in caplog.text


def test_curly_quotes_are_named(tmp_path):
    with pytest.raises(InputError, match=r"line 1.*Replace the curly quotes"):
        load(tmp_path, "product = \u201cbag\u201d" + CONFIG)
