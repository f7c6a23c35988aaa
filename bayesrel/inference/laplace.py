"""The Laplace approximation: a normal at the posterior's mode, whose precision is the negative Hessian there.

With g the gradient of the log density, the Hessian is taken from differences of g. Differences that span the normal's
own width estimate the average Hessian under it, which suits a skewed posterior better than the Hessian at the mode.
The normal can also be moved until the average of g is zero. Those are the two conditions of the variational Gaussian
approximation (Opper and Archambeau, 2009): E[g] = 0 and Σ⁻¹ = -E[∇g].

Whitened coordinates are those in which the current normal is a standard one.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import optimize

from bayesrel.errors import FitError
from bayesrel.runtime import compute

_ANTITHETIC_PAIRS = 16
"""The pairs of opposite points that estimate a normal's mean log density."""
_SEARCH_RADIUS = 12.0
"""How far the search for the mode may go from its start, in units of `Target.scale`."""


class Target(Protocol):
    """A posterior's log density, as a function of one unconstrained vector."""

    start: np.ndarray
    scale: np.ndarray
    """A typical distance along each coordinate."""

    @property
    def value_and_gradient(self) -> Any:
        """The function from one point to its log density and gradient."""

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return the log density at points of shape (point, coordinate)."""

    def information(self, point: np.ndarray) -> np.ndarray | None:
        """Return a cheap estimate of the negative Hessian, if there is one."""

    def compiled(self) -> Any:
        """Return a version of `value_and_gradient` that is worth its compilation for many thousands of calls."""

    def variables(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Return the model's variables, in their own units, at each row of `points`."""


@dataclass(frozen=True)
class Normal:
    """The distribution of `centre + factor @ z`, where z is standard normal."""

    centre: np.ndarray
    factor: np.ndarray

    def points(self, z: np.ndarray) -> np.ndarray:
        """Map whitened points, of shape (..., coordinate), to the density's coordinates."""
        return self.centre + z @ self.factor.T


def log_densities(density: Target, points: np.ndarray) -> np.ndarray:
    """Evaluate the rows of `points` in parallel. A value that is not finite becomes -∞."""
    values = np.concatenate(list(compute.parallel(density.values, np.array_split(points, min(len(points), 8)))))
    return np.where(np.isfinite(values), values, -np.inf)


def find_mode(
    density: Target, start: np.ndarray | None = None, tolerance: float = 0.01, most_steps: int = 200
) -> Normal:
    """Return a normal at the mode, with a rough covariance.

    A short search is followed by one that is preconditioned by the Hessian where the first ended. The search begins at
    `start`, if the density is higher there than at its default start.
    """
    starts = np.array([density.start] if start is None else [start, density.start])
    values = log_densities(density, starts)
    if not np.isfinite(values).any():
        raise FitError("The records are impossible under the priors' central values. Check the priors and their units.")
    point, diagonal, first_steps = starts[values.argmax()], np.diag(density.scale), 10 + len(density.scale)
    if (preconditioner := _from_information(density, point)) is not None:
        near = _maximise(density, preconditioner, 1.0, 8)
    else:
        near = _maximise(density, preconditioner := Normal(point, diagonal), 1.0, first_steps)
    if (better := _backtrack(density, near)) is not None:
        near = _maximise(density, Normal(better, preconditioner.factor), 1.0, first_steps)
    rough = _from_information(density, near) or approximate(
        density, Normal(near, diagonal), rounds=1, one_sided=True, step=0.01
    )
    return Normal(_maximise(density, rough, tolerance, most_steps), rough.factor)


def refine_mode(density: Target, near: Normal) -> Normal:
    """Move a normal that is already about right to the mode."""
    return Normal(_maximise(density, near, 0.5, 40), near.factor)


