"""The failure probability under each draw θ of the soil's parameters, from which its credible interval comes.

A search in every field of every draw would cost too much, so the library's least factor is a surrogate for the safety
factor. Its lower tail, or that of its logarithm if any strength is lognormal, is taken to be normal:

    pf(θ) = Φ((t − m(θ)) / s(θ)).

Fields that all draws share give each draw's m and s. Further fields of each draw, standardised and pooled, adjust those
to the shape of the lower tail. The threshold t makes the mean of pf(θ) equal to the simulated pf, unless that comes
from parameters rarer than any of these draws. The method is this package's own.
"""

import numpy as np
from scipy import optimize, special, stats

from bayesrel.probability.summaries import systematic_resample
from bayesrel.runtime import compute
from bayesrel.slope.simulation import FAILED, SimulatedSamples
from bayesrel.slope.stability import StabilityModel

_DRAWS, _SHARED_FIELDS, _FURTHER_FIELDS = 128, 24, 8
_TAIL_Z = -2.0, -0.5
"""The standard normal values at whose quantiles the lower tail is matched."""
_MAX_INFLATION = 1.3
"""The mean of pf(θ) may be raised to at most this multiple of the surrogate's own."""
_MAX_CORRELATION, _PROBIT_SAMPLES = 0.95, 500


def pf_by_draw(model: StabilityModel, samples: SimulatedSamples, seed: int) -> np.ndarray:
    """Of shape (draw,). There is a single draw if no parameter is uncertain."""
    soil, pf = model.space.soil, samples.run.pf
    if not soil.parameters.uncertain or not 0 < pf < 1 - 1e-9:
        return np.full(_DRAWS if soil.parameters.uncertain else 1, pf)
    factors = _surrogate_factors(model, seed)
    simulated = np.array([outcome.library_factor for outcome in samples.outcomes])
    critical = max(np.quantile(simulated, pf, weights=samples.run.weights, method="inverted_cdf"), 1e-6)
    dependence_ratio = _dependence(samples, samples.strata == FAILED) / _dependence(samples, simulated <= critical)
    if any(field.is_lognormal(strength) for field in soil.fields for strength in field.random_strengths):
        factors, critical = np.log(factors.clip(1e-6)), np.log(critical)
    mean, sd = _lower_tail(factors)
    target = min(pf, max(_MAX_INFLATION * special.ndtr((critical - mean) / sd).mean(), 1e-20))
    sd = sd / _disattenuation(np.std((critical - mean) / sd), dependence_ratio)
    threshold = optimize.brentq(
        lambda t: special.ndtr((t - mean) / sd).mean() - target, (mean - 12 * sd).min(), (mean + 12 * sd).max()
    )
    return special.ndtr((threshold - mean) / sd)


def pf_by_posterior_draw(model: StabilityModel, samples: SimulatedSamples, seed: int) -> np.ndarray:
    """The same after a back-analysis, whose posterior the surrogate's fields do not follow. It is a probit model:

        pf(v) = Φ((ρ v − β) / √(1 − ρ²)),    β = −Φ⁻¹(pf),

    where the standard normal v is the combination of `_features` that matters. Among the failures its mean is
    ρ φ(β) / pf, which gives ρ once the sampling noise is taken off.
    """
    run, uncertain, rng = samples.run, model.space.soil.parameters.uncertain, compute.generator(seed, "interval")
    if not uncertain or not 0 < run.pf < 1 - 1e-9:
        return np.full(_DRAWS if uncertain else 1, run.pf)
    of_all, of_failures = (
        _features(model, samples.u_parameters[systematic_resample(weights, _PROBIT_SAMPLES, rng)])
        for weights in (run.weights, run.weights * (samples.strata == FAILED))
    )
    shift = of_failures.mean(0) - of_all.mean(0)
    squared = shift @ np.linalg.pinv(np.cov(of_all.T)) @ shift - len(shift) * run.cov**2
    rho = min(np.sqrt(max(squared, 0)) * run.pf / stats.norm.pdf(run.beta), _MAX_CORRELATION)
    return special.ndtr((rho * special.ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS) - run.beta) / np.sqrt(1 - rho**2))


def _features(model: StabilityModel, u_parameters: np.ndarray) -> np.ndarray:
    """For each set of parameters: its u, and the logarithm of the library's least factor in its median soil."""
    soil, search = model.space.soil, model.search
    distinct, repeats = np.unique(u_parameters, axis=0, return_inverse=True)

    def least_factors(batch: slice) -> np.ndarray:
        theta = soil.parameters.at(distinct[batch])
        z = soil.simulate(theta, np.zeros((len(distinct[batch]), soil.size)))
        return search.library.estimate(np.stack(soil.strengths(search.raster.centres, theta, z), 1)).min(1)

    factors = np.concatenate(list(compute.parallel(least_factors, compute.chunks(len(distinct), soil.batch_size))))
    return np.column_stack([u_parameters, np.log(factors[repeats].clip(1e-6))])


def _surrogate_factors(model: StabilityModel, seed: int) -> np.ndarray:
    """The library's least factor, of shape (draw, field), with the shared fields first."""
    soil, loads, search = model.space.soil, model.space.loads, model.search
    rng, size = compute.generator(seed, "interval"), soil.size + loads.size
    u_parameters = special.ndtri(stats.qmc.Sobol(soil.parameters.size, rng=rng).random(_DRAWS))
    shared = rng.standard_normal((_SHARED_FIELDS, size))

    def in_draw(draw: int) -> np.ndarray:
        further = compute.generator(seed, "fresh fields", draw).standard_normal((_FURTHER_FIELDS, size))
        u_fields, u_loads = np.split(np.vstack([shared, further]), [soil.size], axis=1)
        theta = soil.parameters.at(u_parameters[draw])
        strengths = np.stack(soil.strengths(search.raster.centres, theta, soil.simulate(theta, u_fields)), 1)
        return search.estimate(strengths, u_loads).min(1) * loads.model_factors(u_loads)

    return np.array(list(compute.distribute(in_draw, range(_DRAWS), "Finding the interval")), float)


def _lower_tail(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """m and s for each draw: the normal distribution that matches the lower tail of its factors."""
    shared, further = np.split(factors, [_SHARED_FIELDS], axis=1)
    mean, sd = shared.mean(1), shared.std(1).clip(1e-9)
    low, high = np.quantile((further - mean[:, None]) / sd[:, None], special.ndtr(_TAIL_Z))
    scale = max((high - low) / np.ptp(_TAIL_Z), 0.1)
    return mean + sd * (high - scale * _TAIL_Z[1]), sd * scale


def _dependence(samples: SimulatedSamples, events: np.ndarray) -> float:
    """The length of the mean of the parameters' u, given an event.

    In a probit model, that is proportional to the correlation between the parameters and the event's latent variable.
    """
    weights = samples.run.weights * events
    return float(np.linalg.norm(weights @ samples.u_parameters) / max(weights.sum(), 1e-300)) + 1e-9


def _disattenuation(beta_sd: float, dependence_ratio: float) -> float:
    """The factor on the sd of the draws' reliability indices that undoes the attenuation by the surrogate's error.

    `dependence_ratio` is the true failures' dependence on the parameters, over that of the surrogate's failures.
    """
    correlation = beta_sd / np.hypot(1, beta_sd)
    corrected = min(correlation * min(dependence_ratio, 2), _MAX_CORRELATION)
    return corrected / np.sqrt(1 - corrected**2) / beta_sd if corrected > correlation else 1.0
