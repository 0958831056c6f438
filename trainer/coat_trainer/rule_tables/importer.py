"""Imports a rule table as a run, after checking its coverage and its constraints."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
from babel.numbers import is_currency
from pydantic import ValidationError

from coat_store.policy.ladder import Rung, breaches
from coat_store.policy.policy import CATCH_ALL_MARKET, Policy
from coat_store.text.money import currency_decimals
from coat_store.text.values import value_key
from coat_trainer.config.config import ONLY_MARKET, Config
from coat_trainer.config.file import FileSettings
from coat_trainer.network.limits import Limits, Tally, findings, total
from coat_trainer.offers.network import find_networks
from coat_trainer.offers.partitions.market_split import split_log
from coat_trainer.offers.partitions.partition import Partition, logged_offers
from coat_trainer.rule_tables.draft import Draft, check_coverage, draft_market
from coat_trainer.rule_tables.reader import Problems, Row, read_markets
from coat_trainer.runs.folder import Run
from coat_trainer.runs.provenance import provenance
from coat_trainer.runs.summary import MarketSummary, Summary, summarise
from coat_trainer.verification import is_default_table, needing_log, violations_without_log

_IMPORTED = "These rules were imported, not trained. To estimate what they earn, run coat evaluate."

_Table = tuple[Draft, Policy]
"""One product's table in one market, as its rows give it and as a policy."""


def import_table(
    table: Path,
    config: Config,
    data: str | Path | None = None,
    *,
    file: FileSettings | None = None,
    skip_bad_rows: bool = False,
) -> Run:
    """Read and check a rule table.

    Args:
        table: The table, in CSV, xlsx or JSON.
        config: The features and constraints that it must obey.
        data: An offer log, read as the config's `[file]` says. Without one, constraints that count bookings are
            reported as not checked.
        file: How to read the table.
        skip_bad_rows: Whether to leave out the log's unreadable rows, where otherwise they are an error.

    Returns:
        A run with one policy for each product and market in the table.

    Raises:
        InputError: The table is unreadable, overlaps, leaves holes or violates a constraint. It lists the rows.
    """
    problems = Problems(str(table))
    markets, notes = read_markets(table, file or FileSettings(), config, problems)
    config = _with_currencies(config, markets)
    names = {
        value_key(rows[0].own["product"]): rows[0].own["product"] for rows in reversed(markets)
    } | config.named_products()
    valid = [
        each
        for rows in markets
        if (each := _valid_market(rows, config, names[value_key(rows[0].own["product"])], problems))
    ]
    problems.raise_if_any()
    config.check_ladder_names([policy.product for _, policy in valid])
    notes += _check_ladder(valid, problems)
    checked = [(draft, policy) for draft, policy in valid if not is_default_table(policy, draft.config)]
    for draft, policy in checked:
        for rules, message in violations_without_log(policy, draft.config):
            problems.add(draft.rows_of(rules), message)
    problems.raise_if_any()
    if data is None:
        summaries = [_summary(draft, policy, 0, _unchecked(draft, "without --data")) for draft, policy in checked]
    else:
        summaries, log_notes = _against_log(checked, config, data, problems, skip_bad_rows)
        notes += log_notes
    problems.raise_if_any()
    summary = Summary(markets=tuple(summaries), warnings=(_IMPORTED, *notes), imported_at=datetime.now(UTC))
    return Run(tuple(policy for _, policy in valid), summary, config.columns.market, config.columns.product)


def _with_currencies(config: Config, markets: Sequence[Sequence[Row]]) -> Config:
    """The config with the currency that each market's rows state, if it leaves currencies to a column of the log."""
    if not config.columns.currency:
        return config
    stated = {row.own["market"]: row.own["currency"].upper() for rows in markets for row in rows if row.own["currency"]}
    return config.completed({market: code for market, code in stated.items() if is_currency(code)}, {})


