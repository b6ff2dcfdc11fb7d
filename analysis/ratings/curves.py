"""From one set's scores to the level that loses a stated number of points against the best level.

The curve is a straight line in the flaw, which is the frame time or the jitter. Every level counts equally in it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from math import nan

import numpy as np
from scipy import special

from analysis.stats.jackknife import jackknife_departures, jackknife_error
from stimuli.luminance import Floats

# A misfit is flagged if it is both significant and large enough to matter, since a large panel detects any trifle.
_MISFIT_ALPHA = 0.02  # 1% for each of two tests, because a study has many sets
_MISFIT_SHARE_OF_LOSS = 0.1
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RatingCurve:
    """Scores are signed so that a higher one is better."""

    flaws_ms: Floats
    """Ascending, so the best level comes first. There are two or more."""
    scores: Floats
    refits: Floats
    """The scores of each jackknife refit."""
    df: int

    @cached_property
    def cost(self) -> float:
        """The points that are lost for each millisecond."""
        return float(_costs_per_ms(self.flaws_ms, self.scores))

    @cached_property
    def refit_costs(self) -> Floats:
        """Their spread is widened by the scores' scatter about the line, beyond what the raters' error explains."""
        costs = _costs_per_ms(self.flaws_ms, self.refits)
        if not (self._can_check and (error := jackknife_error(costs))):
            return costs
        effect_ss, covariance = self._against_error(self._to_residuals)
        lack_of_fit = max(effect_ss - covariance.trace(), 0) / (len(self.flaws_ms) - 2)
        added_variance = lack_of_fit / ((self.flaws_ms - self.flaws_ms.mean()) ** 2).sum()
        return np.asarray(costs.mean() + (costs - costs.mean()) * np.sqrt(1 + added_variance / error**2))

    def interval_ms(self, loss: float) -> tuple[float, float]:
        """The 95% interval of the flaw at which the line has lost so many points."""
        half = float(special.stdtrit(self.df, 0.975)) * jackknife_error(self.refit_costs)
        return self.flaw_at_ms(loss, self.cost + half), self.flaw_at_ms(loss, self.cost - half)

    def threshold_ms(self, loss: float) -> float:
        """That flaw itself, or NaN if it lies beyond those that were shown."""
        flaw_ms = self.flaw_at_ms(loss, self.cost)
        return flaw_ms if flaw_ms <= self.flaws_ms[-1] else nan

    def line_at(self, flaws_ms: Floats) -> Floats:
        return np.asarray(self.scores.mean() - self.cost * (flaws_ms - self.flaws_ms.mean()))

    def flaw_at_ms(self, loss: float, cost: float) -> float:
        """Where a line of that cost has lost so many points. It is infinite if the line does not fall."""
        return math.inf if cost <= 0 else float(self.flaws_ms[0] + loss / cost)

    def flaw_by_scores_ms(self, loss: float, scores: Floats) -> float:
        """Where these scores, joined by lines, first lose more. NaN if they never do."""
        losses = scores[0] - scores
        if not (first := int(np.argmax(losses > loss))):
            return nan
        return float(np.interp(loss, losses[first - 1 : first + 1], self.flaws_ms[first - 1 : first + 1]))

    def misfit_p(self, loss: float) -> float:
        """From two tests, by Bonferroni: of all residuals, and of what the scores themselves lose at the threshold."""
        if not self._can_check:
            return nan
        threshold_ms = min(self.flaw_at_ms(loss, self.cost), self.flaws_ms[-1])
        # The line's error in the loss is the residual at the best level, less the residual at the threshold.
        at_best = self._to_residuals[:, :1]
        at_threshold = [[np.interp(threshold_ms, self.flaws_ms, column)] for column in self._to_residuals]
        return min(1.0, 2 * min(self._p_of_zero(self._to_residuals), self._p_of_zero(at_best - at_threshold)))

    @property
    def _can_check(self) -> bool:
        return len(self.flaws_ms) > 2 and not np.isnan(self.refits).any()

    @cached_property
    def _to_residuals(self) -> Floats:
        line = np.linalg.qr(np.vander(self.flaws_ms, 2)).Q
        return np.asarray(np.eye(len(line)) - line @ line.T)

    def _against_error(self, contrasts: Floats) -> tuple[float, Floats]:
        """The sum of squares of these contrasts of the scores, and their covariance over raters."""
        departures = jackknife_departures(self.refits) @ contrasts
        return float(((self.scores @ contrasts) ** 2).sum()), departures.T @ departures

    def _p_of_zero(self, contrasts: Floats) -> float:
        """By Box's approximation."""
        effect_ss, covariance = self._against_error(contrasts)
        if (error_ss := float(covariance.trace())) < _ROUNDING:
            return float(effect_ss < _ROUNDING)
        df = error_ss**2 / float((covariance**2).sum())
        return float(special.fdtrc(df, df * self.df, effect_ss / error_ss))

    def misfits(self, loss: float) -> bool:
        largest = np.abs(self.scores - self.line_at(self.flaws_ms)).max()
        return bool(self.misfit_p(loss) < _MISFIT_ALPHA and largest > _MISFIT_SHARE_OF_LOSS * loss)


def _costs_per_ms(flaws_ms: Floats, scores: Floats) -> Floats:
    """Minus the least-squares slope along the last axis, over the scores that are not NaN."""
    is_known = ~np.isnan(scores)
    with np.errstate(invalid="ignore"):
        centred = is_known * (flaws_ms - (is_known * flaws_ms).sum(-1, keepdims=True) / is_known.sum(-1, keepdims=True))
        return np.asarray(-(centred * np.nan_to_num(scores)).sum(-1) / (centred**2).sum(-1))
