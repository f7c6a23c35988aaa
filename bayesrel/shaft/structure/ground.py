"""The uncertain inputs of a shaft's wall, as functions of a vector u of independent standard normal variables.

The rows of the table of layers are grouped into strata, which vary independently of each other. Within a stratum, a
soil property is either one random variable or a random field with the Markov correlation exp(−|Δz| / L) of Vanmarcke
(1977). A field is written as its discrete Karhunen-Loève expansion, with every term kept.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from bayesrel.shaft.records import Shaft
from bayesrel.shaft.settings import Study

type Values = dict[str, np.ndarray]
"""The inputs by name. A soil property has shape (slice,) and any other (1,). Samples add a first axis."""
SOIL_PROPERTIES = "unit_weight", "cohesion", "friction", "subgrade"

_SIMILAR_RATIO = {"cohesion": 1.25, "friction": 1.12, "unit_weight": 1.15}
"""The greatest ratio between two rows of one stratum. For the strengths it is about one usual standard deviation."""
_NEGLIGIBLE_DIFFERENCE = {"cohesion": 5.0, "friction": 0.04, "unit_weight": 0.0}
"""Two rows that differ by no more than this are similar whatever their ratio. Friction is tan φ."""
_THICKEST_SEAM = 2.0
"""Similar rows are still one stratum when a seam of other soil, up to this thick in m, lies between them."""
_SLICES_PER_CORRELATION_LENGTH, _THINNEST_SLICE = 3, 0.25
_DEEPEST_AQUIFER = 3
"""Water that lies deeper than this many depths of the excavation cannot lift the ground above it."""


def strata(layers: pd.DataFrame) -> np.ndarray:
    """The number of each row's stratum, counted from the top.

    Rows that name their stratum are grouped by that name alone. The others are grouped if they are close together and
    similar, or are joined by a chain of such rows.
    """
    bottom, names = layers["bottom"].to_numpy(), layers["stratum"].to_numpy(str)
    gap = np.append(0, bottom[:-1])[:, None] - bottom
    similar = np.maximum(gap, gap.T) <= _THICKEST_SEAM
    for name, ratio in _SIMILAR_RATIO.items():
        values = np.tan(np.radians(layers[name].to_numpy())) if name == "friction" else layers[name].to_numpy()
        greater, lesser = np.maximum.outer(values, values), np.minimum.outer(values, values)
        similar &= greater <= np.maximum(ratio * lesser, lesser + _NEGLIGIBLE_DIFFERENCE[name])
    same_name = names[:, None] == names
    return connected_components(same_name & (similar | (names != "")), directed=False)[1]


class Ground:
    """The ground as horizontal slices, together with the surcharge, water table, preload and wall modulus.

    There is one slice for each run of equal rows, cut thinner if the study gives a correlation length. The last row
    continues down as far as the base of the pit is checked. Friction is held as tan φ.
    """

    def __init__(self, shaft: Shaft, study: Study) -> None:
        self.variation, layers = study.variation, shaft.layers
        stratum_of_row, interfaces = strata(layers), layers["bottom"].to_numpy()[:-1]
        properties = np.column_stack([layers[[*SOIL_PROPERTIES, "k0"]].fillna(0), stratum_of_row])
        self.boundaries = interfaces[np.diff(properties, axis=0).any(1)]
        """The depths at which the soil changes."""

        field_depth, length = shaft.wall_length + shaft.strut_length, self.variation.correlation_length
        deepest, cuts = max(field_depth, _DEEPEST_AQUIFER * shaft.excavation), np.empty(0)
        if length:
            cuts = np.arange(0, field_depth, max(length / _SLICES_PER_CORRELATION_LENGTH, _THINNEST_SLICE))[1:]
        self.bottom = np.unique([*self.boundaries[self.boundaries < deepest], *cuts, deepest])
        self.top = np.append(0, self.bottom[:-1])
        row = np.searchsorted(interfaces, (self.top + self.bottom) / 2)
        self._stratum, self.k0 = stratum_of_row[row], layers["k0"].to_numpy(float)[row]

        self.means: Values = {name: layers[name].to_numpy(float)[row] for name in SOIL_PROPERTIES}
        self.means["friction"] = np.tan(np.radians(self.means["friction"]))
        scalars = {
            "surcharge": shaft.surcharge,
            "water_table": shaft.water_table,
            "preload": 1,
            "wall_modulus": study.materials.wall_modulus,
        }
        self.means |= {name: np.array([value], float) for name, value in scalars.items()}

        soil_basis = np.vstack([self._expansion(self._stratum == number, cuts) for number in np.unique(self._stratum)])
        self._basis: dict[str, np.ndarray] = {}
        """For each input, the matrix of shape (variable, slice) that turns its part of u into a z for each slice."""
        for name, mean in self.means.items():
            varies = ((mean > 0) | (name == "water_table")) & (getattr(self.variation, name) > 0)
            basis = (soil_basis if name in SOIL_PROPERTIES else np.ones((1, 1))) * varies
            self._basis[name] = basis[basis.any(1)]
        ends = np.cumsum([0, *map(len, self._basis.values())])
        self._part_of_u = {name: slice(*pair) for name, pair in zip(self._basis, pairwise(ends), strict=True)}
        self.dimension = int(ends[-1])
        """The length of u."""

    def values(self, u: np.ndarray, *, linear: bool = False) -> Values:
        """The inputs at points u of shape (sample, dimension).

        The water table is normal and the others are lognormal. With `linear` all are normal, as a first-order
        expansion takes them.
        """
        values = {}
        for name, mean in self.means.items():
            z, spread = u[:, self._part_of_u[name]] @ self._basis[name], getattr(self.variation, name)
            if name == "water_table":
                values[name] = mean + spread * z
            elif linear:
                values[name] = mean * (1 + spread * z)
            else:
                log_sd = np.sqrt(np.log1p(spread**2))
                values[name] = mean * np.exp(log_sd * z - log_sd**2 / 2)
        return values

    def weakening_directions(self) -> np.ndarray:
        """Unit vectors of shape (direction, dimension). Along each, one stratum loses its cohesion or its friction."""
        directions = []
        for name in "cohesion", "friction":
            for number in np.unique(self._stratum):
                direction = np.zeros(self.dimension)
                direction[self._part_of_u[name]] = -self._basis[name] @ (self._stratum == number)
                if direction.any():
                    directions.append(direction / np.linalg.norm(direction))
        return np.reshape(directions, (len(directions), self.dimension))

    def _expansion(self, in_stratum: np.ndarray, cuts: np.ndarray) -> np.ndarray:
        """The Karhunen-Loève terms of one stratum, of shape (term, slice), with the largest eigenvalue first."""
        if not len(cuts):
            return in_stratum[None].astype(float)
        cells, cell_of_slice = np.unique(np.searchsorted(cuts, self.top[in_stratum], "right"), return_inverse=True)
        distance = cuts[0] * np.abs(cells[:, None] - cells)
        eigenvalues, eigenvectors = np.linalg.eigh(np.exp(-distance / self.variation.correlation_length))
        terms = np.zeros((len(cells), len(in_stratum)))
        terms[:, in_stratum] = (eigenvectors * np.sqrt(eigenvalues.clip(0)))[cell_of_slice].T[::-1]
        return terms
