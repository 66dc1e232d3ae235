"""Choosing, from many random experiments, those that will tell the most."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qiskit_bosonic_qsp._typing import Real
from qiskit_bosonic_qsp.calibration.model.predictor import Predictor
from qiskit_bosonic_qsp.calibration.unknowns import Unknowns
from qiskit_bosonic_qsp.pulses.schedule import Schedule

# If what is known leaves a probability more uncertain than this, a phase in it may be off by so
# much that the fit ends in a wrong minimum.
_LARGEST_UNCERTAINTY = 0.25
# A candidate's top level is judged on a device that is not yet known. With at most this population
# there, it stays below the 1e-4 at which a simulated lab would warn.
_TOP_LEVEL = 3e-5
# Noise keeps a probability away from 0 and 1, and so its variance above this.
_LEAST_VARIANCE = 0.1


def most_informative(
    candidates: Sequence[Schedule],
    count: int,
    shots: int,
    unknowns: Unknowns,
    x: Real,
    covariance: Real,
    cutoff: int,
) -> list[int]:
    """Return the indices of the `count` candidates to measure with `shots` each.

    They are picked one by one. Each is the one that most lowers the mean variance of the predicted
    probabilities of all candidates, which stand for the gates that will be played later. `x` and
    `covariance` are what is known so far.
    """
    predictor = Predictor(unknowns)
    predictor.add(candidates, x, cutoff)
    prediction = predictor.predict(x, noise=False, rough=True)
    excited, slopes = prediction.values[1::2], prediction.jacobian[1::2]
    variances = np.maximum(excited * (1 - excited), _LEAST_VARIANCE) / shots
    uncertainties = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
    risks = np.maximum(
        prediction.top_level[1::2] / _TOP_LEVEL, uncertainties / _LARGEST_UNCERTAINTY
    )
    allowed = risks <= max(1.0, np.sort(risks)[count - 1])
    metric, chosen = slopes.T @ slopes, []
    for _ in range(count):
        shifts = slopes @ covariance
        totals = np.sum(shifts * slopes, axis=1) + variances
        gains = np.sum(shifts @ metric * shifts, axis=1) / totals
        chosen.append(best := int(np.where(allowed, gains, -1).argmax()))
        allowed[best] = False
        covariance = covariance - np.outer(shifts[best], shifts[best]) / totals[best]
    return sorted(chosen)
