"""The posterior predictive distribution of a fitted variable: F(x) = Σ wₖ F(x | θₖ), over quadrature nodes θₖ.

For a normal or lognormal variable under the default priors it is Student's t, as in EN 1990 Annex D.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import interpolate, special

from bayesrel.probability.families import POSITIVE
from bayesrel.probability.marginal import Marginal, z_edges

_RAREST = 1e-14
"""The table of quantiles ends at this tail probability, and is extrapolated beyond it as a heavier tail."""
_Z_STEP, _MOST_STEPS = 0.2, 1000
_LARGEST_LOG = 690.0
_FURTHEST_Z, _ROW_OFFSET = 40, 100


class Rosenblatt:
    """The Rosenblatt (1952) transformation of a discrete distribution, whose `weights` have the shape (n₁, …, nₖ).

    It maps k independent standard normal values to a node, picking the index along each axis given those before it.
    """

    def __init__(self, weights: np.ndarray) -> None:
        self._edges = []
        for axis, count in enumerate(weights.shape):
            conditional = weights.sum(tuple(range(axis + 1, weights.ndim))).reshape(-1, count)
            edges = z_edges(conditional + 1e-300).clip(-_FURTHEST_Z, _FURTHEST_Z)
            # Offsetting each row puts all the rows in one sorted array, which a single search then serves.
            self._edges.append((edges + _ROW_OFFSET * np.arange(len(edges))[:, None]).ravel())

    def nodes(self, u: Sequence[Any] | np.ndarray) -> np.ndarray:
        """Return indices into `weights.ravel()`, given a scalar or an array of standard normal values for each axis."""
        nodes = np.zeros((), int)
        for z, edges in zip(u, self._edges, strict=True):
            nodes = nodes + np.searchsorted(edges, _ROW_OFFSET * nodes + np.clip(z, 1 - _FURTHEST_Z, _FURTHEST_Z - 1))
        return nodes


@dataclass(frozen=True, eq=False)
class Predictive:
    """A mixture that serves wherever a `Marginal` with scalar parameters does.

    Its quantiles are tabulated against z, on the scale y = asinh((h(x) - centre) / spread), where h is the identity, a
    logarithm or a logit that maps the support to the whole line. Light and heavy tails alike are smooth on that scale.
    """

    conditional: Marginal
    """F(x | θ), with an entry of its parameters for each node, in the order of `weights.ravel()`."""
    weights: np.ndarray
    """The nodes' posterior probabilities, with an axis for each parameter."""

    def from_normal(self, z: Any, index: Any = ()) -> np.ndarray:
        """Return x = F⁻¹(Φ(z)). `index` is ignored, because the parameters have been integrated out."""
        curve = self._quantile_curve
        within = np.clip(z, *curve.x[[0, -1]])
        gradients = np.diff(curve(curve.x)) / np.diff(curve.x)
        return self._value_at(curve(within) + (z - within) * np.where(z < within, *gradients[[0, -1]]))

    def nodes(self, u: Sequence[np.ndarray]) -> np.ndarray:
        """Treat the parameters as random variables: return the node at one standard normal value for each."""
        return self._rosenblatt.nodes(u)

    @cached_property
    def _rosenblatt(self) -> Rosenblatt:
        return Rosenblatt(self.weights)

    @cached_property
    def _quantile_curve(self) -> interpolate.PchipInterpolator:
        """y as a function of z."""
        z, y = np.vstack([self._tail(-1)[::-1], self._tail(1)[1:]]).T
        rising = np.append(True, z[1:] > np.maximum.accumulate(z)[:-1])
        return interpolate.PchipInterpolator(z[rising], y[rising])

    @np.errstate(all="ignore")
    def _tail(self, side: int) -> np.ndarray:
        """Return rows of (z, y) from the centre outwards, adapting the step in y so that z moves by about `_Z_STEP`."""
        weights = self.weights.ravel()
        used = np.flatnonzero(weights > 1e-4 * _RAREST)
        conditional, weights = self.conditional.take(used), weights[used]

        def z_at(y: float) -> float:
            beyond = np.nan_to_num(special.ndtr(-side * conditional.to_normal(self._value_at(y))))
            return -side * special.ndtri(min(weights @ beyond, 1.0))

        rows, step = [(z_at(0.0), 0.0)], 0.1
        for _ in range(_MOST_STEPS):
            last_z, y = rows[-1][0], rows[-1][1] + side * step
            z = z_at(y)
            if self._value_at(y) == self._value_at(y + side * step):  # floating point can resolve no further values
                break
            if not abs(z - last_z) < 2 * _Z_STEP:
                step /= 2
                continue
            rows.append((z, y))
            if special.ndtr(-side * z) < _RAREST:
                break
            step = min(step * _Z_STEP / max(abs(z - last_z), _Z_STEP / 2), 0.5)
        return np.array(rows)

    @property
    def _support(self) -> tuple[float, float]:
        """The bounds that hold whatever the parameters are. A fitted uniform has none."""
        conditional = self.conditional
        return max(conditional.lower, 0 if conditional.family in POSITIVE else -np.inf), conditional.upper

    @cached_property
    def _centre_and_spread(self) -> tuple[float, float]:
        """The median of h(x), and half its range from z = -1 to 1, under the likeliest node."""
        values = self.conditional.from_normal(np.array([-1.0, 0, 1]), self.weights.argmax())
        lower, upper = self._support
        if np.isfinite([lower, upper]).any():
            above = np.log(values - lower) if np.isfinite(lower) else 0
            values = above - (np.log(upper - values) if np.isfinite(upper) else np.zeros(3))
        return values[1], (values[2] - values[0]) / 2

    @np.errstate(over="ignore")
    def _value_at(self, y: Any) -> np.ndarray:
        """Return x = h⁻¹(centre + spread sinh y)."""
        (centre, spread), (lower, upper) = self._centre_and_spread, self._support
        unbounded = centre + spread * np.sinh(np.clip(y, -200, 200))
        if np.isfinite([lower, upper]).all():
            return lower + (upper - lower) * special.expit(unbounded)
        if np.isfinite(lower):
            return lower + np.exp(unbounded.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return upper - np.exp(-unbounded.clip(-_LARGEST_LOG, _LARGEST_LOG)) if np.isfinite(upper) else unbounded
