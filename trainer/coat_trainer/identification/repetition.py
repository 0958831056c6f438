"""A test for offers that are logged more than once, which cross-fitting would take for independent evidence.

Offers with identical covariates form a profile. In an honest log they are no more alike in outcome than they are to
the offers of the nearest other profile; copies of one booking are. This is the nugget of a variogram. With r the
outcome less its mean at like markups, each repeated profile gives

    D = E[(r - r')^2 / 2 | r' in the next profile] - E[(r - r')^2 / 2 | r' in the same profile].

mean(D) / var(r) estimates the correlation within a profile that smooth demand does not explain, and a one-sided z-test
of mean(D) says whether it is chance.

A profile too large for that test is a segment or a robot's burst. `offers.screening.bursts` leaves out bursts as the
log is read.
"""

from collections.abc import Sequence

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.decision.findings import Repeats
from coat_trainer.offers.offers import Offers

_MIN_SHARE = 0.1  # Of offers in repeated profiles. Fewer barely move the estimate.
_MIN_PROFILES = 30  # Repeated ones, for the normal approximation.
_MAX_COPIES = 50  # A larger profile is a segment, whose rate a model may fairly learn.
_FINE_COLUMNS = 3  # How many of the finest columns may differ between copies, or between neighbours. Each costs sorts.
_MARKUP_BINS = 10
_MAX_ROWS = 100_000  # Bounds the time on a large market.


def find_repeats(offers: Offers) -> tuple[Repeats, ...]:
    """The test's result for each definition of a profile under which enough offers are repeated.

    Only each group's first offer counts, so a group column clears the copies that it joins, and no others.
    """
    day = [] if offers.day is None else [offers.day]
    values: list[Floats | Ints] = [*(covariate.values for covariate in offers.covariates), *day]
    rows = _block(values, np.unique(offers.groups, return_index=True)[1])
    columns = [np.unique(each[rows], return_inverse=True)[1] for each in values]
    residual = _residual(offers.accepted[rows].astype(float), offers.markup[rows])
    # A second quote for a booking may differ in its date, and in one more column, such as its lead time or fare.
    keys = []
    for key in map(_coarsest_first, [columns, columns[:-1]] if day else [columns]):
        keys += [key, *(key[:index] + key[index + 1 :] for index in range(len(key))[-_FINE_COLUMNS:])]
    return tuple(found for key in keys if key and (found := _repeats(key, residual)))


def _block(columns: Sequence[Floats | Ints], rows: Ints) -> Ints:
    """About `_MAX_ROWS` of `rows` that are close in their covariates. A random sample would part the copies."""
    for column in sorted(columns, key=lambda column: len(np.unique(column[:_MAX_ROWS]))):
        if len(rows) > _MAX_ROWS:
            values = np.nan_to_num(column[rows], nan=np.inf)
            rows = rows[values <= np.partition(values, _MAX_ROWS)[_MAX_ROWS]]
    return rows


def _coarsest_first(columns: Sequence[Ints]) -> list[Ints]:
    return sorted((column for column in columns if column.any()), key=lambda column: int(column.max()))


def _residual(sold: Floats, markup: Floats) -> Floats:
    """Each outcome less the mean outcome at like markups."""
    bins = np.searchsorted(np.quantile(markup, np.linspace(0, 1, _MARKUP_BINS + 1)), markup)
    return np.asarray(sold - np.bincount(bins, sold)[bins] / np.bincount(bins)[bins])


def _repeats(key: list[Ints], residual: Floats) -> Repeats | None:
    """How the repeated profiles of `key` differ from their neighbours, in the direction where they differ least."""
    correlation = z = np.inf
    for index in reversed(range(len(key))[-_FINE_COLUMNS:]):
        profile = _profiles([*key[:index], *key[index + 1 :], key[index]])
        sizes = np.bincount(profile)
        repeated = np.flatnonzero((sizes > 1) & (sizes <= _MAX_COPIES))
        share = float(sizes[repeated].sum() / len(profile))
        if len(repeated) < _MIN_PROFILES or share < _MIN_SHARE:
            return None
        mean = np.bincount(profile, residual) / sizes
        variance = np.bincount(profile, residual**2) / sizes - mean**2
        between = (variance + np.roll(variance, -1) + (mean - np.roll(mean, -1)) ** 2) / 2
        excess = between[repeated] - variance[repeated] * sizes[repeated] / (sizes[repeated] - 1)
        if excess.mean() <= 0:
            return None
        # Successive terms share a profile, which about doubles the variance of their mean.
        error = np.sqrt(2 * excess.var() / len(excess))
        correlation = min(correlation, excess.mean() / residual.var())
        z = min(z, excess.mean() / error) if error else z
    return Repeats(share, correlation, z)


def _profiles(columns: Sequence[Ints]) -> Ints:
    """Each row's rank among the distinct rows, in lexicographic order."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if codes.max() > np.iinfo(np.int32).max:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * (column.max() + 1) + column
    return np.unique(codes, return_inverse=True)[1]
