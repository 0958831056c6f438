"""Another table's regions of constant markup, in terms of a market's own features."""

from collections.abc import Sequence

from coat_store.policy.features import Feature
from coat_store.policy.policy import Policy
from coat_store.policy.regions import Box, SharedAxis, shared_axes
from coat_trainer.core.cells import Segment
from coat_trainer.optimiser.constraints import UNKNOWN

_NEW_VALUE = "a new value"


def with_new_value(feature: Feature) -> Feature:
    return Feature.model_construct(name=feature.name, type=feature.type, values=(*feature.values, _NEW_VALUE))


def axes_with_blanks(table: Policy, features: Sequence[Feature]) -> list[SharedAxis]:
    """The common grid of a table and these features, with a blank on every axis, as a quote may lack any key."""
    names = dict.fromkeys(each.name for each in (*table.features, *features))
    blanks = [Feature.model_construct(name=name, type="category", blank=True) for name in names]
    return shared_axes(table, table.model_copy(update={"features": (*features, *blanks)}))


def segment_of(box: Box, axes: Sequence[SharedAxis], features: Sequence[Feature]) -> Segment:
    """The levels of each of `features` that a box of the common grid touches, with `UNKNOWN` for values they lack."""
    by_name = {axis.feature.name: (levels, axis.own_levels) for levels, axis in zip(box, axes, strict=True)}
    segment = {}
    for axis, feature in enumerate(features):
        levels, own_levels = by_name[feature.name]
        own = (own_levels[feature][level] for level in levels)
        segment[axis] = frozenset(UNKNOWN if level is None else level for level in own)
    return segment
