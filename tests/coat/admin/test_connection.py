from datetime import UTC, datetime

from coat.admin.connection import open_admin
from coat_store.admin import Admin
from coat_store.errors import CoatError
from coat_store.experiments.plans import PlanRequest
from coat_store.experiments.requests import ExperimentScope, ExperimentStart
from coat_store.experiments.results.records import ResultsQuery
from coat_store.monitoring.records import MonitorQuery
from coat_store.quote_log.amount_faults import AmountQuery
from coat_store.versions import records
from coat_store.workflows.outcome_loading import OutcomeLoad, QuoteIds, SalesLoad
from coat_store.workflows.release.records import PreviewRequest, ReleaseRequest
from tests.policies import flat_policy
from tests.servers import ADMIN_TOKEN, Service

MARKET = {"market": "../São Paulo?"}
VARYING = {"at", "since", "actor", "published_at", "published_by", "created_at", "created_by", "revoked_at", "secret"}
VARYING |= {"counted_until", "started_at", "stopped_at"}

CALLS = [
    (Admin.publish, flat_policy(10, **MARKET)),
    (Admin.publish, flat_policy(20, **MARKET)),
    (Admin.promote, records.Promotion(**MARKET, version=1)),
    (Admin.rollback, records.Rollback(**MARKET)),
    (Admin.diff, records.DiffChoice(**MARKET)),
    (Admin.start_shadow, records.ShadowStart(**MARKET)),
    (Admin.shadow_results, records.MarketChoice(**MARKET)),
    (Admin.stop_shadow, records.MarketChange(**MARKET)),
    (Admin.plan_experiment, PlanRequest(**MARKET, version=2, offers_per_week=5000)),
    (Admin.start_experiment, ExperimentStart(**MARKET, version=2, max_loss=0.05)),
    (Admin.preview_release, PreviewRequest(policy=flat_policy(30, **MARKET))),
    (Admin.release, ReleaseRequest(challenge=0.25, taper=True, versions=[records.MarketVersion(**MARKET, version=1)])),
    (Admin.stop_experiment, ExperimentScope(all_markets=True)),
    (Admin.promote_batch, records.Promotions(promotions=[records.Promotion(**MARKET, expect_live=1)])),
    (Admin.retire, records.MarketChange(**MARKET, reason="Route closed")),
    (Admin.rollback, records.Rollback(**MARKET)),
    (Admin.rollback_batch, records.Rollbacks(rollbacks=[records.Rollback(**MARKET)])),
    (Admin.policy, records.VersionChoice(**MARKET)),
    (Admin.catalogue,),
    (Admin.monitor, MonitorQuery(**MARKET, since=datetime(2020, 1, 1, tzinfo=UTC), wait_hours=0.5)),
    (Admin.amount_faults, AmountQuery(**MARKET, limit=5)),
    (Admin.experiment_results, ResultsQuery(**MARKET)),
    (Admin.load_outcomes, OutcomeLoad(outcomes=[{"quote_id": "01" * 16, "markup": "85.00"}], product="upgrade")),
    (Admin.load_sales, SalesLoad(outcomes=[{"quote_id": "01" * 16, "quantity": 2}])),
    (Admin.refund_files, QuoteIds(quote_ids=["01" * 16])),
    (Admin.quote_versions, QuoteIds(quote_ids=["01" * 16])),
    (Admin.live_at, records.Moment(at=datetime(2999, 1, 1, tzinfo=UTC))),
    (Admin.create_token, records.TokenRequest(name="engine", role="quote")),
    (Admin.revoke_token, records.TokenChoice(name="engine")),
    (Admin.tokens,),
    (Admin.migrate,),
    (Admin.audit, records.AuditQuery(before=9, limit=3)),
    (Admin.audit,),
]


def without_times_and_actors(value):
    if isinstance(value, dict):
        return {key: without_times_and_actors(each) for key, each in value.items() if key not in VARYING}
    return [without_times_and_actors(each) for each in value] if isinstance(value, list) else value


def results(url):
    with open_admin(url) as admin:
        for call in CALLS:
            try:
                response = getattr(admin, call[0].function.__name__)(*call[1:])
                yield type(response), without_times_and_actors(response.model_dump(mode="json"))
            except CoatError as error:
                yield type(error), str(error)


def test_every_operation_is_among_the_compared_calls():
    assert {operation.name for operation, *_ in CALLS} == {operation.name for operation in Admin.operations()}


def test_local_and_remote_calls_give_the_same_responses_and_errors(tmp_path, monkeypatch):
    monkeypatch.setenv("COAT_TOKEN", ADMIN_TOKEN)
    monkeypatch.setenv("no_proxy", "*")
    with Service({}) as service:
        remote = list(results(service.url))
    monkeypatch.setenv("COAT_DATABASE_URL", f"sqlite:///{tmp_path / 'local.db'}")
    assert list(results(None)) == remote
    assert [kind.__name__ for kind, _ in remote if issubclass(kind, CoatError)] == ["NoEarlierVersionError"]
