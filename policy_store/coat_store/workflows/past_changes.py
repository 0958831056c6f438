"""`PastChanges`: what the audit says against putting a version on sale unasked."""

import json
from datetime import datetime
from functools import cached_property, partial
from itertools import groupby
from typing import Literal

from sqlalchemy import func, select

from coat_store.experiments.design import LIVE_ARM
from coat_store.experiments.schema import ExperimentRow, PeriodRow, period_arms
from coat_store.experiments.version_tables import VersionTables
from coat_store.versions.queries import MOVE_ACTIONS
from coat_store.versions.schema import AuditRow, MarketRow, VersionRow

Ending = Literal["withdrawn", "stopped", "replaced"]
"""How a version went off sale.

`withdrawn`: by a rollback, a retirement, the promotion of an older version, or the loss guard.
`stopped`: an admin ended its trial. `replaced`: a later version took its place.
"""

_EXPERIMENT_ACTIONS = "start_experiment", "change_experiment", "stop_experiment"


class PastChanges:
    """One market's audit, as it stands when this is made."""

    def __init__(self, tables: VersionTables, market: MarketRow) -> None:
        self._session = session = tables.session
        self._tables = tables
        self._market = market
        self._same_prices = partial(tables.same_prices, market)
        self._entries = session.scalars(select(AuditRow).filter_by(market_id=market.id).order_by(AuditRow.id)).all()
        self._moves = [entry for entry in self._entries if entry.action in MOVE_ACTIONS]
        self._publications = {(entry.at, entry.version) for entry in self._entries if entry.action == "publish"}

    @property
    def was_ever_live(self) -> bool:
        return bool(self._moves)

    def moved_since(self, time: datetime) -> bool:
        """Whether the live version has changed since then."""
        return any(move.at >= time for move in self._moves[-1:])

    def is_superseded(self, version: int, rival: str | None) -> bool:
        """Whether the live table that a version was meant to replace is gone.

        It is if the market has gone back, to a winner or to this version or a later one since the version was
        published, or if `rival`, the hash of the table that it beat, has been replaced.
        """
        moves = (entry for entry in self._since_publication(version) if entry.action in MOVE_ACTIONS)
        moved_on = any(self._goes_back(move) or move.cites_win or (move.version or 0) >= version for move in moves)
        return moved_on or self._was_replaced(rival)

    def is_overtaken(self, version: int) -> bool:
        """Whether the market has gone back, or a later version has been released, since this one was published."""
        return any(
            (entry.action in MOVE_ACTIONS and self._goes_back(entry))
            or (entry.action in {"promote", *_EXPERIMENT_ACTIONS} and (entry.version or 0) > version)
            for entry in self._since_publication(version)
        )

    def was_adjusted(self, version: int) -> bool:
        """Whether the experiment has changed since a version was published, other than by a release."""
        return any(each.action in _EXPERIMENT_ACTIONS and not each.version for each in self._since_publication(version))

    def was_beaten(self, version: int) -> bool:
        """Whether the live version is live because it beat this one in an experiment."""
        return any(move.cites_win and move.previous_version == version for move in self._moves[-1:])

    def ended(self, version: int, ending: Ending, *, same_data: bool = False) -> bool:
        """Whether a version's prices went off sale in that way, under its own number or another, and are still off.

        With `same_data`, another counts only if it was trained on the same offers, or both were imported.
        """
        others = {each for each, how in self._endings.items() if how == ending}
        if others and same_data:
            data_hash = self._tables.table(self._market, version).data_hash
            # Matched as text, so that a year of versions is not parsed at each release.
            alike = VersionRow.document.contains(f'"data_hash":{json.dumps(data_hash)}', autoescape=True)
            others &= set(
                self._session.scalars(select(VersionRow.version).filter_by(market_id=self._market.id).where(alike))
            )
        has_ended = any(self._same_prices(each, version) for each in others)
        return has_ended and not self._tables.is_on_sale(self._market, version)

    @cached_property
    def _endings(self) -> dict[int, Ending]:
        """The versions that have been on sale, live or as an arm, and how each went off it."""
        trials = (
            select(func.max(PeriodRow.ended_at), period_arms.c.version)
            .select_from(ExperimentRow)
            .join(PeriodRow)
            .join(period_arms, period_arms.c.period == PeriodRow.id)
            .where(
                ExperimentRow.market_id == self._market.id, period_arms.c.scale.is_(None), period_arms.c.arm != LIVE_ARM
            )
            .group_by(period_arms.c.version)
            .having(func.count(PeriodRow.ended_at) == func.count())  # Not one that is still being tried.
        )
        tried_until = dict(self._session.execute(trials).all())
        endings: dict[int, Ending] = {}
        for at, together in groupby(self._entries, lambda entry: entry.at):
            entries = list(together)
            if (tried := tried_until.get(at)) and endings.get(tried) != "withdrawn":
                endings[tried] = _trial_ending(tried, entries)
            for move in (entry for entry in entries if entry.action in MOVE_ACTIONS):
                if move.previous_version:
                    endings[move.previous_version] = "withdrawn" if self._goes_back(move) else "replaced"
                if move.version:
                    endings.pop(move.version, None)
        return endings

    def _goes_back(self, move: AuditRow) -> bool:
        """Whether a move is a rollback, a retirement, or to an older version that has neither won nor come anew."""
        if move.action != "promote":
            return True
        is_older = (move.version or 0) < (move.previous_version or 0)
        return is_older and not move.cites_win and (move.at, move.version) not in self._publications

    def _since_publication(self, version: int) -> list[AuditRow]:
        """There are none for a version that is only being previewed."""
        first = next((each.id for each in self._entries if (each.action, each.version) == ("publish", version)), None)
        return [entry for entry in self._entries if first and entry.id > first]

    def _was_replaced(self, content_hash: str | None) -> bool:
        """Whether the policy with this hash has priced the market, and other prices do now."""
        session, market, live = self._session, self._market, self._market.live_version
        rival = session.scalar(select(VersionRow).filter_by(content_hash=content_hash)) if content_hash else None
        if rival and rival.market_id != market.id:
            catch_all = PastChanges(self._tables, session.get_one(MarketRow, rival.market_id))
            return live is not None or catch_all._was_replaced(content_hash)
        version = rival.version if rival else None
        if version is None or live is None or version == live or all(move.version != version for move in self._moves):
            return False
        whole = all(self._tables.table_if_whole(market, each) for each in (version, live))
        return whole and not self._same_prices(version, live)


def _trial_ending(version: int, entries: list[AuditRow]) -> Ending:
    """How a version's arm ended, by the entries of that moment. Only a release or a withdrawal names a version."""
    named = {entry.version for entry in entries if entry.action == "change_experiment"} - {None}
    if version in named or any(entry.action == "close_arm" for entry in entries):
        return "withdrawn"
    return "replaced" if named else "stopped"
