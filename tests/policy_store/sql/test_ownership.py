import json
from contextlib import closing
from types import SimpleNamespace

import pytest

from coat_store.sql.database import Database
from coat_store.workflows.rollup.backlog import roll_up
from tests.coat.command import run_coat
from tests.databases import old_postgres, sql, with_own_role
from tests.quotes import log_quotes, make_entry

OF_OTHERS = "SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tableowner <> current_user"


@pytest.fixture
def site(postgres, monkeypatch, capsys):
    """A superuser's URL, the service's, and a way to run a command with either."""

    def coat(url, line):
        monkeypatch.setenv("COAT_DATABASE_URL", url)
        result = run_coat(capsys, *line.split(), "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    superuser = postgres.new_database()
    return SimpleNamespace(superuser=superuser, service=with_own_role(superuser), coat=coat)


def log_an_old_quote(url, *, roll):
    with closing(Database(url)) as database:
        log_quotes(SimpleNamespace(database=database), [make_entry(days_old=9)], accepted=True)
        if roll:
            roll_up(database)


@pytest.mark.parametrize("release", [None, "0.1.0"])
def test_what_a_superusers_commands_make_belongs_to_the_services_role(site, release):
    if release:
        old_postgres(site.service, release)
    site.coat(site.superuser, "migrate")
    log_an_old_quote(site.service, roll=False)
    site.coat(site.superuser, "monitor")
    assert sql(site.service, "SELECT count(*) FROM quotes") == [0]
    assert sql(site.service, OF_OTHERS) == []


def test_a_stray_partition_is_pruned_and_named_until_a_superuser_migrates(site):
    log_an_old_quote(site.service, roll=True)
    [stray] = sql(site.service, "SELECT tableoid::regclass::text FROM quote_log")
    sql(site.superuser, f"ALTER TABLE {stray} OWNER TO coat; CREATE TABLE not_coats ()")
    assert site.coat(site.service, "log prune --keep-days 2")["quotes"] == 1
    assert stray in site.coat(site.service, "migrate")["warnings"][0]
    assert site.coat(site.superuser, "migrate")["repaired_partitions"] == [stray]
    assert sql(site.service, OF_OTHERS) == ["not_coats"]
