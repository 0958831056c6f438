"""`Admin`: every operation on the store, such as publish, promote and rollback, each declared with its HTTP route.

The commands, the admin API and the console all go through it.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from sqlalchemy.orm import Session

from coat_store.errors import NotFoundError, UnavailableError
from coat_store.experiments.design import TableScaler
from coat_store.experiments.periods import open_periods
from coat_store.experiments.plans import ExperimentPlans, PlanRequest, plan_experiments
from coat_store.experiments.proposals import propose_all
from coat_store.experiments.requests import ExperimentScope, ExperimentStart, StartedExperiments, StoppedExperiments
from coat_store.experiments.results.records import ExperimentResults, ResultsQuery
from coat_store.experiments.results.report import experiment_results
from coat_store.experiments.version_tables import VersionTables
from coat_store.live.catalogue import Catalogue, LiveVersions, catalogue, live_at
from coat_store.monitoring.records import DEFAULT_WAIT_HOURS, MonitorQuery, MonitorReport
from coat_store.monitoring.report import amount_report, fleet_alerts, monitor_report
from coat_store.monitoring.shadow_results import ShadowResults, shadow_results
from coat_store.operations import Operation, P, R, operation
from coat_store.policy.diff import VersionDiff, diff_policies
from coat_store.policy.policy import Policy
from coat_store.quote_log.amount_faults import AmountFaults, AmountQuery
from coat_store.quote_log.refunds.rows import FileSamples
from coat_store.sql.database import Migration
from coat_store.store import Store
from coat_store.versions import queries
from coat_store.versions.records import (
    AuditPage,
    AuditQuery,
    DiffChoice,
    MarketChange,
    MarketChoice,
    Moment,
    Move,
    Moves,
    NewToken,
    Promotion,
    Promotions,
    Publication,
    Rollback,
    Rollbacks,
    ShadowStart,
    StoredPolicy,
    Token,
    TokenChoice,
    TokenRequest,
    Tokens,
    VersionChoice,
)
from coat_store.workflows import outcome_loading
from coat_store.workflows.change_set import ChangeSet
from coat_store.workflows.outcome_loading import (
    LoadCounts,
    OutcomeLoad,
    QuoteIds,
    QuoteVersions,
    SalesLoad,
    SalesLoaded,
)
from coat_store.workflows.preparation import prepare_moves
from coat_store.workflows.release.markets import prepare_release, release_versions
from coat_store.workflows.release.preview import preview_release
from coat_store.workflows.release.records import MarketReleases, Preview, PreviewRequest, ReleaseRequest
from coat_store.workflows.rollup.backlog import refresh_totals

log = logging.getLogger(__name__)

_Request = TypeVar("_Request")
_FIRST_AUDIT_PAGE = AuditQuery()
_REFRESH_SECONDS = 3
"""The longest that a promotion waits for the totals. Longer judges a winner on more of a backlog."""


class Admin:
    """The admin operations, run directly on the store. Each is one transaction.

    Args:
        store: The store to read and change.
        actor: The name that the audit records for each change.
        scaler: Makes the scaled tables of experiments.
        after_change: Called after each committed change that affects quoting.
    """

    def __init__(
        self, store: Store, actor: str, scaler: TableScaler, after_change: Callable[[], None] = lambda: None
    ) -> None:
        self._store = store
        self._actor = actor
        self._scaler = scaler
        self._after_change = after_change

    @classmethod
    def operations(cls) -> list[Operation[..., Any]]:
        """Every declared operation, in the order of the source."""
        return [member for member in vars(cls).values() if isinstance(member, Operation)]

    def call(self, operation: Operation[P, R], /, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run an operation in this process. This makes `Admin` an `AdminConnection`."""
        return operation.function(self, *args, **kwargs)

    # Versions

    @operation("GET", "/policies", "publisher", name="list_policies")
    def catalogue(self) -> Catalogue:
        """Every market's versions, and which is live."""
        with self._store.database.transaction() as session:
            return catalogue(session)

    @operation("POST", "/policies", "publisher", status=201)
    def publish(self, policy: Policy) -> Publication:
        """Store a policy as its market's next version. The same content again gives the same version."""
        with self._changes() as changes:
            return changes.publish(policy)

    # Exact, because a policy with an unknown field dropped would be a different policy.
    @operation("GET", "/policy", "publisher", name="show_policy", exact=True)
    def policy(self, choice: VersionChoice) -> StoredPolicy:
        """One version's whole document."""
        with self._store.database.transaction() as session:
            market = queries.find_market(session, choice)
            row = queries.find_version(session, market, choice.version or market.live_version)
            policy = queries.read_policy(market, row)
            return StoredPolicy(version=row.version, live=row.version == market.live_version, policy=policy)

    @operation("GET", "/diff", "publisher")
    def diff(self, choice: DiffChoice) -> VersionDiff:
        """Which bookings get dearer or cheaper from one version to another."""
        with self._store.database.transaction() as session:
            market = queries.find_market(session, choice)
            if not (choice.before or market.live_version):
                raise NotFoundError(f'Market "{market.market}" has no live version. Say which to compare with.')
            before = queries.find_version(session, market, choice.before or market.live_version)
            after = queries.find_version(session, market, choice.after)
            policies = queries.read_policy(market, before), queries.read_policy(market, after)
            names = {
                "product": market.product,
                "market": market.market,
                "before": before.version,
                "after": after.version,
            }
        return VersionDiff.model_validate(names | dict(diff_policies(*policies)))

    # Promotion, rollback and retirement

    def promote(self, promotions: Sequence[Promotion]) -> list[Move]:
        """Apply the promotions in one transaction. Both promotion operations are built on this."""
        self._refresh_results()
        with self._announced_changes(self._prepared(prepare_moves, promotions)) as changes:
            return [changes.promote(promotion) for promotion in promotions]

    @operation("POST", "/promotions", "admin", name="promote")
    def promote_one(self, promotion: Promotion) -> Move:
        """Make a version live."""
        return self.promote([promotion])[0]

    @operation("POST", "/promotions/batch", "admin", name="promote_together")
    def promote_batch(self, batch: Promotions) -> Moves:
        """Make several versions live in one transaction: all of them, or none."""
        return Moves(moves=self.promote(batch.promotions))

    @operation("POST", "/releases", "admin")
    def release(self, request: ReleaseRequest) -> MarketReleases:
        """Promote the recommended versions. With `challenge`, also promote winners and try the other versions."""
        self._refresh_results()
        alerts = fleet_alerts(self._store.database, DEFAULT_WAIT_HOURS)[0] if request.taper else {}
        with self._announced_changes(self._prepared(prepare_release, request)) as changes:
            return release_versions(changes, request, alerts)

    @operation("POST", "/releases/preview", "publisher")
    def preview_release(self, request: PreviewRequest) -> Preview:
        """Whether a release would promote a policy, which need not be published. It changes nothing."""
        with self._store.database.transaction() as session:
            return preview_release(session, VersionTables(self._scaler), request)

    def rollback(self, rollbacks: Sequence[Rollback]) -> list[Move]:
        """Apply the rollbacks in one transaction."""
        return self.rollback_batch(Rollbacks.model_construct(rollbacks=tuple(rollbacks))).moves

    @operation("POST", "/rollbacks", "admin", name="roll_back")
    def rollback_one(self, rollback: Rollback) -> Move:
        """Go back to what was live before. Repeating it goes further back."""
        return self.rollback([rollback])[0]

    @operation("POST", "/rollbacks/batch", "admin", name="roll_back_together")
    def rollback_batch(self, batch: Rollbacks) -> Moves:
        """Roll several markets back in one transaction: all of them, or none."""
        with self._announced_changes(self._prepared(prepare_moves, batch.rollbacks)) as changes:
            withdrawn = tuple(each for each in batch.challengers if changes.withdraw(each))
            return Moves(moves=[changes.rollback(each) for each in batch.rollbacks], withdrawn=withdrawn)

    @operation("POST", "/retirements", "admin")
    def retire(self, change: MarketChange) -> Move:
        """Leave a market with no live version, so that the catch-all answers for it."""
        with self._announced_changes() as changes:
            return changes.retire(change)

    # Shadows

    @operation("POST", "/shadow/start", "admin")
    def start_shadow(self, start: ShadowStart) -> Move:
        """Price and log a version beside the live one, without showing it to anyone."""
        with self._announced_changes() as changes:
            return changes.start_shadow(start)

    @operation("POST", "/shadow/stop", "admin")
    def stop_shadow(self, change: MarketChange) -> Move:
        """End a market's shadow. Its results are kept."""
        with self._announced_changes() as changes:
            return changes.stop_shadow(change)

    @operation("GET", "/shadow", "admin")
    def shadow_results(self, choice: MarketChoice) -> ShadowResults:
        """How the shadow's markups compared with the live ones."""
        return shadow_results(self._store.database, choice)

    # Experiments

    @operation("POST", "/experiments/plan", "admin")
    def plan_experiment(self, request: PlanRequest) -> ExperimentPlans:
        """What an experiment would cost, and how long it would take to show a lift. It changes nothing."""
        refresh_totals(self._store.database)
        return plan_experiments(self._store.database, request, self._scaler)

    @operation("POST", "/experiments/start", "admin")
    def start_experiment(self, start: ExperimentStart) -> StartedExperiments:
        """Split a market's units among price tables, or change how they are split. Safe to repeat."""
        tables = VersionTables(self._scaler)
        with self._store.database.transaction() as session:
            _, proposed = propose_all(session, start, tables)
        if start.dry_run:
            return proposed
        with self._announced_changes(tables) as changes:
            return changes.experiments.start(start)

    @operation("POST", "/experiments/stop", "admin")
    def stop_experiment(self, scope: ExperimentScope) -> StoppedExperiments:
        """Give every unit the live table again. The results are kept."""
        with self._announced_changes() as changes:
            return changes.experiments.stop(scope)

    def close_arms(self, period: int, evidence: Mapping[str, str]) -> list[str]:
        """Close the arms that `evidence` names, unless their period has ended. Returns those that this call closed."""
        with self._announced_changes() as changes:
            return changes.experiments.close_arms(period, evidence)

    @operation("GET", "/experiments/results", "admin")
    def experiment_results(self, query: ResultsQuery) -> ExperimentResults:
        """What each arm of the markets' latest experiments earned, and its uplift over the live arm."""
        refresh_totals(self._store.database)
        return experiment_results(self._store.database, query)

    # Monitoring

    @operation("GET", "/monitor", "admin")
    def monitor(self, query: MonitorQuery) -> MonitorReport:
        """What the live prices earned, beside what training expected, and what is wrong now."""
        refresh_totals(self._store.database)
        return monitor_report(self._store.database, query)

    @operation("GET", "/amounts", "admin")
    def amount_faults(self, query: AmountQuery) -> AmountFaults:
        """The reported amounts that cannot be right. Each counts at its quoted markup until it is corrected."""
        refresh_totals(self._store.database)
        return amount_report(self._store.database, query)

    # Outcomes

    @operation("POST", "/outcomes", "admin")
    def load_outcomes(self, load: OutcomeLoad) -> LoadCounts:
        """Store outcomes before answering, and count those whose quotes the log lacks. Safe to repeat."""
        return outcome_loading.load_outcomes(self._store.database, load)

    @operation("POST", "/sales", "admin")
    def load_sales(self, load: SalesLoad) -> SalesLoaded:
        """Store part of a sales file: outcomes, and refund rows, each of which counts once. Safe to repeat."""
        return outcome_loading.load_sales(self._store.database, load)

    @operation("POST", "/sales/refund-files", "admin")
    def refund_files(self, request: QuoteIds) -> FileSamples:
        """Samples of the files from which some quotes' refunds were loaded. It changes nothing."""
        return outcome_loading.refund_files(self._store.database, request)

    @operation("POST", "/quotes/versions", "admin")
    def quote_versions(self, request: QuoteIds) -> QuoteVersions:
        """Which version priced each of some quotes. It changes nothing."""
        return outcome_loading.quote_versions(self._store.database, request)

    # Tokens

    @operation("GET", "/tokens", "admin", name="list_tokens")
    def tokens(self) -> Tokens:
        """Every stored token's name and role, revoked ones included."""
        with self._store.database.transaction() as session:
            return queries.all_tokens(session)

    @operation("POST", "/tokens", "admin", status=201, secret=True)
    def create_token(self, request: TokenRequest) -> NewToken:
        """Make a token. Its secret is given only in this answer."""
        with self._announced_changes() as changes:
            return changes.create_token(request)

    @operation("POST", "/tokens/revocations", "admin")
    def revoke_token(self, choice: TokenChoice) -> Token:
        """Stop a token from working. Safe to repeat."""
        with self._announced_changes() as changes:
            return changes.revoke_token(choice)

    # The database

    @operation("POST", "/migrations", "admin")
    def migrate(self) -> Migration:
        """Bring the schema up to date, and give every partition to the owner of its table. Safe to repeat."""
        return self._store.database.migrate()

    # History

    @operation("GET", "/live", "admin")
    def live_at(self, moment: Moment) -> LiveVersions:
        """What was live at a given time."""
        with self._store.database.transaction() as session:
            return live_at(session, moment.at)

    @operation("GET", "/audit", "admin")
    def audit(self, query: AuditQuery = _FIRST_AUDIT_PAGE) -> AuditPage:
        """Who did what, when and why."""
        with self._store.database.transaction() as session:
            return queries.audit_page(session, query.before, query.limit)

    def _refresh_results(self) -> None:
        """Count the latest quotes before an experiment's winner is judged."""
        with self._store.database.transaction() as session:
            running = open_periods(session)
        if running:
            refresh_totals(self._store.database, _REFRESH_SECONDS)

    def _prepared(
        self, prepare: Callable[[Session, VersionTables, _Request], None], request: _Request
    ) -> VersionTables:
        """The tables that a request needs, worked out before it takes the writers' lock."""
        tables = VersionTables(self._scaler)
        with self._store.database.transaction() as session:
            prepare(session, tables, request)
        return tables

    @contextmanager
    def _changes(self, tables: VersionTables | None = None) -> Iterator[ChangeSet]:
        """A write transaction whose changes are audited under this actor."""
        with self._store.database.transaction(writing=True) as session:
            yield ChangeSet(session, self._actor, tables or VersionTables(self._scaler))

    @contextmanager
    def _announced_changes(self, tables: VersionTables | None = None) -> Iterator[ChangeSet]:
        """The same, for changes that affect quoting: after the commit, the workers are notified."""
        with self._changes(tables) as changes:
            yield changes
        if self._store.redis:
            try:
                self._store.redis.update(self._store.live)
            except UnavailableError as error:
                log.warning("The change is stored, and services will find it when they next poll. %s", error)
        self._after_change()
