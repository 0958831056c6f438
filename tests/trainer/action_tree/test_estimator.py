import pickle
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from coat import ActionTree, InputError, Monotone

COLUMNS = {"age": [20, 30, 40, 50] * 3, "plan": ["a"] * 4 + ["b"] * 4 + ["c"] * 4}
BEST = [0] * 4 + [1, 1, 2, 2] + [0] * 4
REWARDS = np.eye(3)[BEST]
ROWS = list(zip(*COLUMNS.values(), strict=True))


def best_tree_by_recursion(levels, rewards, leaves):
    @cache
    def best(rows, leaves):
        index = np.array(rows)
        value = rewards[index].sum(axis=0).max()
        for column, on_left in product(levels[index].T, range(1, leaves)):
            for cut in np.unique(column)[1:]:
                left, right = tuple(index[column < cut]), tuple(index[column >= cut])
                value = max(value, best(left, on_left) + best(right, leaves - on_left))
        return value

    return best(tuple(range(len(levels))), leaves) / len(levels)


@pytest.mark.parametrize("seed", range(5))
def test_small_problems_match_brute_force(seed):
    random = np.random.default_rng(seed)
    X, rewards = random.choice([-1.25, 0.1, 0.1001, 7], size=(60, 2)), random.normal(size=(60, 3))
    tree = ActionTree(max_rules=4).fit(X, rewards)  # Every table of four rules is a tree.
    assert tree.objective_ == pytest.approx(best_tree_by_recursion(X, rewards, 4))
    assert tree.score(X, rewards) == pytest.approx(tree.objective_)
    assert tree.bound_ >= tree.objective_
    assert not tree.timed_out_


@pytest.mark.parametrize(
    "X",
    [
        ROWS,
        np.array(ROWS, dtype=object),
        pl.DataFrame(COLUMNS),
        pl.DataFrame(COLUMNS).cast({"plan": pl.Categorical}),
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"age": "Int64", "plan": "category"}),
    ],
)
def test_every_kind_of_table_gives_the_planted_rules(X):
    tree = ActionTree().fit(X, REWARDS)
    assert tree.predict(X).tolist() == BEST
    assert len(tree.rules_) == 3


def test_rules_print_in_words():
    tree = ActionTree(actions=["none", "mail", "call"]).fit(pl.DataFrame(COLUMNS), REWARDS)
    assert str(tree).splitlines() == [
        "if age < 40 and plan is b: action mail (2 rows)",
        "if plan is not b: action none (8 rows)",
        "if age >= 40 and plan is b: action call (2 rows)",
    ]
    assert str(ActionTree(max_rules=1).fit(ROWS, REWARDS)) == "always: action 0 (12 rows)"


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame, lambda data: pd.DataFrame(data).convert_dtypes()])
@pytest.mark.parametrize("values", [[1, 2, None], ["a", "b", None]])
def test_a_blank_is_a_value_of_its_own(frame, values):
    X = frame({"x": values})
    tree = ActionTree().fit(X, np.eye(3))
    assert tree.predict(X).tolist() == [0, 1, 2]
    assert tree.rules_[-1].conditions == ("x is blank",)


def test_an_unseen_value_counts_as_the_most_common_or_is_refused():
    tree = ActionTree().fit([["a"], ["b"], ["b"]], np.eye(2)[[0, 1, 1]])
    assert tree.predict([["new"], [None], ["a"]]).tolist() == [1, 1, 0]
    with pytest.raises(InputError, match="Row 1, column \"x0\": fit never saw 'new'"):
        tree.set_params(unseen="error").predict([["a"], ["new"]])


def test_many_numbers_are_binned_near_quantiles_or_at_given_cuts():
    X = np.random.default_rng(0).random((2000, 1))
    rewards = np.eye(2)[(X[:, 0] >= 0.37).astype(int)]
    assert ActionTree(max_rules=2).fit(X, rewards).objective_ > 1 - 1 / 32
    assert ActionTree(max_rules=2, max_bins=2).fit(X, rewards).rules_[0].conditions == ("x0 < 0.5",)
    assert ActionTree(max_rules=2, cuts={0: [0.9, 0.37]}).fit(X, rewards).objective_ == pytest.approx(1)


