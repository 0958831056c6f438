import numpy as np

from coat_store.stats.sample_ratio import ArmUnits, has_mismatch


def test_fair_assignment_raises_no_alarm_at_any_look_while_shares_change():
    rng = np.random.default_rng(0)
    for _ in range(100):
        periods = []
        for shares in ((0.95, 0.05), (0.6, 0.3, 0.1)):
            periods.append([])
            for counts in rng.multinomial(30, shares, size=40).cumsum(axis=0).tolist():
                periods[-1] = list(map(ArmUnits, shares, counts))
                assert not has_mismatch(periods)


def test_an_arm_that_lost_a_fifth_of_its_units_is_flagged():
    fair = [ArmUnits(0.5, 5000), ArmUnits(0.5, 5000)]
    assert has_mismatch([fair, [ArmUnits(0.8, 8000), ArmUnits(0.2, 1600)]])


def test_closed_arms_and_empty_periods_are_no_mismatch():
    assert not has_mismatch([[], [ArmUnits(1, 900), ArmUnits(0, 0)], [ArmUnits(0.5, 0), ArmUnits(0.5, 0)]])
