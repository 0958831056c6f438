import hashlib

import pytest
from psycopg.conninfo import conninfo_to_dict

from coat_store.errors import InputError
from coat_store.sql.database import Database
from coat_store.sql.postgres_url import parse_postgres_url


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://",
        "postgres://u@h1:5432,h2:5433/db?target_session_attrs=read-write",
        "postgresql://h1,h2:5433/db",
        "postgresql://u:p%40ss@[::1]:5432,[::2]/my%20db",
        "postgresql://%2Fvar%2Frun%2Fpostgresql/db",
        "postgresql:///db?host=h1,h2&port=5433",
        "postgresql:///db?host=::1",
        "postgresql://h:/db?ssl=true",
        "postgresql://h:5432/db?user=ann@corp&password=a+b",
        "postgresql://h/other?dbname=db&options=-c%20search_path%3Dcoat",
        "postgresql://?service=coat",
    ],
)
def test_a_url_means_what_it_does_to_libpq(url):
    assert parse_postgres_url(url).parameters == conninfo_to_dict(url)


@pytest.mark.parametrize(
    ("url", "strictly"),
    [
        ("postgresql+psycopg2://u@corp:a/b%c@h/db", "postgresql://u%40corp:a%2Fb%25c@h/db"),
        ("postgresql://h/db?options=-c+search_path=coat", "postgresql://h/db?options=-c%20search_path%3Dcoat"),
        ("postgresql://u@/db?host=h1:5432&host=h2:5433", "postgresql://u@h1:5432,h2:5433/db"),
    ],
)
def test_sqlalchemys_spellings_are_taken(url, strictly):
    assert parse_postgres_url(url).parameters == conninfo_to_dict(strictly)


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("postgresql://u:p@h/my%20db?sslmode=require", "h:5432/my db"),
        ("postgres://[::1]:6432/db", "::1:6432/db"),
        ("postgresql:///db?host=/run/pg&port=5433", "/run/pg:5433/db"),
        ("postgresql://", "None:5432/None"),
        ("postgresql://b:5433,a/db", "a:5432,b:5433/db"),
        ("postgresql:///db?host=a,b&port=5432,5433", "a:5432,b:5433/db"),
    ],
)
def test_the_origin_is_that_of_earlier_releases_and_ignores_the_order_of_hosts(url, address):
    assert Database(url).origin == hashlib.sha256(address.encode()).hexdigest()[:16]


@pytest.mark.parametrize("url", ["h?dbname={}", "?service={}", "{}@h", "h/db?options=-c%20search_path%3D{}"])
def test_two_databases_have_two_origins_however_they_are_chosen(url):
    production, staging = (Database(f"postgresql://{url.format(name)}") for name in ("production", "staging"))
    assert production.origin != staging.origin


def test_the_origin_takes_from_the_environment_what_libpq_does(monkeypatch):
    monkeypatch.setenv("PGHOST", "h")
    monkeypatch.setenv("PGDATABASE", "db")
    assert Database("postgresql://").origin == Database("postgresql://h/db").origin


@pytest.mark.parametrize("url", ["u:x@hunter2@h/db", "u:hunter2/db", "u:hunter2@h/db?colour=red", "u:hunter2@[::1/db"])
def test_a_malformed_url_is_refused_without_being_shown(url):
    with pytest.raises(InputError, match="COAT_DATABASE_URL") as refusal:
        Database(f"postgresql://{url}")
    assert "hunter2" not in str(refusal.value)
