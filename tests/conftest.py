import os
from contextlib import closing, contextmanager

import pytest

from coat_service.table_scaler import scale_lazily
from coat_store.admin import Admin
from coat_store.gc_tuning import tune_garbage_collector
from coat_store.store import Store, StoreSettings
from tests.forked import FORK_SERVER
from tests.servers import Postgres, Redis

BACKENDS = ["sqlite", "postgres+redis"]


def pytest_configure():
    os.environ["PYTHONFAULTHANDLER"] = "1"  # A server that crashes then says where.
    tune_garbage_collector()


def _fail_skips_in_ci(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped under CI=true. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    """Keeps the tests away from a developer's own database."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("COAT_")]:
            patch.delenv(name)
        yield


@pytest.fixture(scope="session", autouse=True)
def _forked_training_workers():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coat_trainer.workers.process_pool._SPAWN", FORK_SERVER)
        yield


@pytest.fixture(scope="session")
def postgres():
    """Shared between tests. One that kills Postgres starts its own."""
    with Postgres() as server:
        yield server


@contextmanager
def _empty_store(request, folder):
    if request.param == "sqlite":
        yield {"COAT_DATABASE_URL": f"sqlite:///{folder / '100% coat.db'}"}
    else:
        database_url = request.getfixturevalue("postgres").new_database()
        with Redis() as redis:
            yield {"COAT_DATABASE_URL": database_url, "COAT_REDIS_URL": redis.url}


@pytest.fixture(params=BACKENDS)
def backend(request, tmp_path, monkeypatch):
    """The COAT_ variables of an empty store, which are also set in the environment."""
    with _empty_store(request, tmp_path) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setenv("COAT_STATE_DIR", str(tmp_path / "state"))  # Each `Service` keeps its own.
        yield variables


@pytest.fixture(scope="module", params=BACKENDS)
def module_backend(request, tmp_path_factory):
    """The COAT_ variables of a store that a module's tests share."""
    with _empty_store(request, tmp_path_factory.mktemp("store")) as variables:
        yield variables


@pytest.fixture
def store(backend):
    with closing(Store(StoreSettings())) as store:
        yield store


@pytest.fixture
def admin(store):
    return Admin(store, "ana", scale_lazily)