def _valid_market(rows: Sequence[Row], config: Config, product: str, problems: Problems) -> _Table | None:
    """One market's draft and policy if its rows are valid and partition the bookings; else adds problems."""
    market, before = rows[0].own["market"], len(problems.found)
    if not config.columns.market and value_key(market) not in (ONLY_MARKET, CATCH_ALL_MARKET):
        problem = f'the config has no columns.market, so its one market is "{ONLY_MARKET}"'
        problems.add([rows[0].number], f'{problem}; add the key, or write that for "{market}"')
        return None
    try:
        if draft := draft_market(rows, config.for_product(product).for_market(market), problems):
            check_coverage(draft, problems)
        return (draft, _policy(draft)) if draft and len(problems.found) == before else None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(part for part in first["loc"] if isinstance(part, str)) or "size"
        problems.add([row.number for row in rows], f"a policy cannot hold this ({place}: {first['msg']}); correct it")
        return None


def _check_ladder(valid: Sequence[_Table], problems: Problems) -> list[str]:
    """Add each breach of the ladder to `problems`. Returns a note for each of its products that the table lacks."""
    tables = {(value_key(policy.product), value_key(policy.market)): (draft, policy) for draft, policy in valid}
    pairs: dict[object, tuple[str, Rung, _Table, _Table]] = {}
    lacking = {}
    for draft, policy in valid:
        for name, rung in draft.config.rungs().items():
            other = rung.other(policy.product)
            if found := tables.get((value_key(other), value_key(policy.market))) or tables.get(
                (value_key(other), CATCH_ALL_MARKET)
            ):
                pair = rung.in_order(policy.product, (draft, policy), found)
                pairs[rung, *(min(each.rules) for each, _ in pair)] = name, rung, *pair
            else:
                lacking[other] = (
                    f'The table has no "{other}" for {policy.market}, so the ladder is checked at promotion.'
                )
    for name, rung, (lower, low), (upper, high) in pairs.values():
        for breach in breaches(rung, low, high):
            problems.add(
                [lower.row_of(breach.lower), upper.row_of(breach.upper)], f"{breach.words}; change one, or {name}"
            )
    return list(lacking.values())


def _policy(draft: Draft) -> Policy:
    config = draft.config
    return Policy(
        product=config.product,
        market=draft.market,
        currency=config.currency,
        decimals=currency_decimals(config.currency),
        features=tuple(draft.features.values()),
        derived=config.derivations(),
        rules=tuple(draft.rules.values()),
        default_markup=draft.default_markup,
        unseen=draft.unseen,
        provenance=provenance(config),
    )


def _against_log(
    checked: Sequence[_Table], config: Config, data: str | Path, problems: Problems, skip_bad_rows: bool
) -> tuple[list[MarketSummary], list[str]]:
    """Check each table on the offers that it would price. Returns their summaries, and the log reader's notes."""
    summaries: list[MarketSummary] = []
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        notes = list(log.notes)
        for product in dict.fromkeys(policy.product if config.columns.product else "" for _, policy in checked):
            tables = [(draft, policy) for draft, policy in checked if product in ("", policy.product)]
            partitions = [each for each in log.partitions if value_key(each.product) == value_key(product)]
            found, unchecked = _against_offers(tables, partitions, log.config.for_product(product), problems)
            summaries, notes = [*summaries, *found], [*notes, *unchecked]
    return summaries, notes


