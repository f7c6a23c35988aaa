"""Frozen SciPy distributions as the keys of a study, which a fit file can store without pickling."""

import math
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.errors import suggestion
from bayesrel.probability.families import FAMILIES

_EXAMPLE = "such as scipy.stats.norm(10, 2)"


def is_from_scipy(value: Any) -> bool:
    """Tell whether a value is any kind of SciPy distribution, without importing `scipy.stats`."""
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def keys_of(frozen: Any, truncated: bool) -> dict[str, Any]:
    """Return the keys that state a frozen distribution, or raise a `ValueError` that says why none do.

    One that the table of families has is stated as that family. Any other keeps SciPy's name and arguments. So
    does one that is to be `truncated`, if its family would read `lower` and `upper` as its own ends.
    """
    name, arguments = _name_and_arguments(frozen)
    by_name = {"distribution": "scipy", "name": name, "args": list(arguments)}
    if truncated and name in ("beta", "uniform", "triang", "truncnorm"):
        return by_name
    if name == "truncnorm":
        *ends, mu, sigma = arguments
        bounds = {key: mu + sigma * z for key, z in zip(("lower", "upper"), ends, strict=True) if math.isfinite(z)}
        return {"distribution": "normal", "mu": mu, "sigma": sigma} | bounds
    for family_name, family in FAMILIES.items():
        if family.transform.scipy_name == name and family.from_scipy:
            values = family.from_scipy(*arguments)
            # The round trip fails where SciPy's location or scale has no counterpart, as in a shifted Weibull.
            if np.allclose(family.transform.to_scipy(*values, *family.placement), arguments, rtol=1e-12, atol=0):
                return {"distribution": family_name} | dict(zip(family.arguments, map(float, values), strict=True))
    return by_name


def all_arguments(name: str, /, *args: Any, **keywords: Any) -> tuple[float, ...]:
    """Return the shapes, location and scale of `scipy.stats.<name>(*args, **keywords)`, once they are checked."""
    from scipy import stats

    family: Any = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous):
        known = [key for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)]
        raise ValueError(f"SciPy has no continuous distribution called '{name}'. {suggestion(name, known)}")
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    values = {"loc": 0, "scale": 1} | dict(zip(names, args, strict=False)) | keywords
    if len(args) > len(names) or values.keys() != set(names):
        raise ValueError(f"SciPy's {name} takes the arguments {', '.join(names)}. The last two may be left out.")
    if not all(np.ndim(value) == 0 and isinstance(np.asarray(value).item(), Real) for value in values.values()):
        raise ValueError(f"each argument of SciPy's {name} must be one number, and not an array.")
    arguments = tuple(float(values[key]) for key in names)
    if np.isnan(family.support(*arguments)).any():
        raise ValueError(f"no {name} distribution has these numbers. Check their signs and sizes.")
    return arguments


def _name_and_arguments(frozen: Any) -> tuple[str, tuple[float, ...]]:
    from scipy import stats

    family = frozen.dist if hasattr(frozen, "dist") else frozen
    if isinstance(family, stats.rv_discrete):
        raise ValueError(f"SciPy's {family.name} is discrete. Give a continuous distribution, {_EXAMPLE}.")
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(f"give a frozen continuous distribution of one variable, {_EXAMPLE}.")
    if type(family) is not type(vars(stats).get(name := family.name)):
        raise ValueError(
            "this distribution is not one of SciPy's own, so a saved fit could not name it. Give the nearest one that "
            "scipy.stats has, or write the quantity as a formula of such variables."
        )
    if family is frozen:
        raise ValueError(f"scipy.stats.{name} is a family. Call it with its arguments, {_EXAMPLE}.")
    return name, all_arguments(name, *frozen.args, **frozen.kwds)
