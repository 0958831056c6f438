"""Sharing a network's limits among its tables, by price decomposition (Dantzig and Wolfe, 1960).

Market m has tables t, each of which earns r[m, t] and uses u[m, t] of the limits. The master problem is

    max  sum r[m, t] x[m, t] - penalty * sum e
    s.t. sum u[m, t] x[m, t] - e <= room      (multipliers lambda)
         sum_t x[m, t] = 1,   x, e >= 0

Each market answers lambda with the table that maximises r - lambda . u under its own constraints, until none improves
the master. Then one whole table is chosen for each, so every quota can be met. The excess e is zero if it can be.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from coat_trainer.core.arrays import Floats

_PENALTY = 1e3  # times all earnings, for exceeding a limit by its own size
_ROUNDS, _GAP = 20, 1e-4  # More rounds, or a smaller relative gap, give more exact multipliers.
_NODES = 500  # of branch and bound. A limit on time would not give the same answer twice.
_ROUNDING = 1e-8  # times a limit's size


class Option(NamedTuple):
    """One way to price a market."""

    earnings: float
    use: Floats
    is_fixed: bool = False
    """Whether it is prices that exist already. Otherwise a table is trained to do at least as well."""

    def net(self, multipliers: Floats) -> float:
        return float(self.earnings - multipliers @ self.use)


class Allocation(NamedTuple):
    """The quotas, and what each entry of use is worth. An entry with an `excess` cannot be kept within its room."""

    quotas: dict[str, Floats]
    """For each market whose option is not fixed."""
    multipliers: Floats
    excess: Floats


def allocate(
    menus: Mapping[str, list[Option]], room: Floats, size: Floats, answer: Callable[[Floats], Mapping[str, Option]]
) -> Allocation:
    """Choose how much of `room`, which may be infinite, each market uses.

    Args:
        menus: At least one option for each market. Those that `answer` gives are added.
        room: The cap on each entry of the total use.
        size: A typical total of each entry.
        answer: The best option of each market that has a choice, at the given multipliers.
    """
    rows, names, multipliers = np.isfinite(room), list(menus), np.zeros(len(room))
    unit = sum(abs(menu[0].earnings) for menu in menus.values()) or 1.0
    caps, ones = room[rows] / size[rows], np.ones(len(names))
    for turn in range(_ROUNDS):
        options = [option for menu in menus.values() for option in menu]
        owner = np.repeat(np.arange(len(names)), [len(menu) for menu in menus.values()])
        use, count = np.array([each.use for each in options]), len(options)
        cost = np.array([*(-each.earnings / unit for each in options), *[_PENALTY] * len(caps)])
        capped = np.hstack([(use / size).T[rows], -np.eye(len(caps))])
        one_each = sparse.csr_array((np.ones(count), (owner, np.arange(count))), shape=(len(names), len(cost)))
        relaxed = linprog(cost, capped, caps, one_each, ones)
        multipliers[rows] = np.abs(relaxed.ineqlin.marginals) * unit / size[rows]
        gain = 0.0
        for market, option in answer(multipliers).items():
            best = max(each.net(multipliers) for each in menus[market])
            gain += max(option.net(multipliers) - best, 0.0)
            menus[market].append(option)
        if turn and gain <= _GAP * unit:
            break

    excess = np.zeros(len(room))
    excess[rows] = np.where(relaxed.x[count:] > _ROUNDING, relaxed.x[count:], 0) * size[rows]
    whole = milp(
        cost,
        constraints=[LinearConstraint(capped, ub=caps), LinearConstraint(one_each, ones, ones)],
        integrality=np.arange(len(cost)) < count,
        bounds=Bounds(0, np.inf),
        options={"node_limit": _NODES},
    )
    chosen = np.flatnonzero(whole.x[:count] > 0.5)
    slack = np.where(rows, room + excess - use[chosen].sum(axis=0), 0)
    free = np.flatnonzero([not options[each].is_fixed for each in chosen])
    # Whole tables leave a little of a limit over. It goes to those that would have used more, could tables be mixed.
    wanted = ((one_each[:, :count] @ (relaxed.x[:count, None] * use) - use[chosen]) * np.sign(slack))[free].clip(0)
    claims = wanted * ((multipliers > 0) | (slack < 0)) + _ROUNDING * (np.abs(use[chosen][free]) + _ROUNDING * size)
    quotas = np.where(rows, use[chosen][free] + slack * claims / claims.sum(axis=0), np.inf)
    return Allocation({names[market]: quota for market, quota in zip(free, quotas, strict=True)}, multipliers, excess)