def _against_offers(
    checked: Sequence[_Table], log: Sequence[Partition], config: Config, problems: Problems
) -> tuple[list[MarketSummary], list[str]]:
    """The same for one product. The catch-all's offers are those of the markets in its currency that have no table."""
    # Imported here so that a table checked without a log does not wait for the models to load.
    from coat_trainer.rule_tables.log_checks import check_on_log, lending

    summaries, tallies = [], dict[tuple[str, str], list[tuple[Draft, Tally]]]()
    logged = {each.market: config.for_market(each.market) for each in log}
    networks = [(network, lending(network)) for network in find_networks(log, config)]
    lenders = {market: lender for network, lender in networks for market in network.configs}
    partitions = {value_key(each.market): [each] for each in log}
    named = {value_key(draft.market) for draft, _ in checked}
    others = [each for each in log if value_key(each.market) not in named]
    for draft, policy in checked:
        if draft.market == CATCH_ALL_MARKET:
            priced = [each for each in others if logged[each.market].currency == policy.currency]
        else:
            priced = partitions.get(value_key(draft.market), [])
        if not priced:
            warnings = _unchecked(draft, "as the log has no offers in this market")
        elif mismatch := _mismatch(draft, logged[priced[0].market]):
            problems.add([min(draft.rules)], mismatch)
            continue
        else:
            rows = pl.concat([each.read() for each in priced], how="diagonal_relaxed")
            limits = config.network_limits(policy.currency)
            warnings, tally = check_on_log(draft, policy, rows, lenders[priced[0].market], limits, problems)
            if tally:
                tallies.setdefault((value_key(policy.product), policy.currency), []).append((draft, tally))
        summaries.append(_summary(draft, policy, sum(logged_offers(each).offers for each in priced), warnings))
    return summaries, [
        note
        for (_, currency), each in tallies.items()
        for note in _check_together(each, config.network_limits(currency), problems)
    ]


def _check_together(tallies: Sequence[tuple[Draft, Tally]], limits: Limits, problems: Problems) -> Iterator[str]:
    """Add each limit that a network's tables break together to `problems`. Yields notes of those not checked."""
    together = total(tally for _, tally in tallies)
    for found, bookings in zip(findings(limits, together), together.bookings, strict=True):
        if not bookings:
            yield f"Not checked: {found.name}, as no logged booking is in its subset."
        elif not found.holds:
            rows = (row for draft, _ in tallies for row in draft.rules)
            problems.add(rows, f"{limits[found.name].breach(found)}; {limits[found.name].cure}")


def _mismatch(draft: Draft, logged: Config) -> str | None:
    """How the table's currency or a tested feature's unit differs from the log's, or None if neither does."""
    if logged.currency != draft.config.currency:
        return f"{draft.market} is in {draft.config.currency}, but in {logged.currency} in the log; make them agree"
    for name in sorted({name for rule in draft.rules.values() for name in rule.when}):
        here, there = (f"a {each[name].unit or 'plain number'}" for each in (draft.features, logged.features))
        if here != there:
            return f'"{name}" is {here}, but {there} in the log; write it alike, or give it a unit in [features]'
    return None


def _unchecked(draft: Draft, why: str) -> list[str]:
    """A warning that names the constraints that need a log, if there are any."""
    names = needing_log(draft.config)
    return [f"Not checked, {why}: {', '.join(names)}."] if names else []


def _unit_warnings(draft: Draft) -> list[str]:
    """A warning for each feature that only the table says is a duration, since quotes might send it in minutes."""
    return [
        f'"{name}" is read as a duration, so a plain number in a quote is hours. To confirm, give it unit = "duration".'
        for name, feature in draft.features.items()
        if feature.unit == "duration" and not draft.config.features[name].unit
    ]


def _summary(draft: Draft, policy: Policy, offers: int, warnings: Sequence[str]) -> MarketSummary:
    """The market's summary, with a warning of any markups that are off the config's grid or lack its endings."""
    # Only a warning: the grid is what training searches, and a refined grid departs from it too.
    if (grid := draft.config.prices.grid) and (off := sorted({rule.markup for rule in policy.rules} - set(grid))):
        warnings = [*warnings, f"Not on prices.grid: {', '.join(map(str, off))}."]
    markups = {policy.default_markup, *(rule.markup for rule in policy.rules)}
    if odd := sorted(markup for markup in markups if not draft.config.prices.has_ending(markup)):
        warnings = [*warnings, f"Without any of prices.endings: {', '.join(map(str, odd))}."]
    warnings = [*warnings, *_unit_warnings(draft)]
    return summarise(policy, status="imported", rows=offers, warnings=warnings, seconds=0)
