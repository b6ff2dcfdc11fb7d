"""Bayesian adaptive testing of a participant's whole threshold surface, in the manner of QUEST+ and the psi method.

Each trial is chosen to reduce the summed posterior variance of the sets' thresholds most (A-optimal design). `surface`
has the prior, and `posterior` the inference. The prior is over frame rates, so this method serves no other variable.
"""

from random import Random

import numpy as np

from critfps.common.notes import Note
from experiment.procedures.failures import Failure
from experiment.procedures.posterior import SurfacePosterior
from experiment.procedures.surface import ChoiceSurface, Surface
from experiment.sets import StimulusSet
from experiment.study.procedure_settings import ProcedureSettings
from experiment.study.rates import SAME_RATE_HZ, offered_rates_hz
from experiment.study.settings import Study
from experiment.trials import Proposal
from stimuli.luminance import Floats

# Any trial nearly as good as the best may be drawn, so the next one cannot be predicted.
_GOOD_ENOUGH_SHARE = 0.75  # of the best expected gain
_MIN_CHOICES = 4
_SPEED_STEPS = 40
_MIN_TRIALS_PER_SET = 4  # before `target_sd_hz` may end the session
# Under the first rules, a comparison has the yes/no prior, widened to its range of rates.
_THESIS_RANGE_HZ = 80
_LEAST_CHOICE_SCALE = 1.5


def surface_of(study: Study) -> Surface:
    settings = study.procedure
    if settings.reference_hz is None:
        return Surface(*_layout(study))
    if not study.session_rules.prior_on_log_jnd:
        scale = max(_LEAST_CHOICE_SCALE, (settings.max_hz - settings.min_hz) / _THESIS_RANGE_HZ)
        return Surface(*_layout(study), scale=scale)
    return choice_surface_of(study, settings.reference_hz)


def choice_surface_of(study: Study, reference_hz: float) -> ChoiceSurface:
    return ChoiceSurface(*_layout(study), reference_hz=reference_hz)


def _layout(study: Study) -> tuple[list[StimulusSet], tuple[float, float], float, float]:
    """The first four fields of a `Surface`."""
    settings, sets = study.procedure, study.used_sets
    speeds_deg_s = [used.speed_deg_s for used in sets]
    if study.varies_speed:
        speeds_deg_s += [settings.min_speed_deg_s, settings.max_speed_deg_s]
    return (
        sets,
        (min(speeds_deg_s), max(speeds_deg_s)),
        (settings.min_hz + settings.max_hz) / 2,
        study.response.guess_rate,
    )


def _candidates(study: Study) -> list[StimulusSet]:
    sets = study.used_sets
    if not study.varies_speed:
        return sets
    speeds_deg_s = np.linspace(study.procedure.min_speed_deg_s, study.procedure.max_speed_deg_s, _SPEED_STEPS)
    labels = {used.cell: used.label for used in sets}
    return [
        StimulusSet(labels.get((speed_deg_s, *exposure), ""), speed_deg_s, *exposure)
        for exposure in sorted({used.cell[1:] for used in sets})
        for speed_deg_s in speeds_deg_s.round(2).tolist()
    ]


class BayesianSurface:
    """Every trial may come from any set, which avoids block bias. Blocks only place the breaks."""

    def __init__(self, study: Study, blocks: list[list[str]]) -> None:
        self._settings = study.procedure
        self._surface = surface_of(study)
        self._running_posterior = SurfacePosterior(self._surface)
        self._targets = self._surface.set_features
        self._candidates = _candidates(study)
        self._points = self._surface.features(*np.transpose([point.cell for point in self._candidates]))
        self._rows = {point.cell: row for row, point in enumerate(self._candidates)}
        self._rates_hz = np.array(offered_rates_hz(study))
        if isinstance(self._surface, ChoiceSurface):  # nobody can tell the reference from itself
            self._rates_hz = self._rates_hz[self._rates_hz < self._surface.reference_hz - SAME_RATE_HZ]
        self._block_count = len(blocks)
        self._budget = self._settings.trials_per_set * len(self._targets)
        self._answers: list[tuple[Floats, float, bool]] = []
        """Each one's features, rate and outcome."""
        self._answers_taken = 0

    @property
    def _posterior(self) -> SurfacePosterior:
        """Each answer costs a pass over all earlier ones, so they are taken only when a trial has to be chosen."""
        for features, rate_hz, detected in self._answers[self._answers_taken :]:
            self._running_posterior.add(features, np.array([rate_hz]), np.array([detected], float))
        self._answers_taken = len(self._answers)
        return self._running_posterior

    def propose(self, random: Random, last_set: str = "") -> Proposal | None:
        if len(self._answers) >= self._budget or self._is_precise():
            return None
        gains = self._posterior.expected_gains(self._points, self._rates_hz, self._targets)
        least_gain = min(_GOOD_ENOUGH_SHARE * gains.max(), np.sort(gains, axis=None)[-_MIN_CHOICES:][0])
        point, rate = random.choice(np.argwhere(gains >= least_gain).tolist())
        block = 1 + len(self._answers) * self._block_count // self._budget
        return Proposal(block=block, stimulus_set=self._candidates[point], level=float(self._rates_hz[rate]))

    def _is_precise(self) -> bool:
        target_sd_hz = self._settings.target_sd_hz
        if target_sd_hz is None or len(self._answers) < _MIN_TRIALS_PER_SET * len(self._targets):
            return False
        return bool(self._posterior.mean_and_sd_hz(self._targets)[1].max() <= target_sd_hz)

    def record(self, proposal: Proposal, detected: bool) -> None:
        row = self._rows.get(cell := proposal.stimulus_set.cell)
        features = self._surface.features(*cell) if row is None else self._points[row]
        self._answers.append((features, proposal.level, detected))

    def share_done(self) -> float:
        return len(self._answers) / self._budget

    def failures(self, *, has_ended: bool) -> dict[str, Note]:
        if not (self._answers and has_ended) and len(self._answers) < self._budget:
            return {}
        features, rates_hz, detected = zip(*self._answers, strict=True)
        posterior = SurfacePosterior(self._surface)  # all answers at once, as the analysis takes them
        posterior.add(np.vstack(features), np.array(rates_hz), np.array(detected, float))
        posterior.settle()
        thresholds_hz, _ = posterior.mean_and_sd_hz(self._targets)
        if self._surface.guess_rate:
            # A forced choice is so noisy that a bound needs its whole interval to lie outside the range. So take the
            # interval's point that is nearest to the middle of the range.
            low_hz, high_hz = (posterior.quantile_hz(self._targets, share) for share in (0.025, 0.975))
            thresholds_hz = np.clip(self._surface.centre_hz, low_hz, high_hz)
        reasons = (beyond_bounds(threshold_hz, self._settings) for threshold_hz in thresholds_hz)
        return {used.label: reason for used, reason in zip(self._surface.sets, reasons, strict=True) if reason}


def beyond_bounds(threshold_hz: float, settings: ProcedureSettings) -> Note | None:
    """Past the rates on offer, an estimate is the prior's and not the participant's."""
    if threshold_hz > settings.max_hz:
        return Failure.ABOVE(rate_hz=settings.max_hz)
    if threshold_hz < settings.min_hz:
        return Failure.BELOW(rate_hz=settings.min_hz)
    return None
