"""Works out an experiment's arms and their shares from its settings and the live table. It does no I/O."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from coat_store.experiments.design import ASIDE_ARM, LIVE_ARM, NO_LOSS_LIMIT, Arm, ExperimentSettings, Period

Slots = tuple[Arm | None, ...]
"""The scaled arm of each of `scale_steps`, whatever its share. None leaves that slot's units on the live table."""

_SHARE_DECIMALS = 12
"""Enough to keep any share that was typed, and few enough that 1 - 0.2 - 0.4 reads as 0.4."""


@dataclass(frozen=True)
class Allocation:
    """What decides a period's arms: the settings, the live version, the scaled tables, and which arms are closed."""

    settings: ExperimentSettings
    live_version: int
    slots: Slots = ()
    version_closed: bool = False

    @classmethod
    def of(cls, period: Period) -> Self:
        """The allocation that gives this period's arms."""
        scaled = {arm.name: arm for arm in period.arms if arm.scale is not None}
        slots = tuple(map(scaled.get, period.slots))
        version_closed = any(arm.closed and arm.scale is None for arm in period.arms)
        return cls(period.settings, period.live_version, slots, version_closed)

    @classmethod
    def current(cls, period: Period | None, live_version: int) -> Self:
        """A market's allocation: that of its open period, or with none, every unit on the live table."""
        return cls.of(period) if period else cls(ExperimentSettings(), live_version)

    def slot_names(self) -> tuple[str, ...]:
        """The value of `Period.slots`."""
        return tuple(arm.name if arm else LIVE_ARM for arm in self.slots) if self.settings.vary else ()

    def arms(self) -> tuple[Arm, ...]:
        """The live arm, the version arm, and the scaled arms from the cheapest. The live arm has what others leave."""
        settings, arms = self.settings, []
        if version := settings.version:
            share = 0.0 if self.version_closed else settings.share
            arms.append(Arm(name=version_arm_name(version), version=version, share=share, closed=self.version_closed))
        counts = Counter(arm for arm in self.slots if arm and settings.vary)
        for arm in sorted(counts, key=lambda arm: arm.scale or 0):
            share = 0.0 if arm.closed else round(settings.scaled_share * counts[arm] / len(self.slots), _SHARE_DECIMALS)
            arms.append(arm.model_copy(update={"version": self.live_version, "share": share}))
        if aside := round(sum(settings.set_aside), _SHARE_DECIMALS):
            arms.append(Arm(name=ASIDE_ARM, version=self.live_version, share=aside, scale=0))
        rest = round(1 - sum(arm.share for arm in arms), _SHARE_DECIMALS)
        return (Arm(name=LIVE_ARM, version=self.live_version, share=rest), *arms)

    def closing(self, names: Collection[str]) -> Self:
        """This allocation with the named arms closed. No unit of another arm moves."""
        version = self.settings.version
        closed = {"closed": True, "markups": None, "unchecked": ()}
        return replace(
            self,
            version_closed=self.version_closed or (version is not None and version_arm_name(version) in names),
            slots=tuple(arm.model_copy(update=closed) if arm and arm.name in names else arm for arm in self.slots),
        )

    def with_settings(self, **changes: object) -> Self:
        """This allocation with some fields of its settings changed."""
        return replace(self, settings=self.settings.model_copy(update=changes))

    def without_version(self) -> Self:
        """This allocation with no version arm."""
        return replace(self.with_settings(version=None, share=0.0), version_closed=False)

    def gives(self, period: Period) -> bool:
        """Whether a period already has this allocation."""
        return (period.settings, period.arms, period.slots) == (self.settings, self.arms(), self.slot_names())

    def closed_slots(self) -> Slots:
        """The slots, with all emptied but those of closed arms."""
        return tuple(arm if arm and arm.closed else None for arm in self.slots)

    def closed_names(self) -> tuple[str | None, ...]:
        """For each slot, its arm's name if that arm is closed, and else None. With no closed arm, an empty tuple."""
        names = tuple(arm.name if arm else None for arm in self.closed_slots())
        return names if any(names) else ()

    @property
    def challenger(self) -> int | None:
        """The version of the open version arm."""
        return None if self.version_closed else self.settings.version


def version_arm_name(version: int) -> str:
    return f"version {version}"


def percent(fraction: float) -> str:
    """A share or a scale as a percentage, with only the decimals that it needs, up to four digits."""
    return f"{100 * fraction:.4g}%"


def arms_in_words(arms: Collection[Arm], max_loss: float) -> str:
    """Each arm with its share of the units, and the loss at which an arm is closed, on one line."""
    shares = ", ".join(f"{arm.name} closed" if arm.closed else f"{arm.name} on {percent(arm.share)}" for arm in arms)
    return f"{shares}; max loss {'off' if max_loss == NO_LOSS_LIMIT else percent(max_loss)}"


def guard_in_words(max_loss: float) -> str:
    """What becomes of a losing arm, as a sentence."""
    if max_loss == NO_LOSS_LIMIT:
        return "The loss guard is off: a losing arm stays open until you stop it."
    return f"An arm shown to earn over {percent(max_loss)} less than the live table is closed."
