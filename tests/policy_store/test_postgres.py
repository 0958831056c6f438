from contextlib import closing

import pytest
from sqlalchemy import text

from policy_store.database import Database
from policy_store.errors import UnavailableError
from tests.servers import Postgres, eventually


def test_a_slow_statement_is_waited_for(postgres):
    with closing(Database(postgres.new_database())) as database, database.transaction() as session:
        assert session.scalar(text("SELECT 7 FROM pg_sleep(1.5)")) == 7


def test_a_server_that_freezes_during_a_change_is_given_up_and_the_change_undone():
    with Postgres() as postgres, closing(Database(postgres.new_database())) as database:

        def change():
            with database.transaction(writing=True) as session:
                session.execute(text("UPDATE state SET revision = 9"))
                with postgres.frozen():
                    session.execute(text("SELECT 1"))

        def undone():
            try:
                with database.transaction(writing=True) as session:
                    return session.scalar(text("SELECT revision FROM state FOR UPDATE")) == 0
            except UnavailableError:
                return False

        with pytest.raises(UnavailableError, match="stopped answering"):
            change()
        eventually(undone)
