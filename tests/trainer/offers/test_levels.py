import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coat_store.errors import InputError
from tests.trainer.offers.logs import make_config, make_log, offers_of

LABELS = ["", " ", "Y", "y", "yes", "N", "0", "T", "F", "5", "5.0", "007", "7", "NA", "São  Paulo", "são paulo"]
NUMBERS = ["", "-1", "0", "6.999", "7", " 7.0", "+7", "1e2", ".5", "30"]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(rows=st.lists(st.tuples(st.sampled_from(LABELS), st.sampled_from(NUMBERS)), min_size=1, max_size=8))
def test_an_offer_has_the_level_that_its_quote_would_have(tmp_path_factory, rows):
    labels, numbers = map(list, zip(*rows, strict=True))
    log = make_log(cabin=labels, days=numbers, uncut=numbers)
    offers = offers_of(log, tmp_path_factory.mktemp("log"), make_config('uncut = { type = "number" }'))["A"]
    for feature, levels in zip(offers.features, offers.levels.T, strict=True):
        assert levels.tolist() == [feature.level(cell) for cell in log[feature.name]]
        assert feature.blank == any(not cell.strip() for cell in log[feature.name])


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["web", "App", "app", "App ", "WEB", "web"], ("App", "web")),
        (["Y", "yes", "yes", "0", "", "No", "No"], ("No", "yes", "")),
        (["Y", "T", "F"], ("F", "T", "Y")),
        (["5.0", "5.0", "5", "007", "7"], ("007", "5", "7")),
    ],
)
def test_values_are_merged_sorted_and_named_by_their_commonest_spelling(tmp_path, cells, labels):
    assert offers_of(make_log(cabin=cells), tmp_path)["A"].features[0].labels == labels


def test_an_ordered_feature_keeps_the_order_and_the_unseen_values_of_the_config(tmp_path):
    config = make_config(features={"cabin": {"type": "ordered", "values": ["low", "mid", "high"]}})
    offers = offers_of(make_log(cabin=["HIGH", "low"]), tmp_path, config)["A"]
    assert offers.features[0].labels == ("low", "mid", "high")
    assert offers.levels.tolist() == [[2], [0]]


def test_covariates_are_the_features_then_the_context_then_the_fare(tmp_path):
    log = make_log(age=["30", "", "4.5"], tier=["gold", "", "1"])
    covariates = offers_of(log, tmp_path, make_config('[demand]\ncontext = ["age", "tier"]'))["A"].covariates
    np.testing.assert_equal(
        [(covariate.name, covariate.values, covariate.labels) for covariate in covariates],
        [
            ("cabin", [0, 0, 0], ("Y",)),
            ("days", [3, 3, 3], None),
            ("age", [30, np.nan, 4.5], None),
            ("tier", [1, 2, 0], ("1", "gold", "")),
            ("fare", [100, 100, 100], None),
        ],
    )


def test_chosen_cuts_include_the_ends_of_a_limit(tmp_path):
    limit = {"metric": "conversion", "min": 0.1, "where": {"days": {"below": 13}}}
    config = make_config(features={"days": {"type": "number"}}, limits=[limit])
    assert offers_of(make_log(days=[1, 20]), tmp_path, config)["A"].features[0].cuts == (13, 20)


def test_an_identifier_is_refused_as_a_category(tmp_path):
    with pytest.raises(InputError, match='"cabin" has 2,001 values'):
        offers_of(make_log(cabin=list(range(2001))), tmp_path)


def test_spellings_of_a_time_share_a_level_and_versions_do_not(tmp_path):
    [offers] = offers_of(make_log(cabin=["12:00", "12:00:00", "12:00", "4.1", "4.10"]), tmp_path).values()
    assert offers.features[0].values == ("12:00", "4.1", "4.10")
    assert offers.levels[:, 0].tolist() == [0, 0, 0, 1, 2]
