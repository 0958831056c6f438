"""The pages that decide, where each product has chosen its own offers that do. All must be judged on the same ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coat_trainer.core.arrays import Bools, Ints
from coat_trainer.core.errors import TooLittleDataError
from coat_trainer.identification.sources import Sources
from coat_trainer.offers.offers import Offers, has_sufficient_data, require_sufficient_data

_NEGLIGIBLE = 0.05  # Of a page's revenue. A product with more cannot be left out of the total.


def page_sources(logs: Mapping[str, Offers], own: Mapping[str, Sources]) -> dict[str, Sources | TooLittleDataError]:
    """By product, its offers on the pages that decide, or why they are too few to model.

    `own` are the sources of the products whose prices are to be judged, each chosen alone. A page decides if all their
    offers on it do, or if such pages are too few, if any does.

    Raises:
        TooLittleDataError: A product that matters to the total has too few offers or sales.
    """
    pages = {name: _numbers(log) for name, log in logs.items()}
    shown, deciding = np.zeros((2, max(int(each.max()) for each in pages.values()) + 1), dtype=np.intp)
    for name, sources in own.items():
        shown[pages[name]] += 1
        deciding[pages[name][sources.rows]] += 1
    decides = deciding == shown
    if not all(has_sufficient_data(logs[name].take(decides[pages[name]])) for name in own):
        decides |= deciding > 0
    earned = {name: _revenue(log, decides[pages[name]]) for name, log in logs.items()}
    found: dict[str, Sources | TooLittleDataError] = {}
    for name, log in logs.items():
        offers, rows = log.take(decides[pages[name]]), np.flatnonzero(decides[pages[name]])
        try:
            require_sufficient_data(offers)
            found[name] = replace(own.get(name) or Sources(offers, rows), offers=offers, rows=rows)
        except TooLittleDataError as error:
            if earned[name] > _NEGLIGIBLE * sum(earned.values()) or not own:
                raise TooLittleDataError(f"{name}: {error}") from error
            found[name] = error
    return found


def _numbers(offers: Offers) -> Ints:
    assert offers.page is not None
    return offers.page.number


def _revenue(offers: Offers, rows: Bools) -> float:
    return float(np.abs(offers.markup * (offers.accepted if offers.quantity is None else offers.quantity))[rows].sum())
