"""The report of a run: every market at a glance, and a page for each policy, in one file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from policy_store.policy import Policy
from service.pages.fleet import FleetRow, money_gain
from service.pages.market import market_view
from service.pages.rendering import render


def report_page(rows: Sequence[FleetRow], policies: Mapping[str, Policy], warnings: Sequence[str]) -> str:
    """`policies` are keyed by the links of their rows, which are fragments such as `#market-1`."""
    views = ((link, market_view(policy)) for link, policy in policies.items())
    products = sorted({policy.product for policy in policies.values()})
    imported = any(row.status == "imported" for row in rows)
    rows = [replace(row, gain=money_gain(policies[row.link])) if row.link else row for row in rows]
    return render("report.html", rows=rows, views=views, products=products, imported=imported, run_warnings=warnings)
