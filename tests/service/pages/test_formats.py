"""The filters that put text and estimates on a page."""

from coat_service.pages.rendering import with_code
from coat_service.wording.formats import duration


def test_backticks_become_code_and_everything_else_stays_text():
    assert with_code("Run `coat <show>` on <b>, or `") == "Run <code>coat &lt;show&gt;</code> on &lt;b&gt;, or `"


def test_a_duration_takes_the_unit_that_suits_it():
    assert [duration(days) for days in (1, 21, 70, 1100)] == ["1 day", "21 days", "10 weeks", "3 years"]
