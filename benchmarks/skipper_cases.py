"""The skipper's special cases for an ablation study: the field of `SkipperTuning`, and the value that turns it off."""

import math
from dataclasses import replace

from critfps.skipper.tuning import SkipperTuning

NEVER = math.inf

SPECIAL_CASES: dict[str, tuple[str, object]] = {
    "flicker is learned": ("flicker.gain_per_swing", 0),
    "flicker is believed at first": ("flicker.learning_s", 0),
    "gains are overstated": ("difference.gain_stretch", 1),
    "flicker adds slack": ("difference.flicker_slack_levels", 0),
    "faint patches count": ("difference.patch_floor_levels", NEVER),
    "compression artefacts are ignored": ("difference.artefact_peak_ratio", 0),
    "flicker strengthens artefacts": ("difference.artefact_strength_per_gain", 0),
    "artefacts are sparse": ("difference.artefact_mean_levels", NEVER),
    "colour noise is blotchy": ("difference.colour_noise_sds", 0),
    "sparse changes are no noise": ("pixel_change.sparse_levels", NEVER),
    "an encoder settles at first": ("pixel_change.learning_s", 0),
    "noise is remembered": ("pixel_change.noise_memory_s", 1e-9),
    "a gradual change is motion": ("change.max_gradual_s", 0),
    "a gradual change counts": ("change.gradual_ratio", 1e9),
    "cuts are events": ("events.mean_margin_share", NEVER),
    "motion carries its activity": ("events.max_reach_px", 0),
    "bursts are evened out": ("bursts.short_periods", 0),
    "duplicates are recognised": ("estimator.duplicate_ratio", NEVER),
    "the peak speed is held": ("estimator.peak_hold_s", 0),
    "the newest similar speed counts": ("estimator.similar_share", 1),
    "a tiny speed is not held": ("estimator.similar_px", 0),
    "a drifting duplicate is motion": ("estimator.drift_ratio", NEVER),
    "slow motion uses its own times": ("estimator.slow_shift_px", 0),
    "older pictures are tried": ("measurement.lags", (1, 1)),
    "a weak step is not tracked": ("measurement.weak_strength", 0),
    "a lasting change is unknown": ("measurement.lasting_steps", 0),
    "faint textures are tracked": ("measurement.faint_mean_levels", NEVER),
    "colour is tracked": ("measurement.tracks_colour", False),
    "slow colour is measured again": ("measurement.exact_colour_px", 0),
    "a failure is tried at half size": ("measurement.min_coarse_shift_px", NEVER),
    "a slow local pan is global motion": ("compensation.slow_pan_px", -1),
    "a fast local motion is not": ("compensation.slow_pan_px", NEVER),
    "compensation lowers the floor": ("compensation.residual_floor_levels", NEVER),
    "uncovered background counts less": ("compensation.uncovered_weight", 1),
    "faint new candidates are dropped": ("compensation.new_candidate_levels", -NEVER),
    "faint old candidates are dropped": ("compensation.old_candidate_levels", -NEVER),
    "long shifts need evidence": ("verification.short_shift_px", NEVER),
    "support is evidence": ("verification.min_support", NEVER),
    "a close match is evidence": ("verification.close_error", 0),
    "temporal consistency is evidence": ("verification.consistent_error", 0),
    "a slide along an edge is rejected": ("verification.min_observable_share", 0),
    "a faint patch is rejected": ("verification.faint_variance", 0),
    "ambiguous matches are recognised": ("ambiguity.repeat_error", 0),
    "a nearly periodic texture is resolved": ("ambiguity.runner_up_variance_share", NEVER),
    "candidates are block matched": ("block_matching.candidates", 0),
    "one search reaches far": ("block_matching.long_reach_px", 88),
    "a lost object is unknown": ("block_matching.lost_ratio", 1e9),
    "large displacements count": ("block_matching.min_displacement_px", NEVER),
    "the shortest tied match counts": ("block_matching.tie_ratio", 1),
    "edges do not slide": ("tracking.edge_ratio", 0),
    "an edge keeps only its normal flow": ("tracking.edge_slide_px", NEVER),
    "a patch's mean counts a little": ("tracking.removed_mean_share", 1),
    "short shifts are measured again": ("peak_motion.longer_lags", ()),
    "an unsteady speed keeps its short lag": ("peak_motion.unsteady_px", NEVER),
    "the fastest group's median counts": ("peak_motion.group_share", 1),
    "a pan is preferred to a similarity transform": ("global_motion.similarity_error_share", NEVER),
}


def switched_off(case: str) -> SkipperTuning:
    path, value = SPECIAL_CASES[case]
    section, name = path.split(".")
    tuning = SkipperTuning()
    return replace(tuning, **{section: replace(getattr(tuning, section), **{name: value})})
