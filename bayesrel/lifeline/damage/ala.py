"""Repair rates from peak ground velocity and permanent ground displacement (American Lifelines Alliance, 2001).

In repairs per 1,000 ft, with inches: 0.00187 K1 PGV from shaking, and 1.06 K2 PGD^0.319 from ground failure.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.inference.priors import Parameter, lognormal
from bayesrel.report.words import Meaning

MEASURES = ["pgv", "pgd"]
"""In cm/s and cm."""
EXPONENT = 0.319
PGV_RATE, PGD_RATE = 0.00187 / 0.3048 / 2.54, 1.06 / 0.3048 / 2.54**EXPONENT
"""Per km of cast iron, at 1 cm/s and at 1 cm."""
MATERIALS = {
    "cast iron": (1.0, 1.0),
    "gasketed cast iron": (0.8, 0.8),
    "ductile iron": (0.5, 0.5),
    "steel": (0.7, 0.7),
    "welded steel": (0.6, 0.7),
    "large welded steel": (0.15, 0.15),
    "riveted steel": (1.3, 1.3),
    "asbestos cement": (1.0, 1.0),
    "gasketed asbestos cement": (0.5, 0.8),
    "concrete": (1.0, 1.0),
    "PVC": (0.5, 0.8),
    "polyethylene": (0.05, 0.05),
    "earthquake-resistant ductile iron": (0.05, 0.05),
}
"""K1 and K2. docs/lifeline-hazard.md says which are the Alliance's own."""
DUCTILE = ["polyethylene", "earthquake-resistant ductile iron"]
"""Materials that neither the Alliance nor the paper has."""
MEANINGS = {
    "pgv_rate": Meaning("Breaks from shaking", "per km, per cm/s", "In cast iron, by peak ground velocity"),
    "pgd_rate": Meaning("Breaks from ground displacement", "per km", "In cast iron, at 1 cm of permanent displacement"),
    "k1": Meaning("Multiplier for shaking", "times", "Against cast iron"),
    "k2": Meaning("Multiplier for displacement", "times", "Against cast iron"),
}
_NEVER = 1e-12
"""The rate where the ground does not move, whose logarithm must exist."""


def parameters(materials: list[str], unknown_log_sd: float) -> dict[str, Parameter]:
    """The first material is cast iron."""
    priors = {"pgv_rate": lognormal(PGV_RATE, 1.15), "pgd_rate": lognormal(PGD_RATE, 0.74)}
    for place, name in enumerate(("k1", "k2")):
        for material in materials[1:]:
            log_sd = 1.0 if material in DUCTILE else 0.5 if material in MATERIALS else unknown_log_sd
            priors[f"{name}[{material}]"] = lognormal(MATERIALS.get(material, (1, 1))[place], log_sd)
    return {name: Parameter(prior, True) for name, prior in priors.items()}


def log_rates(frame: pd.DataFrame, materials: list[str], p: Mapping[str, Any], xp: Any) -> Any:
    is_material = np.array([frame["material"] == material for material in materials[1:]], float)
    k1, k2 = (xp.exp(xp.dot(xp.log(p[name]), is_material)) for name in ("k1", "k2"))
    shaking = p["pgv_rate"][..., None] * k1 * frame["pgv"].to_numpy(float)
    ground_failure = p["pgd_rate"][..., None] * k2 * frame["pgd"].to_numpy(float) ** EXPONENT
    return xp.log(shaking + ground_failure + _NEVER)
