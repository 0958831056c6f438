import pytest

from coat_store.text.values import value_key, yes_or_no


@pytest.mark.parametrize(
    ("this", "that"),
    [(" Mon", "mon"), (5.0, "5"), ("5.00", 5), ("Sa\u0303o  Paulo", "SÃO PAULO"), (None, "  "), (True, "TRUE")],
)
def test_spellings_of_one_value_share_a_key(this, that):
    assert value_key(this) == value_key(that)


@pytest.mark.parametrize(("this", "that"), [("007", 7), ("NA", None), (0, None), ("5.5", 5), ("50", "5.0")])
def test_different_values_keep_different_keys(this, that):
    assert value_key(this) != value_key(that)


@pytest.mark.parametrize(
    ("answer", "spellings"),
    [(True, ["Yes", " y", True, 1, 1.0]), (False, ["NO", "f", False, 0, "0.0"]), (None, ["maybe", "", None, 2])],
)
def test_yes_and_no_are_read_in_their_usual_spellings(answer, spellings):
    assert {yes_or_no(spelling) for spelling in spellings} == {answer}
