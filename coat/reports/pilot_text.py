"""A pilot's result and its plan as text, with the sentences that its report shows too."""

from collections.abc import Iterator

from coat_service.wording.formats import figure, share
from coat_trainer.pilot.power import MarketProfile, PilotPlan
from coat_trainer.pilot.result import Comparison, PilotResult, effect_in_words

_WEIGHTS_SHOWN = 6


def pilot_in_words(result: PilotResult) -> str:
    """Return the verdict with its details, the gap in each period, and each test market's own effect."""
    paragraphs = [[result.verdict, *_details(result)], ["Gap in each period:", *_gaps(result)]]
    if len(result.markets) > 1:
        paragraphs.append(["Each test market alone:", *map(_market, result.markets)])
    return "\n\n".join("\n  ".join(lines) for lines in paragraphs)


def plan_in_words(plan: PilotPlan) -> str:
    """Return each test market with its suggested controls, then the minimum detectable effect."""
    paragraphs = ["\n  ".join([_profile(market), *map(_profile, market.controls)]) for market in plan.markets]
    detectable = (
        f"Smallest detectable effect: about {share(plan.detectable_effect)} of {plan.outcome}, "
        f"at p <= {plan.significance:.3g} against all {plan.units - 1} controls."
    )
    return "\n\n".join(["Each test market, with the controls most like it:", *paragraphs, detectable])


def plain_average_in_words(result: PilotResult) -> str:
    """Return what the effect would read without a synthetic control."""
    plain = result.plain_average
    return (
        f"Against the plain average of the controls: {effect_in_words(plain.effect, plain.relative_effect)}, "
        f"with an error of {figure(plain.pre_rmse)} before the pilot."
    )


def _details(result: PilotResult) -> Iterator[str]:
    """Yield the lines under the verdict: weights, fit, p-values, windows and secondary outcomes."""
    yield f"Weights: {_weights(result, _WEIGHTS_SHOWN)}."
    error, ratio = figure(result.pre_rmse), figure(result.ratio)
    yield f"Error before the pilot (RMSE): {error}. Error ratio, after to before: {ratio}."
    yield f"Smallest possible p-value: {result.smallest_p_value:.3f}."
    if result.regrouped_p_value is not None:
        yield f"Against random groups, valid if the test markets were drawn by lot: p = {result.regrouped_p_value:.2f}."
    yield plain_average_in_words(result)
    for window in result.windows:
        effect = effect_in_words(window.effect, window.relative_effect)
        yield f"{window.name}, {window.first} to {window.last}: {effect}."
    for other in result.other_outcomes:
        yield f"{other.outcome}: {effect_in_words(other.effect, other.relative_effect)}, p = {other.p_value:.3f}."


def _gaps(result: PilotResult) -> Iterator[str]:
    """Yield a table of the observed and synthetic outcomes by period."""
    yield f"{'period':<12}{'observed':>12}{'synthetic':>12}{'gap':>12}"
    for time, observed, synthetic in zip(result.times, result.observed, result.synthetic, strict=True):
        mark = "  pilot starts" if time == result.start else ""
        yield f"{time!s:<12}{observed:>12.3f}{synthetic:>12.3f}{observed - synthetic:>+z12.3f}{mark}"


def _market(market: Comparison) -> str:
    effect = effect_in_words(market.effect, market.relative_effect)
    return f"{market.name}: {effect}, p = {market.p_value:.3f}; from {_weights(market, 3)}."


def _weights(comparison: Comparison, limit: int) -> str:
    """List the largest `limit` non-zero weights, and count the rest."""
    used = [f"{name} {weight:.3f}" for name, weight in comparison.weights.items() if round(weight, 3)]
    return ", ".join(used[:limit]) + (f" and {len(used) - limit} more" if len(used) > limit else "")


def _profile(profile: MarketProfile) -> str:
    volume = "" if profile.volume is None else f", {profile.volume:,.0f} bookings a period"
    conversion = "" if profile.conversion is None else f", conversion {profile.conversion:.3g}"
    return f"{profile.market}: mean {figure(profile.level)}, varying by {share(profile.variation)}{volume}{conversion}"
