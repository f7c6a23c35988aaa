"""One layer's strength as a random field (Vanmarcke, 1977): its parameters, their priors and their likelihood.

A normal strength, or the logarithm of a lognormal one, is the Gaussian field

    Y(x, y) = μ(y) + σ z(x, y),    corr(z, z′) = exp(−|x − x′| / ℓx − |y − y′| / ℓy).

Each correlation length ℓ is half the scale of fluctuation. The mean strength is linear in depth. Cohesion and friction
share their lengths, and their z have the cross-correlation ρ. A test measures Y with an independent normal error.
A cone's result is computed with the median cone factor N₀, so it measures N/N₀ times the strength, with its own error.

A strength of any other family is the translation field F⁻¹(Φ(z)) (Grigoriu, 1984), scaled with depth as its mean is.
It must be stated, since only a Gaussian field can be fitted to tests here.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrel.errors import InputError
from bayesrel.inference.censoring.correlated import pseudo_observations
from bayesrel.inference.censoring.records import imputed, sides_of
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal
from bayesrel.probability.marginal import Marginal
from bayesrel.slope.section import Section
from bayesrel.slope.settings import STRENGTHS, Layer, Soundings, Study

type Values = dict[str, Any]
"""Parameter values by name, such as `mean[clay.cohesion]`. Each is a number, an array or a PyTensor variable."""

JITTER = 1e-8
"""It is added to the diagonal of the tests' correlation matrix, so that two tests at one point leave it regular."""
_TYPICAL_COV = {"cohesion": 0.25, "friction": 0.12}
_TYPICAL_LENGTHS = {"x": 20, "y": 1}
_TEST_ERROR_SHARE = 0.3
"""The scale of the prior of a test's error, as a share of the tests' scatter."""
_MIN_COV = 1e-4
_MIN_TESTS_FOR_TREND = 6


