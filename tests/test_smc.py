"""The sequential Monte Carlo sampler, against posteriors that are known exactly."""

import numpy as np
import pytest
from scipy import special, stats

from bayesrel.errors import FitError
from bayesrel.inference import smc


def test_the_sampler_weighs_two_distant_modes():
    """Under the standard normal prior, each mode's mass is a normal density at its centre."""
    centres, spreads = np.array([[2.0, 1, 0], [-1, -1, 1]]), np.array([0.15, 0.3])

    def log_likelihood(points):
        return special.logsumexp(stats.norm.logpdf(points[:, None], centres, spreads[:, None]).sum(2), axis=1)

    points, diagnostics = smc.sample(log_likelihood, 3, 4000, np.random.default_rng(0))
    masses = stats.norm.pdf(centres, 0, np.hypot(1, spreads)[:, None]).prod(1)
    narrow = points[points[:, 0] > 0.7]
    assert len(narrow) / 4000 == pytest.approx(masses[0] / masses.sum(), abs=4 * np.sqrt(0.25 / diagnostics.ess))
    assert narrow.std(0) == pytest.approx(0.15 / np.hypot(1, 0.15), rel=0.1)
    assert diagnostics.ess > 1000


def test_a_likelihood_that_is_zero_on_half_the_line_gives_a_half_normal():
    points, diagnostics = smc.sample(lambda u: np.where(u[:, 0] > 0, 0, -np.inf), 1, 4000, np.random.default_rng(0))
    assert points.min() > 0
    assert points.mean() == pytest.approx(stats.halfnorm.mean(), abs=4 * stats.halfnorm.std() / diagnostics.ess**0.5)


def test_impossible_records_are_refused():
    with pytest.raises(FitError, match="impossible under the priors"):
        smc.sample(lambda u: np.full(len(u), -np.inf), 2, 400, np.random.default_rng(0))
