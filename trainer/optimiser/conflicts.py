"""Why there is no table."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from policy_store.errors import CoatError
from trainer.errors import InfeasibleError, OutOfTimeError
from trainer.optimiser.deadline import Deadline
from trainer.optimiser.problem import Problem
from trainer.optimiser.search import Search

_MANY_RULES = 500


def explain(problem: Problem, search: Search, deadline: Deadline) -> CoatError:
    """The error for a search that ended without a table."""
    if search.record.impossible:
        names = conflict(problem, deadline)
        clash = "cannot be met" if len(names) == 1 else "cannot all be met"
        return InfeasibleError(f"No rule table is possible: {_listed(names)} {clash}. Loosen or remove one.")
    if deadline.was_hit:
        return OutOfTimeError(
            "Time ran out before a rule table that obeys the constraints was found; one may exist. Raise time_limit."
        )
    priced = {row.constraint for row, price in zip(problem.rows, search.priced.row_prices, strict=True) if price > 0}
    suspects = [each for each in problem.constraints if each in priced | search.charged_links] or problem.constraints
    return InfeasibleError(
        "No rule table was found, though none is proven impossible. "
        f"The hardest to meet were {_listed([*(each.name for each in suspects), 'max_rules'])}. Loosen one."
    )


def conflict(problem: Problem, deadline: Deadline) -> list[str]:
    """Requirements that are proven to leave no table. Each is dropped in turn, and stays out if the proof stands."""
    loosenings: list[tuple[str, Callable[[Problem], Problem]]] = [
        *((constraint.name, partial(Problem.without, constraint=constraint)) for constraint in problem.constraints),
        ("group_categories", partial(replace, group_categories=True)),
        ("max_conditions", partial(replace, max_conditions=len(problem.cells.axes))),
        ("max_rules", partial(replace, max_rules=max(problem.max_rules, min(problem.cells.grid_size, _MANY_RULES)))),
    ]
    needed = []
    for name, loosen in loosenings:
        looser = loosen(problem)
        if _settings(looser) == _settings(problem):
            continue
        if not deadline.passed and Search(looser, deadline, any_table=True).run().impossible:
            problem = looser
        else:
            needed.append(name)
    return needed


def _settings(problem: Problem) -> tuple[int, ...]:
    longest = min(problem.max_conditions, len(problem.cells.axes))
    return len(problem.constraints), problem.group_categories, longest, problem.max_rules


def _listed(names: list[str]) -> str:
    return " and ".join([", ".join(names[:-1]), names[-1]] if len(names) > 1 else names)
