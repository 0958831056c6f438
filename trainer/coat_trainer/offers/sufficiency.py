"""The minimum sample sizes for training a market."""

import numpy as np

from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.offers.offers import Offers

MIN_OFFERS = 200
MIN_OF_EACH_OUTCOME = 10
"""The fewest sales, declines, and groups of either. With fewer, a cross-validation fold may lack an outcome."""


def require_sufficient_data(offers: Offers) -> None:
    """Raise `TooLittleDataError` unless there are enough offers, sales and declines, each in enough groups.

    Of a sampled log, only the offers that were seen count.
    """
    seen = np.ones(len(offers)) if offers.copies is None else 1 / offers.copies
    for mask, minimum, description in (
        (np.ones(len(offers), dtype=bool), MIN_OFFERS, "offers"),
        (offers.is_paid_sale, MIN_OF_EACH_OUTCOME, "sales at a markup above zero"),
        (~offers.accepted, MIN_OF_EACH_OUTCOME, "declined offers"),
    ):
        if (count := round(seen[mask].sum())) < minimum:
            sampled = "" if offers.scale == 1 and offers.copies is None else " were seen, whatever their weights"
            raise TooLittleDataError(
                f"Only {count} {description}{sampled}; at least {minimum} are needed. Log more, or merge markets."
            )
        if (count := offers.logged(mask.sum())) < minimum:
            raise TooLittleDataError(
                f"The weights of its {description} add up to only {count}; at least {minimum} are needed. "
                "Give each row the number of offers that it stands for, and not its share of them."
            )
        if (count := int(np.count_nonzero(np.bincount(offers.groups[mask])))) < MIN_OF_EACH_OUTCOME:
            raise TooLittleDataError(
                f"Its {description} fall in only {count} groups; at least {MIN_OF_EACH_OUTCOME} are needed. "
                "Check that columns.group names something like a booking id, and that an experiment had enough units."
            )


def has_sufficient_data(offers: Offers) -> bool:
    """Whether `require_sufficient_data` accepts the offers."""
    try:
        require_sufficient_data(offers)
    except TooLittleDataError:
        return False
    return True
