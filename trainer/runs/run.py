"""A run in memory."""

from collections.abc import Iterable
from dataclasses import dataclass

from policy_store.errors import InputError
from policy_store.policy import Policy
from policy_store.values import value_key
from trainer.runs.summary import Summary


@dataclass(frozen=True)
class Run:
    policies: tuple[Policy, ...]
    """One for each trained market, then the catch-all if there is one."""
    summary: Summary
    market_column: str | None = None


def policies_by_market(policies: Run | Iterable[Policy]) -> dict[str, Policy]:
    """By the `value_key` of each one's market."""
    given = policies.policies if isinstance(policies, Run) else tuple(policies)
    by_market = {value_key(policy.market): policy for policy in given}
    if len(by_market) < len(given):
        twice = next(policy for policy in given if by_market[value_key(policy.market)] is not policy)
        raise InputError(f"{twice.market} has several policies. Give one for each market, or choose with --product.")
    return by_market