@dataclass(frozen=True, eq=False)
class RandomField:
    """In its methods, `strength` is "cohesion" or "friction", and `xp` is NumPy or PyTensor."""

    name: str
    layer: Layer
    box: np.ndarray
    """The layer's bounding box in the user's coordinates: [[least x, greatest x], [least level, greatest level]]."""
    tests: pd.DataFrame
    soundings: Soundings | None = None

    @cached_property
    def random_strengths(self) -> list[str]:
        return [strength for strength in STRENGTHS if getattr(self.layer, strength).is_random]

    @cached_property
    def tested_strengths(self) -> list[str]:
        return [strength for strength in self.random_strengths if (self.tests["property"] == strength).any()]

    @cached_property
    def mid_height(self) -> float:
        return self.box[1].mean()

    @property
    def has_trend(self) -> bool:
        """Whether the mean may change with depth."""
        return bool(len(self.tests) or self.layer.cohesion.trend or self.layer.friction.trend)

    @cached_property
    def translations(self) -> dict[str, tuple[Marginal, float]]:
        """The marginal distribution and the mean of each random strength that is neither normal nor lognormal."""
        stated = {strength: getattr(self.layer, strength) for strength in self.random_strengths}
        return {name: (value.marginal(), value.moments[0]) for name, value in stated.items() if not value.is_gaussian}

    def is_lognormal(self, strength: str) -> bool:
        return getattr(self.layer, strength).distribution == "lognormal" and strength not in self.translations

    def key(self, parameter: str, strength: str) -> str:
        """The full name of a parameter, such as `mean[clay.cohesion]`."""
        return f"{parameter}[{self.name}.{strength}]"

    @cached_property
    def test_points(self) -> np.ndarray:
        """The x and the level of each test, of shape (2, test)."""
        return self.tests[["x", "level"]].to_numpy(float).T

    @cached_property
    def test_strengths(self) -> np.ndarray:
        """The strength that each test measures, as an index into `random_strengths`."""
        return self.tests["property"].map(self.random_strengths.index).to_numpy(int)

    @cached_property
    def test_values(self) -> np.ndarray:
        """Each test's result on the Gaussian scale, which is its logarithm if the strength is lognormal."""
        values = self.tests["value"].to_numpy(copy=True)
        logged = self.tests["property"].map(self.is_lognormal).to_numpy(bool)
        values[logged] = np.log(values[logged])
        return values

    @cached_property
    def test_sides(self) -> np.ndarray:
        """0 for a measured result, and −1 or 1 for one that is censored."""
        return sides_of(self.tests)

    @cached_property
    def is_cone(self) -> np.ndarray:
        """Which results come from soundings."""
        return self.tests["cone"].to_numpy(bool) if self.soundings else np.zeros(len(self.tests), bool)

    def tests_of(self, strength: str) -> tuple[np.ndarray, np.ndarray]:
        """The results of one strength, and their sides."""
        rows = (self.tests["property"] == strength).to_numpy()
        return self.tests["value"].to_numpy()[rows], self.test_sides[rows]

    def mean(self, strength: str, theta: Values, level: Any, xp: Any = np) -> Any:
        """The mean strength at a level. A falling trend stops at a twentieth of the mean at mid-height."""
        stated = getattr(self.layer, strength)
        mean = theta.get(self.key("mean", strength), stated.mean)
        trend = theta.get(self.key("trend", strength), stated.trend or 0)
        return xp.maximum(mean + trend * (self.mid_height - level), mean / 20)

    def gaussian_moments(self, strength: str, theta: Values, level: Any, xp: Any = np) -> tuple[Any, Any]:
        """μ and σ: the mean and standard deviation of a normal strength, or of the logarithm of a lognormal one."""
        mean, sd = self.mean(strength, theta, level, xp), theta[self.key("sd", strength)]
        if not self.is_lognormal(strength):
            return mean, sd
        variance = xp.log1p((sd / theta[self.key("mean", strength)]) ** 2)
        return xp.log(mean) - variance / 2, xp.sqrt(variance)

    def to_normal(self, strength: str, theta: Values, level: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The inverse of `from_normal`."""
        if strength in self.translations:
            marginal, stated_mean = self.translations[strength]
            return marginal.to_normal(value * stated_mean / self.mean(strength, theta, level))
        mu, sigma = self.gaussian_moments(strength, theta, level)
        return ((np.log(value) if self.is_lognormal(strength) else value) - mu) / sigma

    def from_normal(self, strength: str, theta: Values, level: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The strength where the standard normal field has the value z."""
        if strength in self.translations:
            marginal, stated_mean = self.translations[strength]
            return marginal.from_normal(z) * self.mean(strength, theta, level) / stated_mean
        mean, sd = self.mean(strength, theta, level), theta[self.key("sd", strength)]
        if not self.is_lognormal(strength):
            return mean + sd * z
        variance = np.log1p((sd / theta[self.key("mean", strength)]) ** 2)
        return mean * np.exp(np.sqrt(variance) * z - variance / 2)

    def correlation_lengths(self, theta: Values) -> list[Any]:
        """ℓx and ℓy. They are infinite in a layer that varies as one."""
        return [theta.get(f"length_{axis}[{self.name}]", np.inf) for axis in "xy"]

    def cross_correlation(self, theta: Values) -> Any:
        return theta.get(f"correlation[{self.name}]", 0.0)

    def residuals(self, theta: Values, xp: Any = np) -> tuple[Any, Any, Any]:
        """For each test, on the Gaussian scale: its residual from μ, the field's σ, and the sd of its error."""
        residual = sigma = error_sd = 0.0
        for strength in self.tested_strengths:
            mu, strength_sigma = self.gaussian_moments(strength, theta, self.test_points[1], xp)
            mask = self.test_strengths == self.random_strengths.index(strength)
            residual = residual + mask * (self.test_values - mu)
            sigma = sigma + mask * strength_sigma
            error_sd = error_sd + mask * theta.get(self.key("test_sd", strength), 0.0)
        if not (self.soundings and self.is_cone.any()):
            return residual, sigma, error_sd
        error_sd = ~self.is_cone * error_sd + self.is_cone * theta[f"cone_sd[{self.name}]"]
        ratio = 1 + self.is_cone * (theta[f"cone_factor[{self.name}]"] / self.soundings.median_factor - 1)
        if self.is_lognormal("cohesion"):
            return residual - xp.log(ratio), sigma, error_sd
        return self.test_values - ratio * (self.test_values - residual), ratio * sigma, ratio * error_sd


def random_fields(study: Study, tests: pd.DataFrame) -> list[RandomField]:
    """The field of each layer, with the tests that lie in it."""
    section, fields = Section.of(study), []
    for index, (name, layer) in enumerate(zip(study.layer_names, study.layers, strict=True)):
        top, bottom = section.lines[index : index + 2]
        present = np.convolve(top - bottom > 1e-9, np.ones(3))[1:-1] > 0  # with the points at which it thins out
        x_range = np.sort(section.direction * section.x[present][[0, -1]])
        box = np.array([x_range, [bottom[present].min(), top[present].max()]])
        fields.append(RandomField(name, layer, box, tests[tests["layer"] == index], study.soundings))
    return fields


def default_parameters(field: RandomField) -> dict[str, Parameter]:
    """A stated value is fixed. Any other gets a default prior if there are tests to fit it, and is otherwise absent."""
    parameters, layer = {}, field.layer

    def add(key: str, stated: float | None, default: Prior | None, positive: bool = True) -> None:
        if prior := default if stated is None else Prior(distribution="fixed", value=stated):
            parameters[key] = Parameter(prior, positive)

    for strength in field.random_strengths:
        stated = getattr(layer, strength)
        mean, sd = stated.stated_moments
        if strength in field.translations and strength in field.tested_strengths:
            raise InputError(
                f"{field.name} has tests of its {strength}, which can be fitted only if it is normal or lognormal, "
                "with no lower or upper. State one of those, or remove the tests."
            )
        priors = _default_priors(field, strength)
        if not priors and None in (mean, sd):
            raise InputError(f"{field.name} has no tests of its {strength}, so state that strength's mean and sd.")
        add(field.key("mean", strength), mean, priors.get("mean"))
        add(field.key("trend", strength), stated.trend, priors.get("trend"), positive=False)
        if strength not in field.translations:  # the spread of a translation field is not a parameter
            add(field.key("sd", strength), sd, priors.get("sd"))
            add(field.key("test_sd", strength), stated.test_sd, None if field.is_cone.all() else priors.get("test_sd"))
        if field.soundings and field.is_cone.any():  # cohesion is then the only random strength
            add(f"cone_factor[{field.name}]", None, field.soundings.cone_factor)
            add(f"cone_sd[{field.name}]", None, priors["test_sd"])
    lengths = layer.cohesion.correlation_lengths or layer.friction.correlation_lengths or (None, None)
    for (axis, typical), length in zip(_TYPICAL_LENGTHS.items(), lengths, strict=True):
        add(f"length_{axis}[{field.name}]", length, lognormal(typical, 1) if len(field.tests) else None)
    if len(field.random_strengths) == 2:
        both_tested = len(field.tested_strengths) == 2
        default = Prior(distribution="uniform", lower=-0.95, upper=0.95) if both_tested else None
        add(f"correlation[{field.name}]", layer.correlation, default, positive=False)
    return parameters


def _default_priors(field: RandomField, strength: str) -> dict[str, Prior]:
    """The priors of a tested strength. An untested one has none.

    Where the tests show a scatter, these act as the reference prior 1/sd does, so the predictive distribution is
    Student's t. The prior of sd is nearly flat in its logarithm, from the tests' scatter up to values at which any
    slope fails. The tests' error is held to a small share of their scatter, since it could otherwise explain all of it
    and leave the soil uniform.
    """
    is_lognormal = field.is_lognormal(strength)
    values = imputed(*field.tests_of(strength), positive=is_lognormal)
    if not len(values):
        return {}
    typical, typical_cov = max(getattr(field.layer, strength).mean or values.mean(), 1.0), _TYPICAL_COV[strength]
    cov, error_unit = _sample_cov(field, strength, values), 1 if is_lognormal else typical
    trend = normal(0, typical / max(2 * np.ptp(field.box[1]), 10))
    if not cov:
        return {
            "mean": lognormal(typical, 0.5),
            "trend": trend,
            "sd": lognormal(typical_cov * typical, 1),
            "test_sd": halfnormal(_TEST_ERROR_SHARE * typical_cov * error_unit),
        }
    large_cov = 0.5 if is_lognormal else 1.5
    return {
        "mean": lognormal(typical, 1) if is_lognormal else normal(typical, 2 * typical),
        "trend": trend,
        "sd": lognormal(typical * np.sqrt(cov * large_cov), 2.5 + abs(np.log(large_cov / cov)) / 2),
        "test_sd": halfnormal(_TEST_ERROR_SHARE * min(cov, 2 * typical_cov) * error_unit),
    }


def _sample_cov(field: RandomField, strength: str, values: np.ndarray) -> float:
    """The tests' coefficient of variation, about their trend if they can show one. It is zero for fewer than three."""
    if len(values) < 3 or not np.ptp(values):
        return 0.0
    scaled = np.log(values) if field.is_lognormal(strength) else values / values.mean()
    level = field.tests["level"].to_numpy()[field.tests["property"] == strength]
    if len(values) >= _MIN_TESTS_FOR_TREND and getattr(field.layer, strength).trend != 0 and np.ptp(level):
        scaled = scaled - np.polyval(np.polyfit(level - level.mean(), scaled, 1), level - level.mean())
    return max(float(scaled.std(ddof=1)), _MIN_COV)


class MarginalLikelihood:
    """The log likelihood of one layer's tests with the field integrated out, as for any Gaussian process.

        log L = −½ rᵀ K⁻¹ r − ½ log |K| + constant,    ∂ log L / ∂K = ½ (K⁻¹ r rᵀ K⁻¹ − K⁻¹)

    (Rasmussen and Williams, 2006, section 5.4.1). The inputs are the three arrays of `RandomField.residuals`, the two
    correlation lengths and ρ. Expectation propagation replaces each censored result by an equivalent noisy reading.
    The value is stationary in those readings, so the gradient treats them as constants.
    """

    def __init__(self, field: RandomField) -> None:
        self.sides = field.test_sides
        self._distances = np.abs([values - values[:, None] for values in field.test_points])
        self._is_cross_term = field.test_strengths != field.test_strengths[:, None]

    def value(self, *inputs: np.ndarray) -> float:
        return self._solve(*inputs)[0]

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        _, sigma, error_sd, lengths, rho = inputs
        value, cholesky, weights, spatial = self._solve(*inputs)
        precision = linalg.cho_solve((cholesky, True), np.eye(len(cholesky)), check_finite=False)
        d_covariance = (np.outer(weights, weights) - precision) / 2
        without_rho = d_covariance * spatial * np.outer(sigma, sigma)
        d_log_covariance = np.where(self._is_cross_term, rho * without_rho, without_rho)
        d_sigma, d_error_sd = 2 * d_log_covariance.sum(1) / sigma, 2 * error_sd * d_covariance.diagonal()
        d_lengths = np.tensordot(self._distances, d_log_covariance) / lengths**2
        d_rho = np.full(np.shape(rho), without_rho[self._is_cross_term].sum())
        return value, -weights, d_sigma, d_error_sd, d_lengths, d_rho

    def covariance(
        self, sigma: np.ndarray, error_sd: np.ndarray, lengths: np.ndarray, rho: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The tests' covariance K, and their spatial correlation. Both have shape (test, test)."""
        spatial = np.exp(-self._distances[0] / lengths[0] - self._distances[1] / lengths[1])
        of_field = spatial * np.outer(sigma, sigma) * np.where(self._is_cross_term, rho, 1)
        return of_field + np.diag(error_sd**2 + JITTER * sigma**2), spatial

    def _solve(self, residual: np.ndarray, *inputs: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The log likelihood, the Cholesky factor of K, K⁻¹ r, and the spatial correlation."""
        covariance, spatial = self.covariance(*inputs)
        correction = 0.0
        if self.sides.any():
            try:
                residual, added_variance, correction = pseudo_observations(residual, self.sides, covariance)
                covariance += np.diag(added_variance)
            except linalg.LinAlgError:
                correction = -np.inf
        cholesky, failed = linalg.lapack.dpotrf(covariance, lower=True)
        weights = linalg.lapack.dpotrs(cholesky, residual, lower=True)[0]
        value = -np.inf if failed else correction - residual @ weights / 2 - np.log(cholesky.diagonal()).sum()
        return value, cholesky, weights, spatial
