"""Equivalent-linear site response, by pyStrata."""

import warnings
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from bayesrel.lifeline.ground.motion import Motion
from bayesrel.lifeline.ground.soil import Column

_TOLERANCE, _ITERATIONS = 2.0, 40
"""The change in stiffness and damping, in per cent, at which the iteration has converged."""


class Response(NamedTuple):
    surface_peak: float
    """In g."""
    strain: float
    """The largest in any layer."""
    converged: bool


def _pystrata() -> Any:
    """Imported late, because it is slow; and quietly, because its docstrings upset Python's parser."""
    with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
        return import_module("pystrata")


def respond(layers: list[Any], motion: Motion, base_peak: float, strain_ratio: float = 0.65) -> Response:
    """`layers` are pyStrata's, the last being the half-space, at whose top or outcrop the motion has this peak in g."""
    pystrata = _pystrata()

    padded = 2 ** int(
        np.ceil(np.log2(len(motion.shape) + 4 / motion.step))
    )  # quiet time, so the end does not wrap round
    record = pystrata.motion.TimeSeriesMotion("", "", motion.step, motion.shape * base_peak, padded)
    profile = pystrata.site.Profile(layers)
    base = profile.location(motion.wave_field, index=-1)
    calculator = pystrata.propagation.EquivalentLinearCalculator(
        strain_ratio, _TOLERANCE, _ITERATIONS, strain_limit=None
    )
    calculator(record, profile, base)
    peak = record.calc_peak(calculator.calc_accel_tf(base, profile.location("outcrop", index=0)))
    strain = max(layer.strain_max for layer in profile[:-1])
    return Response(float(peak), float(strain), bool(max(profile.max_error) < _TOLERANCE))


def layers_of(column: Column, bedrock_velocity: float) -> list[Any]:
    """Darendeli's curves, at two thirds of the vertical stress. Like slices merge while they can carry 15 Hz."""
    pystrata = _pystrata()

    layers, start = [], 0
    for stop in range(1, len(column.depth) + 1):
        part = slice(start, stop)
        velocity = column.thickness[part].sum() / np.sum(column.thickness[part] / column.velocity[part])
        if stop < len(column.depth):
            alike = (
                column.plasticity[stop] == column.plasticity[start] and abs(column.velocity[stop] / velocity - 1) < 0.05
            )
            if alike and column.thickness[start : stop + 1].sum() <= velocity / 60:
                continue
        stress = 2 / 3 * column.effective_stress[part].mean()
        soil = pystrata.site.DarendeliSoilType(
            column.unit_weight[part].mean(), column.plasticity[start], stress_mean=stress
        )
        layers.append(pystrata.site.Layer(soil, column.thickness[part].sum(), velocity))
        start = stop
    return [*layers, pystrata.site.Layer(pystrata.site.SoilType("bedrock", 20.0, None, 0.02), 0, bedrock_velocity)]