def test_codes_may_be_unordered_and_text_may_be_ordered():
    rewards = np.eye(2)[[0, 1, 0]]
    assert ActionTree(2).fit([[1], [2], [3]], rewards).objective_ == pytest.approx(2 / 3)
    assert ActionTree(2, categorical=[0]).fit([[1], [2], [3]], rewards).objective_ == pytest.approx(1)
    sizes = ActionTree(2, ordered={0: ["S", "M", "L"]}).fit([["S"], ["M"], ["L"]], rewards)
    assert sizes.objective_ == pytest.approx(2 / 3)


def test_a_weight_counts_like_repeated_rows():
    random = np.random.default_rng(0)
    rewards, weights = random.normal(size=(12, 3)), random.integers(1, 9, 12)
    weighted = ActionTree(3).fit(ROWS, rewards, sample_weight=weights)
    repeated = ActionTree(3).fit(np.array(ROWS, dtype=object).repeat(weights, axis=0), rewards.repeat(weights, axis=0))
    assert weighted.objective_ == pytest.approx(repeated.objective_)
    assert weighted.score(ROWS, rewards, weights) == pytest.approx(repeated.objective_)


def test_it_clones_pickles_and_matches_columns_by_name():
    X = pd.DataFrame(COLUMNS)
    tree = ActionTree(5, constraints=[Monotone("age")]).fit(X, REWARDS)
    assert tree.feature_names_in_.tolist() == ["age", "plan"]
    assert pickle.loads(pickle.dumps(tree)).predict(X[["plan", "age"]]).tolist() == BEST
    assert clone(tree).get_params() == tree.get_params()
    with pytest.raises(NotFittedError):
        clone(tree).predict(X)
    assert not hasattr(tree.set_params(constraints=()).fit(ROWS, REWARDS), "feature_names_in_")


def test_a_grid_search_finds_the_planted_number_of_rules():
    search = GridSearchCV(ActionTree(), {"max_rules": [1, 2, 3]}, cv=2)
    assert search.fit(pd.DataFrame(ROWS * 2), np.tile(REWARDS, (2, 1))).best_params_ == {"max_rules": 3}


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({"max_rules": 0}, {}, "max_rules must be a whole number from 1"),
        ({"time_limit": np.nan}, {}, "time_limit"),
        ({"actions": [1, 1, 2]}, {}, "3 different actions"),
        ({"constraints": Monotone(0)}, {}, "must be a list"),
        ({"cuts": {"height": [1]}}, {}, "no column 'height'"),
        ({"cuts": {1: [1]}}, {}, "not a column of numbers"),
        ({"ordered": {1: ["a", "b"]}}, {}, "has the value 'c'"),
        ({}, {"X": np.arange(12)}, "rows by columns"),
        ({}, {"X": np.zeros((0, 2))}, "X is empty"),
        ({}, {"X": np.full((12, 1), np.inf)}, "infinite"),
        ({}, {"X": pd.DataFrame({"day": pd.date_range("2025", periods=12)})}, "other than numbers or text"),
        ({}, {"rewards": REWARDS[1:]}, "Give it 12 rows"),
        ({}, {"rewards": REWARDS * np.nan}, "blank or infinite"),
        ({}, {"sample_weight": -np.ones(12)}, "none negative"),
        ({}, {"X": [[f"id{row}"] for row in range(2001)], "rewards": np.ones((2001, 2))}, 'Coarsen or remove "x0"'),
    ],
)
def test_bad_input_is_refused_with_its_cure(parameters, arguments, message):
    with pytest.raises(InputError, match=message):
        ActionTree(**parameters).fit(**{"X": ROWS, "rewards": REWARDS} | arguments)


@pytest.mark.parametrize(
    ("X", "message"),
    [([[20]], "Give it 2"), ([["old", "a"]], "given text"), (pl.DataFrame({"age": [1]}), "no column 'plan'")],
)
def test_rows_unlike_the_training_rows_are_refused(X, message):
    with pytest.raises(InputError, match=message):
        ActionTree().fit(pl.DataFrame(COLUMNS), REWARDS).predict(X)
