"""The model of natural video: the usual plane, through the clips' thresholds at their speeds."""

from dataclasses import replace

import numpy as np

from analysis.clips.notes import ClipNote
from analysis.common.notes import ModelCaution
from analysis.models import ModelFit, model_notes
from analysis.pipeline import AnalysisResults, models_of
from analysis.stats.means import censored_set_means

LEAST_SPEED_RANGE_DEG_S = 5.0  # over less, the thesis's slope changes a threshold by under 2 Hz
_LEAST_EXPOSURE_RANGE_MS = 5.0
_LEAST_CLIPS_FOR_EXPOSURE = 5  # two more than the plane has terms, so that a misfit can show


def natural_models(results: AnalysisResults) -> list[ModelFit]:
    """Clips differ in much besides their speed and exposure, so a term is fitted only where they can support it."""
    rows = results.thresholds[results.thresholds.speed_deg_s >= 0]
    clips = rows[rows.threshold.notna()].drop_duplicates("clip")
    if clips.empty or np.ptp(clips.speed_deg_s) < LEAST_SPEED_RANGE_DEG_S:
        return []
    exposures_ms = float(clips.exposure_ms.min()), float(clips.exposure_ms.max())
    has_term = len(clips) >= _LEAST_CLIPS_FOR_EXPOSURE and np.ptp(exposures_ms) >= _LEAST_EXPOSURE_RANGE_MS
    fits = models_of(results, rows if has_term else rows.assign(exposure_ms=exposures_ms[0]))
    return [_with_cautions(fit, exposures_ms) for fit in fits]


def _with_cautions(fit: ModelFit, exposures_ms: tuple[float, float]) -> ModelFit:
    means = censored_set_means(fit.thresholds).query("side == 0")
    misses_hz = means.threshold - fit.plane.thresholds_hz(means.speed_deg_s, means.exposure_ms, 0)
    count = fit.thresholds["clip"].nunique()
    check = ClipNote.MISSES(miss_hz=misses_hz.abs().max()) if count > 2 and len(means) else ClipNote.UNCHECKED()
    cautions = [ClipNote.NATURAL(count=count, fit=check)]
    if fit.model.speed_hz_per_deg_s < 0:
        cautions.append(ClipNote.FALLING())
    for caution in fit.cautions:
        if caution == ModelCaution.ONE_LEVEL(term="exposure") and np.ptp(exposures_ms):
            caution = ClipNote.NO_EXPOSURE_TERM(count=_LEAST_CLIPS_FOR_EXPOSURE, least_ms=_LEAST_EXPOSURE_RANGE_MS)
        cautions.append(caution)
    named = {key: name for key in ("condition", "group") if isinstance(name := fit.model.provenance.get(key), str)}
    measured_range = replace(fit.model.measured_range, exposure_ms=exposures_ms)
    return replace(
        fit,
        cautions=cautions,
        model=replace(fit.model, measured_range=measured_range, notes=model_notes(cautions, named)),
    )
