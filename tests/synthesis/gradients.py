import numpy as np
import pytest


def assert_gradients_match_differences(fit, draft, free, rng, tolerance):
    unknowns = fit.model.unknowns(draft, free)
    point = np.append(unknowns.start, fit.start(draft).angles)
    step = 1e-6 * rng.normal(size=len(point))
    jacobian, slope = fit.objective(unknowns, point)[2]()
    ahead, behind = (fit.objective(unknowns, point + sign * step) for sign in (1, -1))
    np.testing.assert_allclose((ahead[0] - behind[0]) / 2, step @ jacobian, atol=1e-6 * tolerance)
    assert (ahead[1] - behind[1]) / 2 == pytest.approx(step @ slope, rel=100 * tolerance, abs=0)
