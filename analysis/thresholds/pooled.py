"""The Bayesian method's estimates: every set of a session from one posterior."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analysis.thresholds.psychometric import GUESSING
from experiment.procedures.bayesian import beyond_bounds, surface_of
from experiment.procedures.posterior import SurfacePosterior
from experiment.procedures.surface import SPREAD_WEIGHTS
from experiment.study.sets import StimulusSet
from experiment.study.settings import Study

# Within this many spreads of the threshold, at least one answer in fifteen goes each way.
_INFORMATIVE_SPREADS = 1.5
_NEAR_SHARE_OF_RANGE = 0.06
_MAX_EXTRAPOLATED_SHARE = 0.4
# Choosing trials can do without very noisy participants, but their intervals must still hold.
_SPREAD_WEIGHTS = {**SPREAD_WEIGHTS, 14.0: 0.04, 21.0: 0.02, 32.0: 0.005}
_GUESSING_SPREAD_HZ = 26.0


@dataclass(frozen=True, kw_only=True)
class PooledEstimate:
    set: StimulusSet
    threshold_hz: float
    low_hz: float
    high_hz: float
    support: str
    """measured, interpolated or extrapolated: how the set lies to the trials that told something."""
    measured_speeds_deg_s: tuple[float, float]
    failure: str | None
    at_least_hz: float
    at_most_hz: float
    doubt: str


def rests_on_prior(supports: Iterable[str]) -> bool:
    """The prior pulls everyone's extrapolations the same way, and no test across people can see that."""
    extrapolated = [support == "extrapolated" for support in supports]
    return sum(extrapolated) > _MAX_EXTRAPOLATED_SHARE * len(extrapolated)


def pooled_estimates(
    study: Study,
    speeds_deg_s: NDArray[np.float64],
    exposures_ms: NDArray[np.float64],
    rates_hz: NDArray[np.float64],
    jerky: NDArray[np.bool_],
) -> list[PooledEstimate]:
    surface = replace(surface_of(study), spread_weights=_SPREAD_WEIGHTS)
    posterior, features, targets = (
        SurfacePosterior(surface),
        surface.features(speeds_deg_s, exposures_ms),
        surface.set_features,
    )
    posterior.add(features, rates_hz, jerky.astype(float))
    posterior.settle()
    means_hz, _ = posterior.mean_and_sd_hz(targets)
    lows_hz, highs_hz = posterior.quantile_hz(targets, 0.025), posterior.quantile_hz(targets, 0.975)
    distances_hz = np.abs(posterior.mean_and_sd_hz(features)[0] - rates_hz)
    informative = distances_hz <= _INFORMATIVE_SPREADS * posterior.spread_hz
    near_deg_s = _NEAR_SHARE_OF_RANGE * np.ptp(surface.speed_range_deg_s) if study.varies_speed else 0
    words = ("wrong", "right") if surface.chance else ("smooth", "jerky")
    one_sided = f"every answer was {words[int(jerky[0])]}" if len(set(jerky)) == 1 else None

    lowest_hz, highest_hz = float(rates_hz.min()), float(rates_hz.max())
    estimates = []
    for used, mean_hz, low_hz, high_hz in zip(surface.sets, means_hz, lows_hz, highs_hz, strict=True):
        # In a comparison, lucky guesses look like a threshold just above the lowest rate.
        bounding_hz = low_hz if surface.chance and low_hz < study.procedure.min_hz else mean_hz
        told_deg_s = speeds_deg_s[informative & (exposures_ms == used.exposure_ms)]
        span = (float(told_deg_s.min()), float(told_deg_s.max())) if told_deg_s.size else (np.nan, np.nan)
        if np.any(np.abs(told_deg_s - used.speed_deg_s) <= near_deg_s):
            support = "measured"
        else:
            support = "interpolated" if span[0] < used.speed_deg_s < span[1] else "extrapolated"
        estimates.append(
            PooledEstimate(
                set=used,
                threshold_hz=float(mean_hz),
                low_hz=float(low_hz),
                high_hz=float(high_hz),
                support=support,
                measured_speeds_deg_s=span,
                failure=one_sided or beyond_bounds(bounding_hz, study.procedure),
                at_least_hz=highest_hz if bounding_hz > study.procedure.max_hz or jerky.all() else np.nan,
                at_most_hz=lowest_hz if bounding_hz < study.procedure.min_hz or not jerky.any() else np.nan,
                doubt=GUESSING if posterior.spread_hz > _GUESSING_SPREAD_HZ * surface.scale and not one_sided else "",
            )
        )
    return estimates
