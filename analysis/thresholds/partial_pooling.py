"""Partial pooling for the forced choice: of a class across sessions, and of the thresholds across a session's sets."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from analysis.thresholds.psychometric import LOG_JND_PRIOR_SD, ChoiceGrid
from stimuli.luminance import Floats

# Prior SDs of the log JND for the intercept, the speed and the exposure. They are wide, so that no slope is shrunk.
_PLANE_PRIOR_SDS = [LOG_JND_PRIOR_SD, 0.8, 0.6]
# The prior SD of every other term: the interaction, the curvature, and each set's departure.
_SMOOTH_SD = 0.06
_ROUGH_SD = 0.6  # which leaves the sets nearly unpooled
_PRIOR_SHARE_ROUGH = 0.5
_SHARE_BIN_EDGES = special.expit(np.linspace(-12, 12, 81))  # finest near 0 and 1, where the beta prior piles up
# A normal approximation is matched to these quantiles, which ignore a posterior's long tails.
_MATCHED_QUANTILES = (0.1, 0.5, 0.9)
_MATCHED_WIDTH_SDS = 2 * float(special.ndtri(0.9))


def mixture_membership(log_evidence: Floats, prior_share: float) -> Floats:
    """Each session's posterior probability of belonging to the second of two classes.

    `log_evidence` is session × class. The second class's share of the sessions is unknown, and is integrated out. It
    has a beta prior with the mean `prior_share` and the weight of one session.
    """
    shares = (_SHARE_BIN_EDGES[1:] + _SHARE_BIN_EDGES[:-1]) / 2
    edges = np.array([0, *_SHARE_BIN_EDGES[1:-1], 1])
    share_prior = np.diff(special.betainc(prior_share, 1 - prior_share, edges))
    log_joint = log_evidence[:, :, None] + np.log([1 - shares, shares])  # session × class × share
    share_posterior = special.softmax(np.log(share_prior) + special.logsumexp(log_joint, axis=1).sum(axis=0))
    return np.asarray(special.softmax(log_joint, axis=1)[:, 1] @ share_posterior)


def shrink_towards_plane(
    posteriors: Sequence[Floats], grids: Sequence[ChoiceGrid], designs: Sequence[Floats | None]
) -> list[Floats | None]:
    """Each session's pooled posteriors (set × threshold), or None for a session without a design matrix.

    A participant's log JNDs lie on a plane, with departures that are small (a smooth surface) or large (a rough one).
    The result averages over both, and all sessions together estimate how common rough surfaces are.
    """
    fits = {
        index: [_shrink(posteriors[index], grids[index], design, sd) for sd in (_SMOOTH_SD, _ROUGH_SD)]
        for index, design in enumerate(designs)
        if design is not None
    }
    log_evidence = np.array([[evidence for evidence, _ in both] for both in fits.values()]).reshape(-1, 2)
    pooled: list[Floats | None] = [None] * len(posteriors)
    for index, p_rough in zip(fits, mixture_membership(log_evidence, _PRIOR_SHARE_ROUGH), strict=True):
        (_, smooth), (_, rough) = fits[index]
        pooled[index] = (1 - p_rough) * smooth + p_rough * rough
    return pooled


def _shrink(posteriors: Floats, grid: ChoiceGrid, design: Floats, departure_sd: float) -> tuple[float, Floats]:
    """The log evidence and the pooled posteriors of one session, by Bayesian linear regression on the log JND.

    Each set's prior is replaced by the leave-one-out prediction from the other sets, whose posteriors are approximated
    as normal. Its own likelihood stays exact, because that of a forced choice is far from normal.
    """
    lows, medians, highs = np.array(
        [np.interp(_MATCHED_QUANTILES, each.cumsum(), grid.log_axis) for each in posteriors]
    ).T
    error_variances = ((highs - lows) / _MATCHED_WIDTH_SDS) ** 2
    prior_sds = np.array(_PLANE_PRIOR_SDS + [departure_sd] * (design.shape[1] - len(_PLANE_PRIOR_SDS)))
    precision = np.linalg.inv(design * prior_sds**2 @ design.T + np.diag(error_variances))
    predicted_means = medians - precision @ medians / precision.diagonal()
    predicted_variances = 1 / precision.diagonal() - error_variances
    log_priors = (grid.log_axis - predicted_means[:, None]) ** 2 / (-2 * predicted_variances[:, None])
    log_evidence = (np.linalg.slogdet(precision)[1] - medians @ precision @ medians) / 2
    return float(log_evidence), special.softmax(np.log(posteriors / grid.threshold_prior) + log_priors, axis=1)
