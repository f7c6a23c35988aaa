"""A user's own draws, checked and laid out as those of a fit."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.errors import InputError, Problems
from bayesrel.inference.foreign import Draws
from bayesrel.inference.posterior import Posterior, as_dataset, gathered
from bayesrel.inference.priors import Parameter, Prior, by_variable, normal
from bayesrel.report.words import listed


def adopted(tree: Any, parameters_for: Callable[[Collection[str]], dict[str, Parameter]]) -> Posterior:
    """A parameter that the study fixes may be left out; so may one that `pm.do` has fixed."""
    given, problems = Draws.of(tree), Problems()
    parameters = parameters_for([str(name) for name in (*given.posterior, *(given.constants or ()))])
    variables = by_variable(parameters)
    chains, draws = given.posterior.sizes["chain"], given.posterior.sizes["draw"]
    arrays, missing = {}, []
    for name, elements in variables.items():
        with problems.gather("In the draws, "):
            if name in given.posterior:
                arrays[name] = _in_order(given.variable(name), list(elements))
            elif given.constants is not None and name in given.constants:
                constant = given.constants[name].astype(float).expand_dims(chain=chains, draw=draws)
                arrays[name] = _in_order(constant, list(elements))
            elif all(parameter.fixed for parameter in elements.values()):
                arrays[name] = np.tile([parameter.prior.value for parameter in elements.values()], (chains * draws, 1))
            else:
                missing.append(name)
    if missing:
        problems.add(
            f"The draws lack {listed(missing)}, which the simulations need. Keep each in your model under its own "
            "name, as a `pm.Deterministic` if it is no longer free."
        )
    problems.raise_any()
    if not (sampled := [name for name in variables if name in given.posterior]):
        raise InputError(f"The draws have none of this model's parameters: {', '.join(variables) or 'it has none'}.")
    scalars = {
        f"{name}[{label}]" if label else name: column
        for name, elements in variables.items()
        for label, column in zip(elements, arrays[name].T, strict=True)
    }
    if negative := [name for name, column in scalars.items() if parameters[name].positive and column.min() < 0]:
        raise InputError(f"Some draws of {listed(negative)} are negative, which it cannot be. Bound its prior at zero.")
    kept = {name: _as_drawn(parameter, scalars[name]) for name, parameter in parameters.items()}
    return Posterior(as_dataset(gathered(scalars), kept, chains), kept, given.diagnostics(sampled), _statistics(given))


def _in_order(values: xr.DataArray, labels: list[str]) -> np.ndarray:
    """By draw and element. A vector is matched by its labels; or by position, if it has only numbers."""
    array = values.to_numpy().reshape(values.shape[0] * values.shape[1], -1)
    own = [str(label) for label in values[values.dims[-1]].to_numpy()] if values.ndim == 3 else []
    if set(own) >= set(labels):
        return array[:, [own.index(label) for label in labels]]
    if array.shape[-1] != len(labels):
        wanted = f"one for each of {listed(labels)}" if labels != [""] else "one"
        raise InputError(f"'{values.name}' has {array.shape[-1]} numbers in each draw, but needs {wanted}.")
    if labels != [""] and own != [str(place) for place in range(len(own))]:
        raise InputError(f"'{values.name}' is labelled {listed(own)}, but needs {listed(labels)}.")
    return array


def _as_drawn(parameter: Parameter, draws: np.ndarray) -> Parameter:
    """The simulations take a fixed parameter at its word, so one that the user has moved or freed must say so."""
    if not parameter.fixed:
        return parameter
    prior = normal(draws.mean(), draws.std()) if np.ptp(draws) else Prior(distribution="fixed", value=draws[0])
    return replace(parameter, prior=prior)


def _statistics(given: Draws) -> xr.Dataset | None:
    statistics, shape = given.statistics, (given.posterior.sizes["chain"], given.posterior.sizes["draw"])
    if statistics is None:
        return None
    kept = {name: statistics[name].to_numpy() for name in ("diverging", "energy", "n_steps") if name in statistics}
    kept = {name: values for name, values in kept.items() if values.shape == shape}
    coordinates = {"chain": range(shape[0]), "draw": range(shape[1])}
    return (
        xr.Dataset({name: (("chain", "draw"), values) for name, values in kept.items()}, coordinates) if kept else None
    )
