"""One metre of a shaft's wall: its mesh, and its staged elasto-plastic analysis for any values of the inputs."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.shaft.records import Shaft
from bayesrel.shaft.settings import Study
from bayesrel.shaft.steel import STEEL_MODULUS, HSection
from bayesrel.shaft.structure import excavation
from bayesrel.shaft.structure.excavation import Inputs, Layout, Response
from bayesrel.shaft.structure.ground import Ground, Values

_CLOSEST_NODES = 0.02
"""Nodes closer together than this, in m, would make the stiffness matrix ill-conditioned."""


class Wall:
    """The wall of a shaft in its ground. By default its elements are as long as the study says."""

    def __init__(self, shaft: Shaft, study: Study, element_length: float | None = None) -> None:
        self.shaft, self.ground, levels = shaft, Ground(shaft, study), shaft.levels
        nodes = _mesh(shaft, self.ground.boundaries, element_length or study.analysis.element_length)
        lengths = np.diff(nodes)
        self.element_middle = np.repeat(nodes[:-1] + lengths / 2, 2)
        """The depth of the middle of each spring's element."""
        slices = np.searchsorted(self.ground.bottom, self.element_middle)
        modulus = study.materials.strut_stiffness * STEEL_MODULUS
        self._stiffness_per_area = 2 * modulus / shaft.strut_length / shaft.strut_spacing
        self.layout = Layout(
            nodes=nodes,
            lengths=lengths,
            depth=np.repeat(nodes, 2)[1:-1],
            slices=slices,
            k0=self.ground.k0[slices],
            stages=shaft.stages.astype(float),
            strut_nodes=np.abs(nodes - levels["depth"].to_numpy()[:, None]).argmin(1),
            strut_stiffness=self._strut_stiffness(levels["strut"]),
            preload=levels["preload"].to_numpy() / shaft.strut_spacing,
            inertia=shaft.wall_thickness**3 / 12,
            seepage=study.analysis.seepage,
        )

    def earth_pressures(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The effective pressures, of shape (stage, side, state, spring), and net water pressures, (stage, spring)."""
        stages, springs = len(self.layout.stages), len(self.layout.depth)
        earth, water = np.empty((stages, 2, 3, springs)), np.empty((stages, springs))
        excavation.earth_pressures(self.layout, _inputs(values), 0, earth, water)
        return earth, water

    def analyse(self, values: Values) -> Response:
        """The response for one set of values. If the wall does not stand, an `InputError` names the stage and cause."""
        earth, water = self.earth_pressures(values)
        unstable = excavation.driving_pressures(self.layout, earth, water) > excavation.STABILITY_TOLERANCE
        if unstable.any():
            stage = int(unstable.argmax())
            cause = "the soil cannot keep it from toppling. Set the first strut sooner, or lengthen the wall."
            if stage:
                cause = "the soil in front of its toe cannot hold it. Lengthen the wall, or set a strut lower down."
            raise InputError(f"{self._unstable_at(stage)}: {cause}")
        response = excavation.empty_response(self.layout)
        steps = excavation.excavate(self.layout, _inputs(values), 0, earth, water, response)
        if steps < len(response.stage):
            stage = int(response.stage[steps])
            cure = "Lower the preload." if stage in response.stage[:steps] else "Lengthen the wall, or add a strut."
            raise InputError(f"{self._unstable_at(stage)}: no equilibrium was found. {cure}")
        return response

    def greatest_effects(self, values: Values, struts: Iterable[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """`excavation.greatest_effects` for one set of values or many. `struts` names other sections to try."""
        layout = self.layout if struts is None else self.layout._replace(strut_stiffness=self._strut_stiffness(struts))
        return excavation.greatest_effects(layout, _inputs(values), excavation.empty_response(layout))

    def tables(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """This shaft's rows of `stages.csv` and of `struts.csv`, at mean values."""
        response, shaft, depth = self.analyse(self.ground.means), self.shaft, self.layout.depth
        digging_steps = np.flatnonzero(np.diff(response.stage, prepend=-1))
        stages = pd.DataFrame(
            {
                "shaft": shaft.name,
                "stage": np.repeat(response.stage[digging_steps] + 1, len(depth)),
                "depth": np.tile(depth, len(digging_steps)),
                "pressure_kpa": response.pressure[digging_steps].ravel(),
                "shear_kn": response.shear[digging_steps].ravel(),
                "moment_knm": response.moment[digging_steps].ravel(),
                "deflection_mm": 1000 * response.deflection[digging_steps].ravel(),
            }
        )
        struts = shaft.levels[["depth", "dug_to", "strut", "preload"]].assign(
            set_displacement_mm=1000 * response.set_displacement, force_kn=response.struts.max(0) * shaft.strut_spacing
        )
        return stages.round(3).drop_duplicates(), struts.assign(shaft=shaft.name)[["shaft", *struts]]

    def _strut_stiffness(self, struts: Iterable[str]) -> np.ndarray:
        """2 EA / (length × spacing) for each metre of wall, since the section is symmetrical about mid-strut."""
        return self._stiffness_per_area * np.array([HSection.named(name).area for name in struts])

    def _unstable_at(self, stage: int) -> str:
        return (
            f"The wall of {self.shaft.name} is unstable at stage {stage + 1}, dug to {self.shaft.stages[stage]:g} m "
            f"with {stage or 'no'} strut{'' if stage == 1 else 's'}"
        )


def _inputs(values: Values) -> Inputs:
    return Inputs(*(np.array(values[name], float, order="C", ndmin=2) for name in Inputs._fields))


def _mesh(shaft: Shaft, boundaries: np.ndarray, longest: float) -> np.ndarray:
    """The depths of the nodes: at the struts, the stages and the soil's boundaries, and evenly spaced between them."""
    fixed = [0.0, shaft.wall_length]
    for depth in [*shaft.levels["depth"], *shaft.stages, *boundaries]:
        if depth < shaft.wall_length and min(abs(depth - node) for node in fixed) >= _CLOSEST_NODES:
            fixed.append(depth)
    spans = [np.linspace(a, b, int(np.ceil((b - a) / longest - 1e-9)) + 1)[:-1] for a, b in pairwise(sorted(fixed))]
    return np.append(np.concatenate(spans), shaft.wall_length)
