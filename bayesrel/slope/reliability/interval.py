"""The failure probability under each draw of the parameters."""

import numpy as np
from scipy import optimize, special, stats

from bayesrel.runtime import compute
from bayesrel.slope.reliability.simulate import FAILED, Simulated
from bayesrel.slope.reliability.slope import Slope

_DRAWS, _SHARED, _FRESH = 128, 24, 8
"""Draws of the parameters; the fields that all of them are tried on; and the further ones of each draw alone."""
_TAIL = -2.0, -0.5
"""The normal scores at which the lower tail of the factor is matched."""
_AGREEMENT, _MOST_CORRELATION = 1.3, 0.95


def by_draw(slope: Slope, simulated: Simulated, seed: int) -> np.ndarray:
    """The failure probability under some draws of the parameters.

    A search in every field of every draw would be too dear, so the library's least factor stands in for it. Shared
    fields give each draw a mean and a spread of that factor, or of its logarithm if any strength is lognormal. Fresh
    fields, standardised by those and pooled, give the shape of its lower tail. The threshold at which it fails makes
    the draws' mean the simulated pf; unless that rests on parameters rarer than any of these draws.
    """
    space, soil, search, pf = slope.space, slope.soil, slope.search, simulated.run.pf
    if not soil.parameters.uncertain or not 0 < pf < 1 - 1e-9:
        return np.full(_DRAWS if soil.parameters.uncertain else 1, pf)
    rng, size = compute.generator(seed, "interval"), soil.size + space.loads.size
    scores = special.ndtri(stats.qmc.Sobol(soil.parameters.size, rng=rng).random(_DRAWS))
    shared = rng.standard_normal((_SHARED, size))

    def work(draw: int) -> np.ndarray:
        noise = np.vstack([shared, compute.generator(seed, "fresh fields", draw).standard_normal((_FRESH, size))])
        parameters, of_loads = soil.parameters.at(scores[draw]), noise[:, soil.size :]
        strengths = np.stack(soil.read(search.raster.probe, parameters, soil.scores(parameters, noise)), 1)
        return search.estimate(strengths, of_loads).min(1) * space.loads.model_factors(of_loads)

    factors = np.array(list(compute.spread(work, range(_DRAWS), "Finding the interval")), float)
    estimates = np.array([outcome.estimate for outcome in simulated.outcomes])
    failing = max(np.quantile(estimates, pf, weights=simulated.run.weights, method="inverted_cdf"), 1e-6)
    dependence = _dependence(simulated, simulated.strata == FAILED) / _dependence(simulated, estimates <= failing)
    if any(field.is_lognormal(name) for field in soil.fields for name in field.random):
        factors, failing = np.log(factors.clip(1e-6)), np.log(failing)
    mean, sd = factors[:, :_SHARED].mean(1), factors[:, :_SHARED].std(1).clip(1e-9)
    low, high = np.quantile((factors[:, _SHARED:] - mean[:, None]) / sd[:, None], special.ndtr(_TAIL))
    stretch = max((high - low) / np.ptp(_TAIL), 0.1)
    mean, sd = mean + sd * (high - stretch * _TAIL[1]), sd * stretch
    target = min(pf, max(_AGREEMENT * special.ndtr((failing - mean) / sd).mean(), 1e-20))
    sd = sd / _sharpening(np.std((failing - mean) / sd), dependence)
    threshold = optimize.brentq(
        lambda t: special.ndtr((t - mean) / sd).mean() - target, (mean - 12 * sd).min(), (mean + 12 * sd).max()
    )
    return special.ndtr((threshold - mean) / sd)


def _dependence(simulated: Simulated, events: np.ndarray) -> float:
    """How far the parameters' mean score lies from zero among these samples.

    In a probit model that is in proportion to the correlation between the parameters and the event's latent variable.
    """
    weights = simulated.run.weights * events
    return float(np.linalg.norm(weights @ simulated.parameter_scores) / max(weights.sum(), 1e-300)) + 1e-9


def _sharpening(spread: float, dependence: float) -> float:
    """The factor on the `spread` of the draws' indices that undoes the attenuation by the library's own error.

    `dependence` is that of the true failures on the parameters, over that of the library's.
    """
    correlation = spread / np.hypot(1, spread)
    corrected = min(correlation * min(dependence, 2), _MOST_CORRELATION)
    return corrected / np.sqrt(1 - corrected**2) / spread if corrected > correlation else 1.0
