"""`Run`, the in-memory result of training, and the lookup of policies by market."""

from collections.abc import Iterable
from dataclasses import dataclass

from coat_store.errors import InputError
from coat_store.policy.policy import Policy
from coat_store.text.values import value_key
from coat_trainer.runs.summary import Summary


@dataclass(frozen=True)
class Run:
    """The policies and summary of one training or import, as `coat.train` and `coat.read_run` return them.

    Attributes:
        policies: One for each trained or imported market, then the catch-all policy if there is one.
        summary: The contents of `summary.json`. Its `markets` give each market's status, uplift, recommendation and
            warnings, including the markets that got no policy.
        market_column: The column that names a booking's market, or None if the config has none.
    """

    policies: tuple[Policy, ...]
    summary: Summary
    market_column: str | None = None


def policies_by_market(policies: Run | Iterable[Policy]) -> dict[str, Policy]:
    """Index policies by the `value_key` of their market, or raise `InputError` if a market has several."""
    given = policies.policies if isinstance(policies, Run) else tuple(policies)
    by_market = {value_key(policy.market): policy for policy in given}
    if len(by_market) < len(given):
        duplicate = next(policy for policy in given if by_market[value_key(policy.market)] is not policy)
        raise InputError(
            f"{duplicate.market} has several policies. Give one for each market, or choose with --product."
        )
    return by_market