def approximate(
    density: Target,
    normal: Normal | None = None,
    *,
    rounds: int = 2,
    recentre: bool = False,
    one_sided: bool = False,
    step: float = 1.0,
) -> Normal:
    """Fit the covariance of `normal`, by default that of `find_mode`, to the density's average Hessian.

    Each round takes the gradient `step` standard deviations to both sides along each axis, or to one side at half the
    cost. With `recentre` it also takes a Newton step on the average gradient, which moves the centre from a skewed
    posterior's mode towards its mean. The rounds stop once the normal changes little.
    """
    normal = normal or find_mode(density)
    size = len(normal.centre)
    least_rescaling, most_rescaling = (0.7, 1.4) if recentre else (0.55, 1.8)
    offsets = step * np.vstack([np.eye(size), *([] if one_sided else [-np.eye(size)]), np.zeros(size)])
    for _ in range(rounds):
        results = compute.parallel(density.value_and_gradient, normal.points(offsets))
        gradients = np.array([gradient for _, gradient in results]) @ normal.factor
        if not np.isfinite(gradients).all():
            break
        ahead, here = gradients[:size], gradients[-1]
        behind = here if one_sided else gradients[size:-1]
        rescaling = _inverse_root((behind - ahead) / (step if one_sided else 2 * step))
        normal, distance = Normal(normal.centre, normal.factor @ rescaling), 0.0
        if recentre:
            newton_step = rescaling @ (here + np.sum((ahead + behind) / 2 - here, axis=0))
            distance = max(float(np.linalg.norm(newton_step)), 1e-9)
            normal = _line_search(density, normal, newton_step * min(1, np.sqrt(size) / 2 / distance))
        factors = np.linalg.eigvalsh(rescaling)
        if distance < 0.5 and least_rescaling < factors.min() <= factors.max() < most_rescaling:
            break
    return normal


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """Return the symmetric inverse square root, with no eigenvalue above 2.

    It varies smoothly with the data, whereas the eigenvectors themselves may flip.
    """
    eigenvalues, eigenvectors = np.linalg.eigh((precision + precision.T) / 2)
    return (eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 0.25))) @ eigenvectors.T


def _line_search(density: Target, normal: Normal, step: np.ndarray) -> Normal:
    """Move the normal by a whitened step, or by less if that gives a higher evidence lower bound.

    A steep fall on one side of the posterior can make the full step overshoot by several standard deviations.
    """
    moved = [Normal(normal.centre + share * normal.factor @ step, normal.factor) for share in (1, 0.3, 0)]
    if np.linalg.norm(step) < 1:
        return moved[0]
    z = compute.generator(0, "shift").standard_normal((_ANTITHETIC_PAIRS, len(step)))
    return max(moved, key=lambda candidate: log_densities(density, candidate.points(np.vstack([z, -z]))).mean())


def _from_information(density: Target, point: np.ndarray) -> Normal | None:
    """Return the normal whose precision is the density's cheap estimate of its information, if it has one."""
    if (information := density.information(point)) is None:
        return None
    eigenvalues, eigenvectors = np.linalg.eigh(information * np.outer(density.scale, density.scale))
    return Normal(point, density.scale[:, None] * (eigenvectors / np.sqrt(eigenvalues)) @ eigenvectors.T)


def _maximise(density: Target, normal: Normal, tolerance: float, most_steps: int) -> np.ndarray:
    """Run L-BFGS from the normal's centre in whitened coordinates, until three steps gain less than `tolerance`.

    A quadratic penalty keeps it within the search radius.
    """
    history: list[float] = []

    def scaled_offset(z: np.ndarray) -> np.ndarray:
        return (normal.centre + normal.factor @ z - density.start) / density.scale

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        offset = scaled_offset(z)
        beyond = offset - offset.clip(-_SEARCH_RADIUS, _SEARCH_RADIUS)
        value, gradient = density.value_and_gradient(density.start + density.scale * (offset - beyond))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return (history[0] if history else 0.0) + 1e6, np.zeros_like(z)
        if not history:
            history.append(-float(value))
        penalised_gradient = np.where(beyond == 0, -gradient, 2e3 * beyond / density.scale)
        return 1e3 * beyond @ beyond - float(value), penalised_gradient @ normal.factor

    def stop_if_converged(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun)
        if len(history) > 4 and history[-4] - history[-1] < tolerance:
            raise StopIteration

    options = {"maxcor": 30, "maxfun": most_steps, "maxls": 10, "ftol": 0.0}
    start = np.zeros(len(normal.centre))
    result = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", callback=stop_if_converged, options=options
    )
    return density.start + density.scale * scaled_offset(result.x).clip(-_SEARCH_RADIUS, _SEARCH_RADIUS)


def _backtrack(density: Target, point: np.ndarray) -> np.ndarray | None:
    """Return a point of clearly higher density on the way back to the start along one coordinate, if there is one.

    Early steps can carry a standard deviation past its peak, onto the plateau where it is too small to matter.
    """
    steps = np.diag(density.start - point)[np.abs(density.start - point) > 0.3 * density.scale]
    points = [point, *(point + share * step for step in steps for share in (0.4, 0.6, 0.8, 1))]
    values = log_densities(density, np.array(points))
    return points[values.argmax()] if values.max() > values[0] + 2 else None
