from types import SimpleNamespace

from trainer.optimiser import deadline


def test_a_step_that_outlasts_its_share_is_recorded_and_leaves_the_rest_their_time(monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: 0))
    whole = deadline.Deadline(10)
    step = whole.share(0.2)
    assert not step.passed
    assert not whole.was_hit
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: 3))
    assert step.passed
    assert whole.was_hit
    assert not whole.passed
