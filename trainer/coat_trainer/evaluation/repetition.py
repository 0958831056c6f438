"""A test for offers that are logged more than once, which cross-fitting would take for independent evidence.

Offers with identical covariates form a profile. In an honest log they are no more alike in outcome than they are to
the offers of the nearest other profile; copies of one booking are. This is the nugget of a variogram. With r the
outcome less its mean at like markups, each repeated profile gives

    D = E[(r - r')^2 / 2 | r' in the next profile] - E[(r - r')^2 / 2 | r' in the same profile].

mean(D) / var(r) estimates the correlation within a profile that smooth demand does not explain, and a one-sided z-test
of mean(D) says whether it is chance.

A profile too large for that test is a segment or a robot's burst. `offers.screening.bursts` leaves out bursts as the
log is read, and one that is in doubt is objected to here.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.offers.offers import Offers

_MIN_Z = 4.0  # Standard errors. High, since a fleet has many markets and a false alarm blocks a promotion.
_MIN_CORRELATION = 0.2  # A lower one finds looser repeats, but also sharp segments in a long honest log.
_MIN_SHARE = 0.1  # Of offers in repeated profiles. Fewer barely move the estimate.
_MIN_PROFILES = 30  # Repeated ones, for the normal approximation.
_MAX_COPIES = 50  # A larger profile is a segment, whose rate a model may fairly learn.
_FINE_COLUMNS = 3  # How many of the finest columns may differ between copies, or between neighbours. Each costs sorts.
_MARKUP_BINS = 10
_MAX_ROWS = 100_000  # Bounds the time on a large market.


def repetition_warnings(offers: Offers, doubtful_rows: int = 0) -> Iterator[str]:
    """A warning if `doubtful_rows` were left out, and one if bookings recur with no group column to join them."""
    if doubtful_rows:
        yield (
            f"Rows look repeated: {doubtful_rows:,} were left out as a robot's burst, but may be real shoppers' "
            "offers, which would change the prices. Remove them, or add a column that marks them to demand.context. "
            "Until then the policy is not recommended."
        )
    if share := repeated_share(offers):
        cure = "the customer's or booking's id" if offers.group is None else "an id that the copies share"
        yield (
            f"Rows look repeated: {share:.0%} of offers match another in their details, and share its outcome far "
            "more often than chance allows. Counted as independent, they inflate the uplift. Set columns.group to "
            f"{cure}, or remove the copies. Until then the policy is not recommended."
        )


def repeated_share(offers: Offers) -> float:
    """The share of offers in repeated profiles if the test finds them to be copies, and otherwise 0.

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
    return next((share for key in keys if key and (share := _copied_share(key, residual))), 0.0)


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


def _copied_share(key: list[Ints], residual: Floats) -> float:
    """The share of offers in repeated profiles of `key`, or 0 unless they differ from neighbours in each direction."""
    share = 0.0
    for index in reversed(range(len(key))[-_FINE_COLUMNS:]):
        profile = _profiles([*key[:index], *key[index + 1 :], key[index]])
        sizes = np.bincount(profile)
        repeated = np.flatnonzero((sizes > 1) & (sizes <= _MAX_COPIES))
        share = float(sizes[repeated].sum() / len(profile))
        if len(repeated) < _MIN_PROFILES or share < _MIN_SHARE:
            return 0.0
        mean = np.bincount(profile, residual) / sizes
        variance = np.bincount(profile, residual**2) / sizes - mean**2
        between = (variance + np.roll(variance, -1) + (mean - np.roll(mean, -1)) ** 2) / 2
        excess = between[repeated] - variance[repeated] * sizes[repeated] / (sizes[repeated] - 1)
        # Successive terms share a profile, which about doubles the variance of their mean.
        error = np.sqrt(2 * excess.var() / len(excess))
        if excess.mean() <= max(_MIN_Z * error, _MIN_CORRELATION * residual.var()):
            return 0.0
    return share


def _profiles(columns: Sequence[Ints]) -> Ints:
    """Each row's rank among the distinct rows, in lexicographic order."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        if codes.max() > np.iinfo(np.int32).max:
            codes = np.unique(codes, return_inverse=True)[1]
        codes = codes * (column.max() + 1) + column
    return np.unique(codes, return_inverse=True)[1]
