"""What the sets of a forced choice learn from each other, and the sessions from each other."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from analysis.common.schema import Floats
from analysis.thresholds.psychometric import JND_LOG_SD, Curves

# Prior SDs of the log JND for the level, the speed and the exposure. They are wide, so that no slope is flattened.
_PLANE_SDS = [JND_LOG_SD, 0.8, 0.6]
# The SD of every other term, on a smooth surface and on a rough one. The rough one leaves each set to itself.
_ROUGHNESSES, _SHARE_OF_ROUGH_PEOPLE = (0.06, 0.6), 0.5
_SHARE_EDGES = special.expit(np.linspace(-12, 12, 81))
_MIDDLE_SHARES, _MIDDLE_WIDTH_SDS = (0.1, 0.5, 0.9), 2 * float(special.ndtri(0.9))


def chances_of_kind(log_evidence: Floats, usual_share: float) -> Floats:
    """Each row weighs two kinds of session. Return the probability of the second, given all rows.

    The second kind's share of the sessions has a beta prior that is worth one session.
    """
    shares = (_SHARE_EDGES[1:] + _SHARE_EDGES[:-1]) / 2
    edges = np.array([0, *_SHARE_EDGES[1:-1], 1])
    prior = np.diff(special.betainc(usual_share, 1 - usual_share, edges))
    joint = log_evidence[:, :, None] + np.log([1 - shares, shares])
    by_share = special.softmax(np.log(prior) + special.logsumexp(joint, axis=1).sum(axis=0))
    return np.asarray(special.softmax(joint, axis=1)[:, 1] @ by_share)


def pooled_posteriors(
    posteriors: Sequence[Floats], curves: Sequence[Curves], features: Sequence[Floats | None]
) -> list[Floats | None]:
    """Each session's posteriors, with a row for each set, when its log JNDs lie near a plane."""
    pooled = {
        index: [_pooled(posteriors[index], curves[index], rows, roughness) for roughness in _ROUGHNESSES]
        for index, rows in enumerate(features)
        if rows is not None
    }
    log_evidence = np.array([[evidence for evidence, _ in both] for both in pooled.values()]).reshape(-1, 2)
    mixed = {
        index: (1 - p_rough) * smooth + p_rough * rough
        for (index, ((_, smooth), (_, rough))), p_rough in zip(
            pooled.items(), chances_of_kind(log_evidence, _SHARE_OF_ROUGH_PEOPLE), strict=True
        )
    }
    return [mixed.get(index) for index in range(len(posteriors))]


def _pooled(posteriors: Floats, curves: Curves, features: Floats, roughness: float) -> tuple[float, Floats]:
    """The log evidence, and the posteriors. The other sets count as normal readings, and give each set its prior.

    Its own likelihood stays exact, because a forced choice's is far from normal.
    """
    lows, readings, highs = np.array([np.interp(_MIDDLE_SHARES, each.cumsum(), curves.places) for each in posteriors]).T
    noise = ((highs - lows) / _MIDDLE_WIDTH_SDS) ** 2
    sds = np.array(_PLANE_SDS + [roughness] * (features.shape[1] - len(_PLANE_SDS)))
    precision = np.linalg.inv(features * sds**2 @ features.T + np.diag(noise))
    means, variances = readings - precision @ readings / precision.diagonal(), 1 / precision.diagonal() - noise
    log_priors = (curves.places - means[:, None]) ** 2 / (-2 * variances[:, None])
    log_evidence = (np.linalg.slogdet(precision)[1] - readings @ precision @ readings) / 2
    return float(log_evidence), special.softmax(np.log(posteriors / curves.prior) + log_priors, axis=1)
