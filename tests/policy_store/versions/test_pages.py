"""What is live keeps the ladder, and tables that were judged together move together."""

from functools import partial

import pytest

from coat_store.errors import BreaksLadderError, InputError, JudgedTogetherError
from coat_store.versions.records import MarketChange, Promotion, Rollback
from tests.pages import LADDER, cabin, judged_together, live, release

MARKET = {"market": "JFK-LAX"}


@pytest.fixture
def admin(admin):
    release(admin, cabin("premium", 100), cabin("business", 180))
    return admin


def test_a_promotion_that_breaks_the_ladder_is_refused_even_by_force(admin):
    admin.publish(cabin("premium", 100, 145, config={}))
    with pytest.raises(BreaksLadderError, match=r"requires business >= premium \+ 40.*premium asks 145.00 \(rule 2"):
        admin.promote(Promotion(**MARKET, product="premium", force=True, reason="Now"))
    assert live(admin) == (1, 1)


def test_both_products_may_move_at_once_where_neither_could_alone(admin):
    release(admin, cabin("premium", 200), cabin("business", 240))
    with pytest.raises(BreaksLadderError):
        admin.rollback(Rollback(**MARKET, product="business"))
    move = admin.rollback(Rollback(**MARKET))
    assert [(each.product, each.version) for each in (move, *move.beside)] == [("business", 1), ("premium", 1)]
    admin.promote(Promotion(**MARKET))
    assert live(admin) == (2, 2)


def test_the_ladder_binds_a_catch_all_to_the_tables_that_it_meets(admin):
    release(admin, cabin("business", 120, market="*"))
    with pytest.raises(BreaksLadderError, match="the catch-all's version 1 of business"):
        admin.retire(MarketChange(**MARKET, product="business"))
    release(admin, cabin("premium", 80, market="BOS-SFO"))
    with pytest.raises(BreaksLadderError, match='In market "BOS-SFO"'):
        release(admin, cabin("business", 110, market="*"))


def test_tables_that_were_judged_together_are_promoted_and_rolled_back_together(admin):
    for policy in judged_together(110, 190):
        admin.publish(policy)
    admin.publish(cabin("business", 500))
    move = admin.promote(Promotion(**MARKET, product="premium"))
    assert (live(admin), [each.product for each in move.beside]) == ((2, 2), ["business"])
    admin.rollback(Rollback(**MARKET, product="business"))
    assert live(admin) == (1, 1)


def test_a_table_is_not_promoted_without_the_one_that_it_was_judged_with(admin):
    admin.publish(judged_together(110, 190)[0])
    with pytest.raises(JudgedTogetherError, match="a table of business, which is not published"):
        admin.promote(Promotion(**MARKET, product="premium"))
    admin.promote(Promotion(**MARKET, product="premium", force=True, reason="Alone"))
    assert live(admin) == (2, 1)


def test_a_release_holds_back_a_page_if_one_of_its_tables_was_withdrawn(admin):
    release(admin, cabin("business", 190))
    admin.rollback(Rollback(**MARKET, product="business"))
    assert [each.promotion for each in release(admin, *judged_together(110, 190))] == ["withdrawn"] * 2
    assert [each.promotion for each in release(admin, *judged_together(110, 200))] == ["promoted"] * 2


def test_products_that_are_not_tied_must_be_named(admin):
    release(admin, cabin("bag", 30, config={}))
    with pytest.raises(InputError, match="Say which product"):
        admin.rollback(Rollback(**MARKET))


def test_a_rollback_undoes_only_the_last_change_to_tied_products(admin):
    release(admin, cabin("business", 200))
    release(admin, cabin("premium", 110))
    admin.rollback(Rollback(**MARKET, or_retire=True))
    assert live(admin) == (1, 2)
    admin.rollback(Rollback(**MARKET))
    assert live(admin) == (1, 1)


def test_the_ends_of_a_chain_are_held_apart_where_the_middle_tier_is_missing(admin):
    config = {"ladder": [*LADDER["ladder"], {"lower": "business", "upper": "first", "ratio": 1.5, "gap": 10}]}
    premium, first = (partial(cabin, name, market="BOS-SFO", config=config) for name in ("premium", "first"))
    with pytest.raises(BreaksLadderError, match=r"first >= 1.5 \* premium \+ 70"):
        release(admin, premium(100), first(219))
    assert [each.promotion for each in release(admin, premium(100), first(220))] == ["promoted"] * 2
