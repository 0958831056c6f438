"""From a rule table to a run: read it, refuse what is unsound, and hold it to the config and the log."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from policy_store.policy import CATCH_ALL_MARKET, Policy
from policy_store.values import value_key
from trainer.config.config import ONLY_MARKET, Config
from trainer.config.file import FileSettings
from trainer.offers.peers import choose_peers
from trainer.offers.splitting import split_log
from trainer.rule_tables.constraints import check_constraints
from trainer.rule_tables.coverage import check_coverage
from trainer.rule_tables.draft import Draft, draft_market
from trainer.rule_tables.problems import Problems
from trainer.rule_tables.reading import Row, read_markets
from trainer.runs.provenance import provenance
from trainer.runs.run import Run
from trainer.runs.summary import MarketSummary, Summary, summarise

_IMPORTED = "These rules were imported, not trained. To estimate what they earn, run coat evaluate."


def import_table(
    table: Path,
    config: Config,
    data: str | Path | None = None,
    *,
    file: FileSettings | None = None,
    skip_bad_rows: bool = False,
) -> Run:
    """`file` says how to read the table; the config's own `[file]` describes the offer log `data`."""
    problems = Problems(str(table))
    markets, notes = read_markets(table, file or FileSettings(), problems, needs_market=bool(config.columns.market))
    sound = [each for rows in markets if (each := _sound_market(rows, config, problems))]
    problems.refuse()
    # As in training, the constraints are for the markets of the log, and the catch-all is none of them.
    named = [(draft, policy) for draft, policy in sound if policy.market != CATCH_ALL_MARKET]
    for draft, _ in named:
        check_constraints(draft, problems)
    problems.refuse()
    if data is None:
        summaries = [_summary(draft, policy, 0, _unchecked(draft, "without --data")) for draft, policy in named]
    else:
        summaries, log_notes = _against_log(named, config, data, problems, skip_bad_rows)
        notes += log_notes
    problems.refuse()
    summary = Summary(markets=tuple(summaries), warnings=(_IMPORTED, *notes))
    return Run(tuple(policy for _, policy in sound), summary, config.columns.market)


def _sound_market(rows: Sequence[Row], config: Config, problems: Problems) -> tuple[Draft, Policy] | None:
    market, before = rows[0].own["market"], len(problems.found)
    if not config.columns.market and value_key(market) not in (ONLY_MARKET, CATCH_ALL_MARKET):
        problem = f'the config has no columns.market, so its one market is "{ONLY_MARKET}"'
        problems.add([rows[0].number], f'{problem}; add the key, or write that for "{market}"')
        return None
    try:
        if draft := draft_market(rows, config.for_market(market), problems):
            check_coverage(draft, problems)
        return (draft, _policy(draft)) if draft and len(problems.found) == before else None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(part for part in first["loc"] if isinstance(part, str)) or "size"
        problems.add([row.number for row in rows], f"a policy cannot hold this ({place}: {first['msg']}); correct it")
        return None


def _policy(draft: Draft) -> Policy:
    config = draft.config
    return Policy(
        product=config.product,
        market=draft.market,
        currency=config.currency,
        features=tuple(draft.features.values()),
        rules=tuple(draft.rules.values()),
        default_markup=draft.default_markup,
        unseen=draft.unseen,
        provenance=provenance(config),
    )


def _against_log(
    named: Sequence[tuple[Draft, Policy]], config: Config, data: str | Path, problems: Problems, skip_bad_rows: bool
) -> tuple[list[MarketSummary], tuple[str, ...]]:
    # Imported here so that a table checked without a log does not wait for the models to load.
    from trainer.rule_tables.limits import check_limits

    summaries = []
    with split_log(data, config, skip_bad_rows=skip_bad_rows) as log:
        peers = choose_peers(log.partitions, {each.market: config.for_market(each.market) for each in log.partitions})
        partitions = {value_key(each.market): each for each in log.partitions}
        for draft, policy in named:
            if partition := partitions.get(value_key(draft.market)):
                warnings = check_limits(draft, policy, partition.read(), peers.get(partition.market, ()), problems)
            else:
                warnings = _unchecked(draft, "as the log has no offers in this market")
            summaries.append(_summary(draft, policy, partition.rows if partition else 0, warnings))
    return summaries, log.notes


def _unchecked(draft: Draft, why: str) -> list[str]:
    names = ["rules.min_bookings"] if draft.config.rules.min_bookings else []
    names += [f"limits[{number}] ({limit.metric})" for number, limit in enumerate(draft.config.limits, 1)]
    return [f"Not checked, {why}: {', '.join(names)}."] if names else []


def _summary(draft: Draft, policy: Policy, offers: int, warnings: Sequence[str]) -> MarketSummary:
    # Only a warning: the grid is what training searches, and refining leaves it too.
    if (grid := draft.config.prices.grid) and (off := sorted({rule.markup for rule in policy.rules} - set(grid))):
        warnings = [*warnings, f"Not on prices.grid: {', '.join(map(str, off))}."]
    return summarise(policy, status="imported", rows=offers, warnings=warnings, seconds=0)
