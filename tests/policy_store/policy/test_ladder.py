from decimal import Decimal
from itertools import product

from hypothesis import assume, given

from coat_store.policy.ladder import Rung, breaches, meetings
from coat_store.policy.matching import Matcher
from tests.pages import cabin
from tests.policies import flat_policy, policies

NUMBERS = (-2, -1, 0, 1, 2.5, 5, 7, 20, 30, 99)
RUNG = Rung(lower="premium", upper="business", gap=40)


@given(policies(), policies())
def test_the_meetings_are_the_pairs_of_markups_that_some_booking_gets(one, other):
    features = [*one.features, *other.features]
    values = {each.name: [None] for each in features}
    for each in features:
        values[each.name] += NUMBERS if each.type == "number" else [*each.values, "new"]
    kinds = {(each.name, each.type == "number") for each in features}
    assume(len(values) <= 3 and len(kinds) == len(values))
    matchers = Matcher(one), Matcher(other)
    bookings = (dict(zip(values, each, strict=True)) for each in product(*map(dict.fromkeys, values.values())))
    met = {tuple(matcher.match(booking).rule or 0 for matcher in matchers) for booking in bookings}
    assert met <= set(meetings(one, other))
    if one.unseen == other.unseen == "default":
        assert {pair for pair in meetings(one, other) if all(pair)} == {pair for pair in met if all(pair)}


def test_only_rules_that_meet_can_break_the_ladder():
    assert not list(breaches(RUNG, cabin("premium", 150, 80), cabin("business", 190, 120)))
    [breach] = breaches(RUNG, cabin("premium", 150, 85), cabin("business", 190, 120))
    assert (breach.lower, breach.upper) == (2, 2)
    assert breach.words.startswith("the ladder requires business >= premium + 40, but for one booking premium asks 85")


def test_a_default_markup_can_break_the_ladder():
    business = cabin("business", 190).model_copy(update={"default_markup": Decimal(100)})
    assert [(each.lower, each.upper) for each in breaches(RUNG, flat_policy(100), business)] == [(1, 0)]


def test_a_ratio_is_exact_at_its_edge():
    rung = Rung(lower="a", upper="b", ratio=1.1)
    assert rung.allows(Decimal(100), Decimal(110))
    assert not rung.allows(Decimal(100), Decimal("109.99"))
