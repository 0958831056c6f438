"""Sensitivity of a proven gain to a hidden confounder: the robustness value of Cinelli and Hazlett (2020).

Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis (2022) bound the bias of a doubly robust estimate by

    |bias| <= S * sqrt(R2_y * R2_a / (1 - R2_a)),    S^2 = E[(n - mu)^2] * E[alpha^2]

R2_y and R2_a are the shares that the confounder explains of what the covariates leave unexplained in the number sold
and in the markup, and alpha is the estimate's Riesz representer. It is taken for a bias that is linear in the markup,
with any slope for each booking. For the gain of markups pi over markups b, with m = E[a | x] and d = a - m,

    alpha = ((pi - cost) * (pi - m) - (b - cost) * (b - m)) * d / E[d^2]

The robustness value is the R2_y = R2_a at which the bound reaches the low end of the gain's interval.

It is set beside a confounder as strong as the strongest logged covariate. If that has the partial R2 of r_a and r_y,
Cinelli and Hazlett's bound on the confounder's own (their section 4.4, with k = 1) is

    R2_a = r_a / (1 - r_a),    R2_y <= r_y / (1 - r_y) * (1 + R2_a) / (1 - R2_a)
"""

import numpy as np
from scipy import sparse

from coat_store.policy.evidence import Estimate, Sensitivity
from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.demand.parametric.basis import Basis, empty_entries
from coat_trainer.demand.training_data import TrainingData

_BENCHMARK_ROWS = 20_000  # Enough to measure a share of variance to about a tenth of a point.
_ALL = 1 - 1e-9  # A share of variance. A covariate that explains over half of the markups' leaves no other bound.
_RIDGE = 1e-3  # In offers. It only makes the collinear columns invertible.


def sensitivity(
    demand: Demand, markups: Floats, baseline: Floats, uplift: Estimate | None, gain: Estimate | None = None
) -> Sensitivity | None:
    """How strong a confounder could explain away the `uplift` of `markups` over `baseline`; None if none is proved.

    With a cost it is the `gain` in margin, in money per booking, that must be explained away.
    """
    proven = gain or uplift
    if proven is None or proven.low <= 0:
        return None
    data, expected = demand.data, demand.propensity.expected_markup
    proven_gain = proven.low * (1 if gain else abs(np.average(data.markup * data.quantity, weights=data.sample_weight)))
    exposure = data.margins(markups) * (markups - expected) - data.margins(baseline) * (baseline - expected)
    residual = data.quantity - demand.fitted * data.quantity[data.sold].mean()
    outcome, moved, varied = (
        np.average(part**2, weights=data.sample_weight) for part in (residual, exposure, data.markup - expected)
    )
    strengths = covariate_strengths(data, demand.folds.order[:_BENCHMARK_ROWS])
    strongest = max(strengths, key=strengths.__getitem__, default=None)
    return Sensitivity(
        robustness_value=equal_strength(proven_gain / np.sqrt(outcome * moved / varied)),
        benchmark=strongest,
        benchmark_strength=None if strongest is None else strengths[strongest],
    )


def equal_strength(bias_factor: float) -> float:
    """The share R2 for which R2 / sqrt(1 - R2) is `bias_factor`."""
    return float(2 * bias_factor / (bias_factor + np.sqrt(bias_factor**2 + 4)))


def benchmark_bound(of_markup: float, of_sales: float) -> tuple[float, float]:
    """The most R2_a and R2_y of a confounder that is as strong as a covariate with these partial R2."""
    markup = min(of_markup / (1 - of_markup), _ALL)
    return markup, min(of_sales / (1 - of_sales) * (1 + markup) / (1 - markup), _ALL)


def covariate_strengths(data: TrainingData, rows: Ints) -> dict[str, float]:
    """The bound on a confounder that is as strong as each covariate, on the robustness value's scale.

    A covariate's partial R2, adjusted for degrees of freedom, are from additive regressions on `rows`.
    """
    basis, data = Basis(data.covariates), data.take(rows)
    columns, weights = empty_entries(len(data), basis.nonzeros)
    basis.write(data.values, columns, weights)
    starts = np.arange(len(data) + 1) * basis.nonzeros
    expanded = sparse.csr_array((weights.ravel().astype(float), columns.ravel(), starts), (len(data), basis.width))
    matrix = sparse.hstack([expanded, np.column_stack([data.markup / np.abs(data.markup).mean(), data.quantity])])
    gram = (matrix.T @ matrix).toarray()

    def unexplained(kept: Ints) -> Floats:
        """The residual variances of the markup given the columns `kept`, and of the number sold given both."""
        own, cross = gram[np.ix_(kept, kept)], gram[kept, -2:]
        inverse = np.linalg.inv(own + _RIDGE * np.eye(len(kept)))
        (markup, both), (_, sold) = gram[-2:, -2:] - cross.T @ inverse @ cross
        freedom = max(len(data) - (inverse * own).sum(), 1)
        return np.array([markup / freedom, (sold - both**2 / markup) / freedom])

    owner = np.repeat(np.arange(-1, len(basis.terms)), [1, *(term.width for term in basis.terms)])
    with_all, strengths = unexplained(np.arange(basis.width)), {}
    for number, covariate in enumerate(data.covariates):
        partial_r2 = np.clip(1 - with_all / unexplained(np.flatnonzero(owner != number)), 0, _ALL)
        of_markup, of_sales = benchmark_bound(*partial_r2)
        strengths[covariate.name] = equal_strength(np.sqrt(of_sales * of_markup / (1 - of_markup)))
    return strengths
