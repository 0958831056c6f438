"""A market's part in its network's test: the sums of its doubly robust scores, which add up over markets.

The weights that suit one thin market lean on the outcome model, whose errors all markets share and no number of them
averages away. So these scores are weighted for the precision of the whole test (see `network.gain`).
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from coat_trainer.core.arrays import Floats, Ints
from coat_trainer.demand.cross_fitting import Demand
from coat_trainer.evaluation.doubly_robust import PairedScores, PolicyScores, Scores, score_difference, score_markups
from coat_trainer.evaluation.uplift import MAX_UNSUPPORTED
from coat_trainer.offers.offers import Offers
from coat_trainer.runs.summary import HeldOutTotals


def network_precision(share: float, markets: Sequence[str]) -> float | None:
    """`Demand.network_precision` for a log of these `markets`, with this `share` of the sales. None if it is alone."""
    return 1 / share if share < 1 or len(markets) > 1 else None


def held_out_totals(
    demand: Demand,
    offers: Offers,
    markups: tuple[Floats, Floats],
    live: Floats | None,
    driver_loss: Floats,
    *,
    share: float,
    markets: Collection[str],
) -> tuple[HeldOutTotals, ...]:
    """The totals of each of `markets` among the offers. There are none if most of the changed markups were never tried.

    Args:
        demand: As fitted to `offers`.
        offers: One market's, or the pooled ones of the national table.
        markups: Each offer's under the table learned without its fold, and under the final table.
        live: Each offer's under the table to beat, or None for the logged markups.
        driver_loss: Each offer's part of what a hidden driver could take from the gain.
        share: These offers' share of the network's sales.
        markets: Those that the table would price.
    """
    (names, member), (held_out, final), data = offers.members, markups, demand.data
    if not (among := np.array([name in markets for name in names])[member]).any():
        return ()
    demand = replace(demand, network_precision=network_precision(share, names))
    scores = (
        over_logged(demand, score_markups(demand, held_out))
        if live is None
        else score_difference(demand, held_out, live, among)
    )
    new, old = map(demand.expected_earnings, (final, data.markup if live is None else live))
    terms = {"expected_gain": new - old, "expected_baseline": old, "driver_loss": driver_loss}
    return sum_by_market(scores, terms, data.sample_weight * among, demand.folds.group, offers.members)


def sum_by_market(
    scores: PairedScores, terms: Mapping[str, Floats], weight: Floats, groups: Ints, members: tuple[Sequence[str], Ints]
) -> tuple[HeldOutTotals, ...]:
    """The totals of the scores, and of the fields in `terms`. Bookings with no `weight` are left out."""
    if scores.unsupported > MAX_UNSUPPORTED:
        return ()
    (names, member), among = members, weight > 0
    gain, baseline = scores.difference.values, scores.baseline.values

    # A group may span markets. What that adds to the variance is shared out among them.
    cluster = np.unique(groups * len(names) + member, return_inverse=True)[1]
    cluster_member = np.zeros(cluster.max() + 1, dtype=np.intp)
    cluster_member[cluster] = member
    mean_baseline = np.bincount(member, baseline) / np.maximum(np.bincount(member, weight), np.finfo(float).tiny)
    gains, centred = np.bincount(cluster, gain), baseline - weight * mean_baseline[member]
    spanning = max(1.0, np.square(np.bincount(groups, gain)).sum() / (gains @ gains or 1.0))

    def by_market(values: Floats) -> Floats:
        return np.asarray(np.bincount(member, values * among, len(names)), dtype=float)

    def products(one: Floats, other: Floats) -> Floats:
        by_cluster = np.bincount(cluster, one) * np.bincount(cluster, other)
        return np.asarray(spanning * np.bincount(cluster_member, by_cluster, len(names)))

    weights = by_market(weight)
    part = weights / weights.sum()
    columns = {
        "weight": weights,
        "gain": by_market(gain),
        "baseline": by_market(baseline),
        **{name: by_market(values) for name, values in terms.items()},
        "gain_squares": products(gain, gain),
        "products": products(gain, centred),
        "baseline_squares": products(centred, centred),
        "unseen_variance": part * scores.difference.unseen_variance,
        "bias_error": part * scores.difference.bias_error,
        "bias_bound": part * scores.difference.bias_bound,
    }
    return tuple(
        HeldOutTotals(market=names[code], **{name: values[code] for name, values in columns.items()})
        for code in np.flatnonzero(weights).tolist()
    )


def over_logged(demand: Demand, policy: PolicyScores) -> PairedScores:
    """A policy's scores against what the offers earned."""
    data = demand.data
    earned = data.sample_weight * data.quantity * data.margins(data.markup)
    return PairedScores(
        replace(policy.margin, values=policy.margin.values - earned), Scores(earned), policy.unsupported
    )
