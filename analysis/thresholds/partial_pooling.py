"""Partial pooling of a discrete parameter, such as a function's shape, across sets or across sessions."""

import numpy as np
from scipy import special

from stimuli.luminance import Floats

# In a study, these shares of the sessions may depart from its usual kind. Each is as likely.
_DEPARTING_SHARES = np.array([0.03, 0.3, 1.0])


def pooled_priors(evidence: Floats, given_usual: Floats, usual_prior: Floats) -> tuple[Floats, float]:
    """Each item's prior over its classes, given all other items. Also the log evidence of them all.

    `evidence` is item × class. The items share something unknown, for each value of which `given_usual` has a row.
    """
    by_usual = np.log(evidence @ given_usual.T)
    log_joint = np.log(usual_prior) + by_usual.sum(axis=0)
    return special.softmax(log_joint - by_usual, axis=1) @ given_usual, float(special.logsumexp(log_joint))


def class_posteriors(log_evidence: Floats, *priors: Floats) -> Floats:
    """`log_evidence` has the sessions on its first axis, and classes on each other.

    For each of those axes, `priors` has the joint prior of kind × class. For example, a shape is a class, and gentle
    and steep are its kinds. A study has a usual kind, from which few, some or all of its sessions depart. Within a
    kind, nothing is pooled.
    """
    given_usual, usual_prior, shares = np.ones((1, 1)), np.ones(1), _DEPARTING_SHARES[:, None, None]
    for prior in priors:
        of_kind = prior.sum(axis=1)
        given_usual = np.kron(
            given_usual, np.vstack((1 - shares) * prior / of_kind[:, None] + shares * prior.sum(axis=0))
        )
        usual_prior = np.asarray(np.kron(usual_prior, np.tile(of_kind, len(shares))), float)
    evidence = special.softmax(log_evidence.reshape(len(log_evidence), -1), axis=1)
    joint = evidence * pooled_priors(evidence, given_usual, usual_prior)[0]
    return np.asarray((joint / joint.sum(axis=1, keepdims=True)).reshape(log_evidence.shape))
