from itertools import product

import numpy as np
import polars as pl
import pytest

import coat

X = pl.DataFrame({"age": [1, 2, 3] * 2, "plan": ["a"] * 3 + ["b"] * 3})
DOSES = np.array([20, 5, 10])  # Not in order.
COSTS = np.random.default_rng(9).random((6, 3))
ROW = np.arange(6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("constraint", "holds"),
    [
        (coat.Monotone("age"), lambda a: (np.diff(DOSES[a].reshape(2, 3)) >= 0).all()),
        (coat.Monotone("age", "falls"), lambda a: (np.diff(DOSES[a].reshape(2, 3)) <= 0).all()),
        (coat.Relation("plan", "a", "b", ratio=0.5, gap=6), lambda a: (DOSES[a[:3]] >= DOSES[a[3:]] / 2 + 6).all()),
        (coat.Allowed([5], {"age": coat.Range(below=2.5)}), lambda a: (DOSES[a[[0, 1, 3, 4]]] == 5).all()),
        (coat.Reserved([20, 10], {"plan": "b", "age": [1, 3]}), lambda a: (DOSES[a[[0, 1, 2, 4]]] == 5).all()),
        (coat.Limit(DOSES, max=8), lambda a: DOSES[a].mean() <= 8),
        (coat.Limit(COSTS, min=0.7, where={"plan": ["a"]}), lambda a: COSTS[ROW, a][:3].mean() >= 0.7),
        (coat.Limit(DOSES, max=10, per_rule=True), lambda a: DOSES[a].max() <= 10),
    ],
)
def test_the_best_assignment_that_obeys_a_constraint_is_found(constraint, holds, seed):
    rewards = np.random.default_rng(seed).random((6, 3))
    assignments = filter(holds, map(np.array, product(range(3), repeat=6)))
    tree = coat.ActionTree(actions=DOSES, constraints=[constraint]).fit(X, rewards)
    assert holds(tree.predict(X))
    assert tree.objective_ == pytest.approx(max(rewards[ROW, actions].mean() for actions in assignments))


@pytest.mark.parametrize(("kind", "lengths"), [(coat.NeverTogether, {1}), (coat.AlwaysTogether, {2})])
def test_columns_are_kept_apart_or_together(kind, lengths):
    tree = coat.ActionTree(constraints=[kind(["age", "plan"])]).fit(X, np.eye(3)[[0, 0, 0, 1, 1, 2]])
    assert {len(rule.conditions) for rule in tree.rules_} == lengths


def test_a_limit_reports_its_value_and_that_it_binds():
    budget = coat.Limit([0, 1], max=0.5, name="budget")
    tree = coat.ActionTree(constraints=[budget]).fit(X, np.column_stack([np.zeros(6), ROW + 1]))
    assert tree.predict(X).tolist() == [0, 0, 0, 1, 1, 1]
    assert tree.constraints_["budget"].value == pytest.approx(0.5)
    assert tree.constraints_["budget"].binds


def test_a_conflict_is_named():
    constraints = [coat.Allowed([0]), coat.Monotone("age"), coat.Limit([0, 1, 1], min=0.5, name="treated")]
    with pytest.raises(coat.InfeasibleError, match=r"Allowed\[0\] and treated cannot all be met"):
        coat.ActionTree(constraints=constraints).fit(X, COSTS)


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (coat.Monotone("plan"), r"Monotone\[0\]: .* has no order"),
        (coat.Monotone("age", "up"), '"rises" or "falls"'),
        (coat.Relation("plan", "a", "z"), "no value 'z'"),
        (coat.Relation("plan", "a", "b", gap=1), "actions that are numbers"),
        (coat.Allowed(["huge"]), "no action 'huge'"),
        (coat.Allowed(["low"], {"age": 2.5}), "same bin"),
        (coat.Allowed(["low"], {"plan": coat.Range(1)}), "List its values"),
        (coat.Limit([1, 2], max=1), "have shape"),
        (coat.Limit(DOSES), "a min, a max"),
        (coat.Limit(DOSES, max=9, where={"age": coat.Range(50)}), "No row is in its subset"),
        (coat.NeverTogether(["age"]), "at least two"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_cure(constraint, message):
    with pytest.raises(coat.InputError, match=message):
        coat.ActionTree(actions=["low", "mid", "high"], constraints=[constraint]).fit(X, COSTS)
