"""A trained run, in words."""

from pathlib import Path

from coat.terminal.policies import policy_with_evidence
from policy_store.policy import Policy
from policy_store.words import money_in_words
from trainer.runs.folder import REPORT
from trainer.runs.run import Run


def run_in_words(run: Run, folder: Path) -> str:
    paragraphs = ["\n  ".join([_heading(policy), *policy_with_evidence(policy)]) for policy in run.policies]
    untrained = [market for market in run.summary.markets if market.status != "trained"]
    paragraphs += [f"{market.market}: {market.status}. {market.reason}" for market in untrained]
    total = len(run.summary.markets)
    where = f"The run is in {folder}. To read it in a browser, open {folder / REPORT}."
    return "\n\n".join([*paragraphs, f"Markets trained: {total - len(untrained)} of {total}. {where}"])


def _heading(policy: Policy) -> str:
    if policy.evidence is None:
        return f"{policy.market} (any market without a policy of its own)"
    revenue = money_in_words(policy.evidence.objective, policy.currency)
    return f"{policy.market} ({policy.evidence.rows:,} offers; predicted revenue {revenue} a booking)"
