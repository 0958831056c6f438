"""Sharing a network's limits among its tables, by price decomposition (Dantzig and Wolfe, 1960).

Market m has tables t, each of which earns r[m, t] and uses u[m, t] of the limits. The master problem is

    max  sum r[m, t] x[m, t] - penalty * sum e
    s.t. sum u[m, t] x[m, t] - e <= room      (multipliers lambda)
         sum_t x[m, t] = 1,   x, e >= 0

Each market answers lambda with the table that maximises r - lambda . u under its own constraints, until none improves
the master. Then one whole table is chosen for each, so every quota can be met. The excess e is zero if it can be.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import highspy
import numpy as np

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
    """Each market's share of the limits. Every array has an entry for each end of each limit, as `Tally.use` has."""

    quotas: dict[str, Floats]
    """For each market whose option is not fixed."""
    multipliers: Floats
    """The shadow prices."""
    excess: Floats
    """By how much a limit is exceeded at best. It is zero where the limit can be met."""


def allocate(
    menus: Mapping[str, Sequence[Option]], room: Floats, size: Floats, answer: Callable[[Floats], Mapping[str, Option]]
) -> Allocation:
    """Choose how much of `room`, which may be infinite, each market uses.

    Args:
        menus: At least one option for each market.
        room: The cap on each entry of the total use.
        size: A typical total of each entry.
        answer: The best option of each market that has a choice, at the given multipliers.
    """
    rows, names, multipliers = np.flatnonzero(np.isfinite(room)), list(menus), np.zeros(len(room))
    unit = sum(abs(menu[0].earnings) for menu in menus.values()) or 1.0
    master, columns = _master(room[rows] / size[rows], len(names)), list[tuple[int, Option]]()
    new = [(market, option) for market, menu in enumerate(menus.values()) for option in menu]
    for _ in range(_ROUNDS):
        for market, option in new:
            entries = np.array([*range(len(rows)), len(rows) + market], dtype=np.int32)
            master.addCol(
                -option.earnings / unit, 0, np.inf, len(entries), entries, np.append((option.use / size)[rows], 1)
            )
        columns += new
        master.run()
        multipliers[rows] = np.abs(master.getSolution().row_dual[: len(rows)]) * unit / size[rows]
        best = np.full(len(names), -np.inf)
        for market, option in columns:
            best[market] = max(best[market], option.net(multipliers))
        new = [(names.index(name), option) for name, option in answer(multipliers).items()]
        if sum(max(option.net(multipliers) - best[market], 0) for market, option in new) <= _GAP * unit:
            break

    owner, use = np.array([market for market, _ in columns]), np.array([option.use for _, option in columns])
    over, mix = np.split(np.array(master.getSolution().col_value), [len(rows)])
    excess, mixed = np.zeros(len(room)), np.zeros((len(names), len(room)))
    excess[rows] = np.where(over > _ROUNDING, over, 0) * size[rows]
    np.add.at(mixed, owner, mix[:, None] * use)
    for column in range(len(columns)):
        master.changeColIntegrality(len(rows) + column, highspy.HighsVarType.kInteger)
    master.run()
    in_order = np.lexsort((np.array(master.getSolution().col_value[len(rows) :]), owner))
    chosen = in_order[np.cumsum(np.bincount(owner)) - 1]
    slack = np.where(np.isfinite(room), room + excess - use[chosen].sum(axis=0), 0)
    free = np.flatnonzero([not columns[each][1].is_fixed for each in chosen])
    # Whole tables leave a little of a limit over. It goes to those that would have used more, could tables be mixed.
    wanted = ((mixed - use[chosen]) * np.sign(slack))[free].clip(0)
    claims = wanted * ((multipliers > 0) | (slack < 0)) + _ROUNDING * (np.abs(use[chosen][free]) + _ROUNDING * size)
    quotas = np.where(np.isfinite(room), use[chosen][free] + slack * claims / claims.sum(axis=0), np.inf)
    return Allocation({names[market]: quota for market, quota in zip(free, quotas, strict=True)}, multipliers, excess)


def _master(caps: Floats, markets: int) -> highspy.Highs:
    """The master problem before any option: a row and a column of excess for each cap, then a row for each market."""
    highspy.Highs.resetGlobalScheduler(True)  # Another caller may have started it with more threads.
    master = highspy.Highs()
    for option, value in {"output_flag": False, "threads": 1, "mip_max_nodes": _NODES}.items():
        master.setOptionValue(option, value)
    for low, high in (*((-np.inf, cap) for cap in caps), *[(1, 1)] * markets):
        master.addRow(low, high, 0, np.empty(0, dtype=np.int32), np.empty(0))
    for row in range(len(caps)):
        master.addCol(_PENALTY, 0, np.inf, 1, np.array([row], dtype=np.int32), np.array([-1.0]))
    return master
