"""How a finished table stands against each constraint."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from policy_store.evidence import ConstraintEvidence
from trainer.optimiser.cells import Table
from trainer.optimiser.check import check
from trainer.optimiser.constraints import Limit, MinCount
from trainer.optimiser.search import Search
from trainer.optimiser.sketch import sketch


def report(search: Search, table: Table) -> Iterator[ConstraintEvidence]:
    """A constraint binds if the table sits on it or pays a price for it.

    The kinds that have neither a margin nor a price bind if a good tree made without constraints breaks them.
    """
    problem = search.record.problem
    findings = free_findings = check(problem, table)
    if not all(isinstance(constraint, MinCount) for constraint in problem.constraints):
        free_findings = check(problem, sketch(replace(problem, constraints=()), [problem.max_rules])[0])
    for constraint, finding, free in zip([None, None, *problem.constraints], findings, free_findings, strict=True):
        shadow_price = None
        if isinstance(constraint, Limit) and not constraint.per_rule:
            shadow_price = _shadow_price(search, constraint)
            binds = finding.tight or shadow_price > 0
        elif constraint is None or isinstance(constraint, MinCount):
            binds = finding.tight
        else:
            binds = constraint in search.charged_links or not free.holds
        low, high = (float(end) if math.isfinite(end) else None for end in (finding.low, finding.high))
        yield ConstraintEvidence(
            name=finding.name, value=float(finding.value), low=low, high=high, binds=binds, shadow_price=shadow_price
        )


def _shadow_price(search: Search, limit: Limit) -> float:
    problem = search.record.problem
    ends = [price for row, price in zip(problem.rows, search.row_prices, strict=True) if row.constraint is limit]
    price = float(abs(ends[0] - sum(ends[1:])))  # Prices on both ends of a band cancel.
    reach = np.ptp(limit.amounts, axis=1).sum() / limit.weights.sum()
    return price if price * reach > 1e-4 * problem.cells.reward_range else 0.0
