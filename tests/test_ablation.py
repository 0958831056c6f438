"""The ablation leaves parts out by name, so a renamed function would break it unseen."""

from pkgutil import resolve_name

import pytest

from benchmarks.ablation import FITTED_PARTS, PHASES, REWARD_PARTS

PARTS = FITTED_PARTS | REWARD_PARTS | PHASES


@pytest.mark.parametrize("part", PARTS)
def test_each_part_names_something_in_the_source(part):
    target, _ = PARTS[part]
    assert resolve_name(target)
