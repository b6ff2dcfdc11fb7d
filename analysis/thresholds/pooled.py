"""The Bayesian method's estimates: every set of a session from one posterior."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.notes import Doubt
from analysis.schema import CELL, Threshold
from experiment.procedures.bayesian import beyond_bounds, surface_of
from experiment.procedures.failures import Failure
from experiment.procedures.posterior import SurfacePosterior
from experiment.procedures.surface import SPREAD_WEIGHTS
from experiment.study.settings import Study

# Within this many spreads of the threshold, at least one answer in fifteen goes each way.
_INFORMATIVE_SPREADS = 1.5
_NEAR_SHARE_OF_RANGE = 0.06
_MAX_EXTRAPOLATED_SHARE = 0.4
# Choosing trials can do without very noisy participants, but their intervals must still hold.
_SPREAD_WEIGHTS = {**SPREAD_WEIGHTS, 14.0: 0.04, 21.0: 0.02, 32.0: 0.005}
_GUESSING_SPREAD_HZ = 26.0


def rests_on_prior(supports: Iterable[str]) -> bool:
    """The prior pulls everyone's extrapolations the same way, and no test across people can see that."""
    extrapolated = [support == "extrapolated" for support in supports]
    return sum(extrapolated) > _MAX_EXTRAPOLATED_SHARE * len(extrapolated)


def pooled_estimates(study: Study, trials: pd.DataFrame, *, knows_range: bool) -> list[Threshold]:
    """`support` says how a set lies to the trials that told something: measured, interpolated or extrapolated.

    Where the study's range of rates is not known, no estimate may lie beyond the rates of the trials.
    """
    speeds_deg_s, exposures_ms, rates_hz, detected = (
        trials[n].to_numpy() for n in (*CELL, "frame_rate_hz", "detected")
    )
    surface = replace(surface_of(study), spread_weights=_SPREAD_WEIGHTS)
    posterior = SurfacePosterior(surface)
    features, targets = surface.features(speeds_deg_s, exposures_ms), surface.set_features
    posterior.add(features, rates_hz, detected.astype(float))
    posterior.settle()
    means_hz, _ = posterior.mean_and_sd_hz(targets)
    lows_hz, highs_hz = posterior.quantile_hz(targets, 0.025), posterior.quantile_hz(targets, 0.975)
    distances_hz = np.abs(posterior.mean_and_sd_hz(features)[0] - rates_hz)
    informative = distances_hz <= _INFORMATIVE_SPREADS * posterior.spread
    near_deg_s = _NEAR_SHARE_OF_RANGE * np.ptp(surface.speed_range_deg_s) if study.varies_speed else 0
    one_sided = Failure.ONE_SIDED(outcome=study.task.outcomes[bool(detected[0])]) if len(set(detected)) == 1 else None
    is_guessed = posterior.spread > _GUESSING_SPREAD_HZ * surface.scale and not one_sided

    lowest_hz, highest_hz = float(rates_hz.min()), float(rates_hz.max())
    limits = study.procedure.model_copy(update={} if knows_range else {"min_hz": lowest_hz, "max_hz": highest_hz})
    estimates = []
    for used, mean_hz, low_hz, high_hz in zip(surface.sets, means_hz, lows_hz, highs_hz, strict=True):
        # In a comparison, lucky guesses look like a threshold just above the lowest rate.
        bounding_hz = low_hz if surface.chance and low_hz < limits.min_hz else mean_hz
        told_deg_s = speeds_deg_s[informative & (exposures_ms == used.exposure_ms)]
        span = (float(told_deg_s.min()), float(told_deg_s.max())) if told_deg_s.size else (np.nan, np.nan)
        if np.any(np.abs(told_deg_s - used.speed_deg_s) <= near_deg_s):
            support = "measured"
        else:
            support = "interpolated" if span[0] < used.speed_deg_s < span[1] else "extrapolated"
        estimate = Threshold(
            set=used.label,
            speed_deg_s=used.speed_deg_s,
            exposure_ms=used.exposure_ms,
            estimator="bayesian",
            reason=one_sided or beyond_bounds(bounding_hz, limits),
            at_least_hz=highest_hz if bounding_hz > limits.max_hz or detected.all() else np.nan,
            at_most_hz=lowest_hz if bounding_hz < limits.min_hz or not detected.any() else np.nan,
            session_doubt=Doubt.GUESSING() if is_guessed else None,
        )
        if not estimate.reason:
            estimate = replace(estimate, threshold_hz=mean_hz, low_hz=low_hz, high_hz=high_hz, support=support)
            if study.varies_speed:
                estimate = replace(estimate, measured_from_deg_s=span[0], measured_to_deg_s=span[1])
        estimates.append(estimate)
    return estimates
