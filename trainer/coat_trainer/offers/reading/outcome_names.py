"""Recognising a column of yes and no whose name says the opposite of a sale."""

from itertools import pairwise

from coat_trainer.core.names import name_words, word_set

_NO_SALE = word_set(
    "lapse lapsed lapses lapsing churn churned churner churns decline declined declines reject rejected rejection "
    "refuse refused refusal cancel cancelled canceled cancellation abandon abandoned abandonment attrition attrited "
    "lost loss left exit exited quit dropped dropout bounce bounced dismissed ignored skipped denied expired "
    "terminated surrender surrendered unsubscribed unsold unconverted unaccepted unbooked optout nonrenewal nonrenewed "
    "nosale nobuy nopurchase noshow refund refunded"
)
_SALE = word_set(
    "accepted accept bought buy purchased purchase sold sale booked chosen converted conversion upgraded upgrade taken "
    "took take subscribed won response renewed renewal renew retained"
)
_NOT = word_set("no not non never didnt t without")
_PRODUCTS = word_set("cover insurance protection waiver option guarantee reason")


def means_no_sale(name: str) -> bool:
    """Whether a yes under this name is a refusal, as for `lapse` and `not_bought`, but not `cancellation_cover`."""
    words = name_words(name)
    pairs = list(pairwise(words))
    negated = any(first in _NOT and second in _SALE | _NO_SALE for first, second in pairs)
    refused = bool(_NO_SALE & set(words)) and not _PRODUCTS & set(words)
    opted_out = any(first in ("opt", "opted") and second == "out" for first, second in pairs)
    return negated != (refused or opted_out)
