from sqlalchemy import select

from coat_store.sql.portable import among
from coat_store.versions.schema import MarketRow
from tests.policies import flat_policy


def test_among_takes_more_values_than_a_statement_may_have_parameters(store, admin):
    names = ["007", 'Łódź "\\,{}', "NULL"]
    for name in *names, "other":
        admin.publish(flat_policy(10, market=name))

    def found(condition):
        with store.database.transaction() as session:
            return session.scalars(select(MarketRow.market).where(condition).order_by(MarketRow.id)).all()

    assert found(among(MarketRow.market, names)) == names
    assert found(among(MarketRow.market, ["7"])) == []
    assert found(among(MarketRow.market, [])) == []
    assert found(among(MarketRow.id, range(4, 260_000))) == ["other"]
