from types import SimpleNamespace

from coat_trainer.optimiser import deadline


def test_a_timeout_is_recorded_only_when_a_step_stops_and_leaves_the_rest_their_time(monkeypatch):
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: 0))
    whole = deadline.Deadline(10)
    step = whole.share(0.2)
    assert not step.should_stop()
    assert not whole.timed_out
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: 3))
    assert step.seconds_left == 0
    assert not whole.timed_out
    assert step.should_stop()
    assert whole.timed_out
    assert whole.seconds_left == 7
