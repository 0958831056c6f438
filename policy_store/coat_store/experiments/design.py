"""The design of an experiment: which price tables a market's units are split among, in what shares, and how."""

from collections.abc import Sequence
from decimal import Decimal
from hashlib import blake2b, sha256
from struct import Struct
from typing import Protocol

from pydantic import Field, field_validator

from coat_store.document import Document
from coat_store.policy.ladder import Range
from coat_store.policy.policy import Policy
from coat_store.text.money import Amount

LIVE_ARM = "live"
ASIDE_ARM = "others vary"
"""The units on which a product keeps its live prices while another product of its page does not. Its scale is 0."""
DEFAULT_MAX_LOSS = 0.1
"""Less closes arms that cost little and still teach demand. More leaves a bad table on sale."""
NO_LOSS_LIMIT = 1.0
"""The `max_loss` of an experiment whose guard is off."""
_TWO_WORDS = Struct(">II")
_WORD = 2**32


class Arm(Document):
    """One whole price table that some of the units get: the live one, another version, or the live one scaled."""

    name: str = Field(examples=["live", "version 4", "+10%", "business +10%, premium +10%"])
    version: int = Field(description="The version whose rules choose the markup.")
    share: float = Field(description="Of the units. A closed arm has none.")
    scale: float | None = Field(default=None, description="The most that a scaled arm moves a markup: 0.1 for +10%.")
    markups: tuple[Amount, ...] | None = Field(
        default=None, description="Of an open scaled arm: the default markup, then each rule's."
    )
    unchecked: tuple[str, ...] = Field(default=(), description="Limits on shares of bookings that it may exceed.")
    closed: bool = False


class Taper(Document):
    """How far weekly runs have lowered the scaled arms' share since the live table last changed."""

    runs: int = Field(description="The runs that found the market settled.")
    version: int = Field(description="The version of the last of them.")
    kept: float = Field(gt=0, le=1, description="The part of `vary_share` that the scaled arms still have.")


class ExperimentSettings(Document):
    """What the admin asked for. It outlasts promotions, while the arms follow the live table."""

    version: int | None = None
    share: float = 0.0
    vary: float | None = None
    vary_share: float = 0.0
    max_loss: float = Field(
        default=DEFAULT_MAX_LOSS, description="The proven loss at which an arm is closed. 1 if the guard is off."
    )
    taper: Taper | None = Field(default=None, exclude_if=lambda taper: taper is None)
    set_aside: tuple[float, float] = Field(
        default=(0.0, 0.0),
        exclude_if=lambda shares: not any(shares),
        description="The shares of the other products' version arms and scaled arms, where this one has none. They are "
        "kept out of the live arm, so that it has the live prices of the whole page.",
    )

    @field_validator("max_loss", mode="before")
    @classmethod
    def _default_if_none(cls, max_loss: object) -> object:
        """A period that 0.2.0 stored has null where no limit was given."""
        return DEFAULT_MAX_LOSS if max_loss is None else max_loss

    @property
    def guarded(self) -> bool:
        """Whether a losing arm is closed."""
        return self.max_loss != NO_LOSS_LIMIT

    @property
    def scaled_share(self) -> float:
        """The share of the units that is set aside for the scaled arms: `vary_share`, or less under a taper."""
        return self.vary_share * self.taper.kept if self.taper else self.vary_share


class Period(Document):
    """A span of an experiment in which its arms, their shares and the live table stay the same."""

    id: int
    experiment: int
    product: str
    market: str
    salt: str = Field(description="Makes the assignment of units fresh for each experiment.")
    settings: ExperimentSettings
    arms: tuple[Arm, ...] = Field(description="The live one first.")
    slots: tuple[str, ...] = Field(
        default=(),
        description="The arm of each equal part of the scaled share: one for each step of the scale, so that units "
        "keep their arms when another is closed or cannot be made. A slot with no table names the live arm.",
    )

    @property
    def live_version(self) -> int:
        return self.arms[0].version


class ScaledTable(Document):
    """A table's markups after scaling: the default markup, then each rule's."""

    markups: tuple[Amount, ...]
    unchecked: tuple[str, ...] = Field(description="The limits on shares of bookings, which it may exceed.")
    obstacles: tuple[str, ...] = Field(description="In words, what kept any markup from moving.")


class TableScaler(Protocol):
    """Scales a table within its market's constraints. The trainer implements it, because it has their checker."""

    def __call__(self, policy: Policy, scale: Decimal, bounds: Sequence[Range] = ()) -> ScaledTable:
        """Move each markup by at most `scale` of itself, and as nearly by that as the policy's config allows.

        `bounds`, if there are any, are the range that the ladder leaves to the default markup and then to each rule's.
        """


class Assignment:
    """The arm of each unit in one period, found with no I/O and the same in every process.

    BLAKE2b (RFC 7693) of the unit, keyed by the salt, gives uniform u and v:

        u < share              the version arm
        u >= 1 - scaled_share  the arm of the slot that v picks
        otherwise              live, which also takes the units of a closed arm

    A share that is set aside takes the place of the one that this product lacks. The two shares grow from opposite
    ends, so raising either takes units from live alone. Any change to the hash would move running experiments' units.
    """

    def __init__(self, period: Period) -> None:
        settings, others = period.settings, [arm for arm in period.arms[1:] if not arm.closed]
        open_arms = {arm.name for arm in others}
        self._keyed = blake2b(key=sha256(period.salt.encode()).digest(), digest_size=_TWO_WORDS.size)
        version_lacks, slots_lack = (ASIDE_ARM if share else LIVE_ARM for share in settings.set_aside)
        self._version_arm = next((arm.name for arm in others if arm.scale is None), version_lacks)
        self._slots = tuple(name if name in open_arms else LIVE_ARM for name in period.slots) or (slots_lack,)
        share, scaled_share = settings.set_aside[0] or settings.share, settings.set_aside[1] or settings.scaled_share
        self._version_below = share * _WORD
        self._scaled_from = (1 - scaled_share) * _WORD
        self.shares = {LIVE_ARM: max(0.0, 1 - share - scaled_share)} | dict.fromkeys(open_arms, 0.0)
        """The probability of each open arm."""
        self.shares[self._version_arm] += share
        for name in self._slots:
            self.shares[name] += scaled_share / len(self._slots)

    def arm(self, unit: bytes) -> str:
        """The name of the arm of a unit, which is given as its `unit_key`."""
        hashed = self._keyed.copy()
        hashed.update(unit)
        u, v = _TWO_WORDS.unpack(hashed.digest())
        if u < self._version_below:
            return self._version_arm
        return self._slots[v % len(self._slots)] if u >= self._scaled_from else LIVE_ARM
