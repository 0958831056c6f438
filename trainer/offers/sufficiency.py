"""Whether a market's offers are enough to learn from."""

import numpy as np

from trainer.errors import TooLittleDataError
from trainer.offers.offers import Offers

MIN_OFFERS = 200
MIN_OF_EACH_OUTCOME = 10


def require_enough(offers: Offers) -> None:
    for which, least, what in (
        (np.ones(len(offers), dtype=bool), MIN_OFFERS, "offers"),
        (offers.earning, MIN_OF_EACH_OUTCOME, "sales at a markup above zero"),
        (~offers.accepted, MIN_OF_EACH_OUTCOME, "declined offers"),
    ):
        if (count := int(which.sum())) < least:
            raise TooLittleDataError(f"Only {count} {what}; at least {least} are needed. Log more, or merge markets.")
        if (count := int(np.count_nonzero(np.bincount(offers.groups[which])))) < MIN_OF_EACH_OUTCOME:
            raise TooLittleDataError(
                f"Its {what} fall in only {count} groups; at least {MIN_OF_EACH_OUTCOME} are needed. "
                "Check that columns.group names something like a booking id."
            )
