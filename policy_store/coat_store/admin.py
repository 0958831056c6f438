"""`Admin`: every operation on the store, such as publish, promote and rollback, each declared with its HTTP route.

The commands, the admin API and the console all go through it.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from coat_store.errors import NotFoundError
from coat_store.experiments.design import TableScaler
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
from coat_store.operations import Operation, operation
from coat_store.policy.diff import VersionDiff, diff_policies
from coat_store.policy.policy import Policy
from coat_store.quote_log.amount_faults import AmountFaults, AmountQuery
from coat_store.quote_log.refunds.ledger import files_of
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
from coat_store.workflows import experiments, outcome_loading, tokens, versions
from coat_store.workflows.entry import Entry
from coat_store.workflows.outcome_loading import (
    LoadCounts,
    OutcomeLoad,
    QuoteIds,
    QuoteVersions,
    SalesLoad,
    SalesLoaded,
)
from coat_store.workflows.promotion import Case, asked_case
from coat_store.workflows.release.records import MarketReleases, Preview, PreviewRequest, ReleaseRequest
from coat_store.workflows.release.steps import prepare_release, preview_release, release_versions
from coat_store.workflows.rollup.backlog import refresh_totals

_FIRST_AUDIT_PAGE = AuditQuery()


class Admin:
    """The admin operations, run directly on the store. Each that changes it goes through `Entry.apply`.

    Args:
        store: The store to read and change.
        actor: The name that the audit records for each change.
        scaler: Makes the scaled tables of experiments.
        after_change: Called after each committed change that affects quoting.
    """

    def __init__(
        self, store: Store, actor: str, scaler: TableScaler, after_change: Callable[[], None] = lambda: None
    ) -> None:
        self._database = store.database
        self._scaler = scaler
        self._apply = Entry(store, actor, scaler, after_change).apply

    @classmethod
    def operations(cls) -> list[Operation[..., Any]]:
        """Every declared operation, in the order of the source."""
        return [member for member in vars(cls).values() if isinstance(member, Operation)]

    # Versions

    @operation("GET", "/policies", "publisher", name="list_policies")
    def catalogue(self) -> Catalogue:
        """Every market's versions, and which is live."""
        with self._database.transaction() as session:
            return catalogue(session)

    @operation("POST", "/policies", "publisher", status=201)
    def publish(self, policy: Policy) -> Publication:
        """Store a policy as its market's next version. The same content again gives the same version."""
        return self._apply(versions.publish, policy, announce=False)

    # Exact, because a policy with an unknown field dropped would be a different policy.
    @operation("GET", "/policy", "publisher", name="show_policy", exact=True)
    def policy(self, choice: VersionChoice) -> StoredPolicy:
        """One version's whole document."""
        with self._database.transaction() as session:
            market = queries.find_market(session, choice)
            version = choice.version or market.live_version or queries.newest_version(session, market)
            policy = queries.read_policy(session, market, version)
            return StoredPolicy(version=version, live=version == market.live_version, policy=policy)

    @operation("GET", "/diff", "publisher")
    def diff(self, choice: DiffChoice) -> VersionDiff:
        """Which bookings get dearer or cheaper from one version to another."""
        with self._database.transaction() as session:
            market = queries.find_market(session, choice)
            before = choice.before or market.live_version
            after = choice.after or queries.newest_version(session, market)
            if before is None:
                raise NotFoundError(f'Market "{market.market}" has no live version. Say which to compare with.')
            policies = [queries.read_policy(session, market, version) for version in (before, after)]
            names = {"product": market.product, "market": market.market, "before": before, "after": after}
        return VersionDiff.model_validate(names | dict(diff_policies(*policies)))

    # Promotion, rollback and retirement

    @operation("POST", "/promotions", "admin")
    def promote(self, promotion: Promotion) -> Move:
        """Make a version live."""
        return self.promote_batch(Promotions(promotions=(promotion,))).moves[0]

    @operation("POST", "/promotions/batch", "admin", name="promote_together")
    def promote_batch(self, batch: Promotions) -> Moves:
        """Make several versions live in one transaction: all of them, or none."""
        experiments.refresh_results(self._database)
        return self._apply(versions.promote_all, batch, prepare=versions.prepare_moves)

    def promotion_case(self, choice: VersionChoice) -> Case:
        """The facts by which `promote` would judge a version now."""
        with self._database.transaction() as session:
            market = queries.find_market(session, choice)
            version = choice.version or market.live_version or queries.newest_version(session, market)
            return asked_case(VersionTables(session, self._scaler), market, version)

    @operation("POST", "/releases", "admin")
    def release(self, request: ReleaseRequest) -> MarketReleases:
        """Promote the recommended versions. With `challenge`, also promote winners and try the other versions."""
        experiments.refresh_results(self._database)
        alerts = fleet_alerts(self._database, DEFAULT_WAIT_HOURS)[0] if request.taper else {}
        return self._apply(partial(release_versions, alerts=alerts), request, prepare=prepare_release)

    @operation("POST", "/releases/preview", "publisher")
    def preview_release(self, request: PreviewRequest) -> Preview:
        """Whether a release would promote a policy, which need not be published. It changes nothing."""
        with self._database.transaction() as session:
            return preview_release(VersionTables(session, self._scaler), request)

    @operation("POST", "/rollbacks", "admin", name="roll_back")
    def rollback(self, rollback: Rollback) -> Move:
        """Go back to what was live before. Repeating it goes further back."""
        return self.rollback_batch(Rollbacks(rollbacks=(rollback,))).moves[0]

    @operation("POST", "/rollbacks/batch", "admin", name="roll_back_together")
    def rollback_batch(self, batch: Rollbacks) -> Moves:
        """Roll several markets back in one transaction: all of them, or none."""
        return self._apply(versions.roll_back, batch, prepare=versions.prepare_moves)

    @operation("POST", "/retirements", "admin")
    def retire(self, change: MarketChange) -> Move:
        """Leave a market with no live version, so that the catch-all answers for it."""
        return self._apply(versions.retire, change)

    # Shadows

    @operation("POST", "/shadow/start", "admin")
    def start_shadow(self, start: ShadowStart) -> Move:
        """Price and log a version beside the live one, without showing it to anyone."""
        return self._apply(versions.start_shadow, start)

    @operation("POST", "/shadow/stop", "admin")
    def stop_shadow(self, change: MarketChange) -> Move:
        """End a market's shadow. Its results are kept."""
        return self._apply(versions.stop_shadow, change)

    @operation("GET", "/shadow", "admin")
    def shadow_results(self, choice: MarketChoice) -> ShadowResults:
        """How the shadow's markups compared with the live ones."""
        refresh_totals(self._database)
        return shadow_results(self._database, choice)

    # Experiments

    @operation("POST", "/experiments/plan", "admin")
    def plan_experiment(self, request: PlanRequest) -> ExperimentPlans:
        """What an experiment would cost, and how long it would take to show a lift. It changes nothing."""
        refresh_totals(self._database)
        return plan_experiments(self._database, request, self._scaler)

    @operation("POST", "/experiments/start", "admin")
    def start_experiment(self, start: ExperimentStart) -> StartedExperiments:
        """Split a market's units among price tables, or change how they are split. Safe to repeat."""
        if not start.dry_run:
            return self._apply(experiments.start_experiments, start, prepare=propose_all)
        with self._database.transaction() as session:
            return propose_all(VersionTables(session, self._scaler), start)[1]

    @operation("POST", "/experiments/stop", "admin")
    def stop_experiment(self, scope: ExperimentScope) -> StoppedExperiments:
        """Give every unit the live table again. The results are kept."""
        return self._apply(experiments.stop_experiments, scope)

    def close_arms(self, period: int, evidence: Mapping[str, str]) -> list[str]:
        """Close the arms that `evidence` names, unless their period has ended. Returns those that this call closed."""
        return self._apply(experiments.close_arms, experiments.Loss(period=period, evidence=evidence))

    @operation("GET", "/experiments/results", "admin")
    def experiment_results(self, query: ResultsQuery) -> ExperimentResults:
        """What each arm of the markets' latest experiments earned, and its uplift over the live arm."""
        refresh_totals(self._database)
        return experiment_results(self._database, query)

    # Monitoring

    @operation("GET", "/monitor", "admin")
    def monitor(self, query: MonitorQuery) -> MonitorReport:
        """What the live prices earned, beside what training expected, and what is wrong now."""
        refresh_totals(self._database)
        return monitor_report(self._database, query)

    @operation("GET", "/amounts", "admin")
    def amount_faults(self, query: AmountQuery) -> AmountFaults:
        """The reported amounts that cannot be right. Each counts at its quoted markup until it is corrected."""
        refresh_totals(self._database)
        return amount_report(self._database, query)

    # Outcomes

    @operation("POST", "/outcomes", "admin")
    def load_outcomes(self, load: OutcomeLoad) -> LoadCounts:
        """Store outcomes before answering, and count those whose quotes the log lacks. Safe to repeat."""
        return outcome_loading.load_outcomes(self._database, load)

    @operation("POST", "/sales", "admin")
    def load_sales(self, load: SalesLoad) -> SalesLoaded:
        """Store part of a sales file: outcomes, and refund rows, each of which counts once. Safe to repeat."""
        return outcome_loading.load_sales(self._database, load)

    @operation("POST", "/sales/refund-files", "admin")
    def refund_files(self, request: QuoteIds) -> FileSamples:
        """Samples of the files from which some quotes' refunds were loaded. It changes nothing."""
        with self._database.transaction() as session:
            return FileSamples(files=files_of(session.connection(), request.quote_ids))

    @operation("POST", "/quotes/versions", "admin")
    def quote_versions(self, request: QuoteIds) -> QuoteVersions:
        """Which version priced each of some quotes. It changes nothing."""
        return outcome_loading.quote_versions(self._database, request)

    # Tokens

    @operation("GET", "/tokens", "admin", name="list_tokens")
    def tokens(self) -> Tokens:
        """Every stored token's name and role, revoked ones included."""
        with self._database.transaction() as session:
            return queries.all_tokens(session)

    @operation("POST", "/tokens", "admin", status=201, secret=True)
    def create_token(self, request: TokenRequest) -> NewToken:
        """Make a token. Its secret is given only in this answer."""
        return self._apply(tokens.create_token, request)

    @operation("POST", "/tokens/revocations", "admin")
    def revoke_token(self, choice: TokenChoice) -> Token:
        """Stop a token from working. Safe to repeat."""
        return self._apply(tokens.revoke_token, choice)

    # The database

    @operation("POST", "/migrations", "admin")
    def migrate(self) -> Migration:
        """Bring the schema up to date, and give every partition to the owner of its table. Safe to repeat."""
        return self._database.migrate()

    # History

    @operation("GET", "/live", "admin")
    def live_at(self, moment: Moment) -> LiveVersions:
        """What was live at a given time."""
        with self._database.transaction() as session:
            return live_at(session, moment.at)

    @operation("GET", "/audit", "admin")
    def audit(self, query: AuditQuery = _FIRST_AUDIT_PAGE) -> AuditPage:
        """Who did what, when and why."""
        with self._database.transaction() as session:
            return queries.audit_page(session, query.before, query.limit)
