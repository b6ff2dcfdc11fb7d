"""Thresholds from the Bayesian method's own model: one posterior over a session's whole threshold surface.

It serves all of that method's yes/no sessions, and those forced choices in which some set has no trials of its own.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.common.notes import FlagReason
from analysis.common.schema import CELL, ThresholdRow
from analysis.thresholds.psychometric import BIASES, USUAL_BIAS_PRIOR
from critfps.common.notes import Note
from experiment.procedures.bayesian import beyond_bounds, choice_surface_of, surface_of
from experiment.procedures.failures import Failure
from experiment.procedures.posterior import SurfacePosterior
from experiment.procedures.surface import SPREAD_WEIGHTS, Surface
from experiment.study.rates import SAME_RATE_HZ
from experiment.study.settings import Study
from experiment.variables.frame_rate import FRAME_RATE

# Within this many spreads of the threshold, at least one answer in fifteen goes each way.
_INFORMATIVE_SPREADS = 1.5
_NEAR_SHARE_OF_RANGE = 0.06  # a trial this near a set's speed counts as measuring it
# Wider spreads than the procedure's own prior has, so that a very noisy participant's intervals hold too.
_SPREAD_WEIGHTS = {**SPREAD_WEIGHTS, 14.0: 0.04, 21.0: 0.02, 32.0: 0.005}
_GUESSING_SPREAD_HZ = 26.0  # a session with a wider spread is flagged
# For a forced choice, in log JND. From one to three JNDs, the usual gentle function is near a normal with an SD of 0.7.
_ANALYSIS_CHOICE_SPREAD_WEIGHTS = {0.1: 0.08, 0.2: 0.12, 0.35: 0.12, 0.5: 0.1, 0.7: 0.5, 1.0: 0.08}


def surface_thresholds(study: Study, trials: pd.DataFrame, *, knows_rate_range: bool) -> Iterator[ThresholdRow]:
    """For yes/no answers. If the study's range of rates is unknown, a threshold outside the rates shown is a bound."""
    surface = replace(surface_of(study), spread_weights=_SPREAD_WEIGHTS)
    estimates, spread_hz = _fit_surface_posterior(study, surface, trials)
    detected = trials.detected.to_numpy()
    one_sided = (
        Failure.ONE_SIDED(outcome=study.response.outcomes[bool(detected[0])]) if len(set(detected)) == 1 else None
    )
    flag = FlagReason.GUESSING(variable=FRAME_RATE) if spread_hz > _GUESSING_SPREAD_HZ and not one_sided else None
    lowest_hz, highest_hz = float(trials.level.min()), float(trials.level.max())
    limits = study.procedure.model_copy(update={} if knows_rate_range else {"min_hz": lowest_hz, "max_hz": highest_hz})
    for estimate in estimates:
        if reason := one_sided or beyond_bounds(estimate.threshold, limits):
            estimate = _without_threshold(
                estimate,
                reason,
                at_least=highest_hz if estimate.threshold > limits.max_hz or detected.all() else np.nan,
                at_most=lowest_hz if estimate.threshold < limits.min_hz or not detected.any() else np.nan,
            )
        yield replace(estimate, session_flag=flag)


def surface_choice_thresholds(
    study: Study, trials: pd.DataFrame, fits: Sequence[ThresholdRow]
) -> Iterator[ThresholdRow]:
    """For forced choices. `fits` are the unpooled ones from `fit_choices`.

    If all of them lack a threshold for one reason, the surface would only return its prior, so the sets get bounds.
    """
    reference_hz = trials.reference_hz.iloc[0]
    surface = replace(choice_surface_of(study, reference_hz), spread_weights=_ANALYSIS_CHOICE_SPREAD_WEIGHTS)
    if trials.order.any():
        surface = replace(surface, order_bias_weights=dict(zip(BIASES, USUAL_BIAS_PRIOR, strict=True)))
    unequal_pairs = trials[trials.level < reference_hz - SAME_RATE_HZ]
    estimates, _ = _fit_surface_posterior(study, surface, unequal_pairs)
    first = fits[0]
    for estimate in estimates:
        if first.reason and all(fit.reason == first.reason for fit in fits):
            at_least_hz = np.minimum(first.at_least, estimate.low)
            at_most_hz = np.maximum(first.at_most, estimate.high)
            estimate = _without_threshold(estimate, first.reason, at_least=at_least_hz, at_most=at_most_hz)
        if study.varies_speed:  # then the only fit is that of the whole session
            estimate = replace(estimate, order_bias=first.order_bias, second_share=first.second_share)
        yield replace(estimate, session_flag=first.session_flag)


def _without_threshold(estimate: ThresholdRow, reason: Note, *, at_least: float, at_most: float) -> ThresholdRow:
    kept = {name: getattr(estimate, name) for name in ("set", *CELL, "estimator")}
    return ThresholdRow(**kept, reason=reason, at_least=at_least, at_most=at_most)


def _fit_surface_posterior(study: Study, surface: Surface, trials: pd.DataFrame) -> tuple[list[ThresholdRow], float]:
    """Each set's posterior mean and 95% interval, and the spread of the psychometric function.

    `support` relates a set's speed to those of the informative trials at its exposure.
    """
    cells, rates_hz, detected = (trials[names].to_numpy() for names in (CELL, "level", "detected"))
    posterior = SurfacePosterior(surface)
    features, targets = surface.features(*cells.T), surface.set_features
    if len(trials):
        posterior.add(features, rates_hz, detected.astype(float), trials.order.to_numpy(float))
        posterior.settle()
    means_hz, _ = posterior.mean_and_sd_hz(targets)
    lows_hz, highs_hz = posterior.quantile_hz(targets, 0.025), posterior.quantile_hz(targets, 0.975)
    distances = np.abs(surface.height_of(posterior.mean_and_sd_hz(features)[0]) - surface.height_of(rates_hz))
    informative = distances <= _INFORMATIVE_SPREADS * posterior.spread
    near_deg_s = _NEAR_SHARE_OF_RANGE * np.ptp(surface.speed_range_deg_s) if study.varies_speed else 0
    estimates = []
    for used, mean_hz, low_hz, high_hz in zip(surface.sets, means_hz, lows_hz, highs_hz, strict=True):
        informative_deg_s = cells[informative & (cells[:, 1:] == used.cell[1:]).all(axis=1), 0]
        span = (
            (float(informative_deg_s.min()), float(informative_deg_s.max()))
            if informative_deg_s.size
            else (np.nan, np.nan)
        )
        if np.any(np.abs(informative_deg_s - used.speed_deg_s) <= near_deg_s):
            support = "measured"
        else:
            support = "interpolated" if span[0] < used.speed_deg_s < span[1] else "extrapolated"
        estimate = ThresholdRow(
            set=used.label,
            speed_deg_s=used.speed_deg_s,
            exposure_ms=used.exposure_ms,
            shutter_deg=used.shutter_deg,
            estimator="bayesian",
            threshold=mean_hz,
            low=low_hz,
            high=high_hz,
            support=support,
        )
        if study.varies_speed:
            estimate = replace(estimate, measured_from_deg_s=span[0], measured_to_deg_s=span[1])
        estimates.append(estimate)
    return estimates, posterior.spread
