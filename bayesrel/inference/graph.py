"""The two pieces from which PyMC models are built: priors from data, and likelihoods from compiled kernels."""

from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesrel.inference.coordinates import SOFTPLUS_STEPS, is_spread, typical_step
from bayesrel.inference.priors import Parameter, by_variable
from bayesrel.probability.families import FAMILIES
from bayesrel.probability.marginal import Marginal


class Likelihood(Protocol):
    """A log likelihood that also gives its gradient with respect to each of its inputs."""

    def value(self, *inputs: np.ndarray) -> float: ...

    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]: ...


class Kernel(Op):
    """A `Likelihood` as a PyTensor Op. The first output is the value; the rest are the gradients."""

    def __init__(self, likelihood: Likelihood, with_gradient: bool = True) -> None:
        self.likelihood, self.with_gradient = likelihood, with_gradient

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(value).astype("float64") for value in inputs]
        gradients = [tensor.type() for tensor in tensors] if self.with_gradient else []
        return Apply(self, tensors, [pt.dscalar(), *gradients])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        kernel = self.likelihood
        results = kernel.value_and_gradient(*inputs) if self.with_gradient else [kernel.value(*inputs)]
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result, dtype="float64")

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]


class Softplus(Transform):
    """The transform of a spread, as `coordinates` defines it, for PyMC."""

    name, ndim_supp = "softplus", 0
    SCALE = 3
    """The index of the prior's scale among the variable's inputs, after the generator, the size and the location."""

    def forward(self, value: Any, *inputs: Any) -> Any:
        steps = value * SOFTPLUS_STEPS / inputs[self.SCALE]
        return steps + pt.log1mexp(-steps)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return inputs[self.SCALE] / SOFTPLUS_STEPS * pt.softplus(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(inputs[self.SCALE] / SOFTPLUS_STEPS) - pt.softplus(-value)


def declare(parameters: dict[str, Parameter]) -> dict[str, Any]:
    """Add the parameters to the current model, and return a tensor for each variable."""
    model, tensors = pm.modelcontext(None), {}
    for name, elements in by_variable(parameters).items():
        members = list(elements.values())
        if "" in elements:
            tensors[name] = _variable(name, members, None)
            continue
        model.add_coord(f"{name}_label", list(elements))
        if _are_alike(members):
            tensors[name] = _variable(name, members, f"{name}_label")
        else:
            parts = [_variable(f"{name}_{index}", [member], None) for index, member in enumerate(members)]
            tensors[name] = pm.Deterministic(name, pt.stack(parts), dims=f"{name}_label")
    return tensors


def declare_scalars(parameters: dict[str, Parameter]) -> dict[str, Any]:
    """Declare parameters that are all elements of vectors, and return a tensor for each element."""
    tensors, variables = declare(parameters), by_variable(parameters)
    return {
        f"{name}[{label}]": tensors[name][index] for name in variables for index, label in enumerate(variables[name])
    }


def _are_alike(members: list[Parameter]) -> bool:
    """Tell whether one PyMC variable can hold them all."""
    if all(member.fixed or member.prior.is_common for member in members):
        return len({(member.prior.distribution, member.positive) for member in members}) == 1
    return len({(member.prior, member.positive) for member in members}) == 1 and members[0].prior.is_in_pymc


def _variable(name: str, members: list[Parameter], dimension: str | None) -> Any:
    """Declare one PyMC variable, with its start and scale in its tag.

    The start is not given as PyMC's `initval`, because `pm.do` and `Model.copy` refuse a model that has one.
    """

    def column(values: list[Any]) -> np.ndarray:
        return np.array(values if dimension else values[0], dtype=float)

    first = members[0]
    if first.fixed:
        values = pytensor.shared(column([member.prior.value for member in members]))
        return pm.Deterministic(name, pt.as_tensor(values), dims=dimension)
    if first.prior.is_common:
        # The arguments are not constants, so that the compiled graph is cached from one set of records to the next.
        arguments = {
            key: pytensor.shared(column([member.prior.arguments[key] for member in members]))
            for key in first.prior.arguments
        }
        variable = _common(name, first, arguments, dimension)
    elif first.prior.is_in_pymc:
        variable = _other(name, first, dimension)
    else:
        variable = _custom(name, first)
    variable.tag.start = column([member.start() for member in members])
    variable.tag.scale = column([typical_step(member) for member in members])
    return variable


def _pymc_class(parameter: Parameter) -> Any:
    return getattr(pm, str(FAMILIES[parameter.prior.distribution].pymc))


def _common(name: str, parameter: Parameter, arguments: dict[str, Any], dimension: str | None) -> Any:
    """Declare a variable of one of the common families, whose elements may have different arguments."""
    family = _pymc_class(parameter)
    if not is_spread(parameter):
        return family(name, **arguments, dims=dimension)
    if family is pm.Normal:
        family, arguments = pm.TruncatedNormal, arguments | {"lower": 0}
    return family(name, **arguments, default_transform=Softplus(), dims=dimension)


def _other(name: str, parameter: Parameter, dimension: str | None) -> Any:
    """Declare a variable of any family that PyMC has, with any truncation."""
    family = _pymc_class(parameter)
    arguments = {key: np.float64(value) for key, value in parameter.prior.arguments.items()}
    if not np.isfinite(parameter.support).any():
        return family(name, **arguments, dims=dimension)
    lower, upper = (end if np.isfinite(end) else None for end in parameter.support)
    untruncated = Marginal(parameter.prior.distribution, parameters=parameter.prior.parameters)
    # PyMC cannot truncate a skew normal. Within the bounds, its density lacks only a constant factor.
    if parameter.support == untruncated.support or family is pm.SkewNormal:
        return family(
            name, **arguments, default_transform=pm.distributions.transforms.Interval(lower, upper), dims=dimension
        )
    return pm.Truncated(name, family.dist(**arguments), lower, upper, dims=dimension)


def _custom(name: str, parameter: Parameter) -> Any:
    """Declare a scalar whose prior PyMC lacks, such as a generalised extreme value or one of SciPy's."""
    lower, upper = (end if np.isfinite(end) else None for end in parameter.support)
    is_bounded, marginal = lower is not None or upper is not None, parameter.marginal()
    return pm.CustomDist(
        name,
        logp=lambda value: Kernel(_LogPrior(parameter))(value)[0],
        random=lambda rng, size: marginal.from_normal(rng.standard_normal(size)),
        support_point=lambda variable, size: pt.full_like(variable, parameter.start()),
        default_transform=pm.distributions.transforms.Interval(lower, upper) if is_bounded else None,
    )


class _LogPrior:
    """A scalar's log prior density as a `Likelihood`, with its derivative by central differences."""

    def __init__(self, parameter: Parameter) -> None:
        self._marginal, self._width = parameter.marginal(), parameter.width

    def value(self, *inputs: np.ndarray) -> float:
        return float(self._marginal.logpdf(inputs[0]))

    @np.errstate(all="ignore")
    def value_and_gradient(self, *inputs: np.ndarray) -> tuple[Any, ...]:
        (x,), (lower, upper) = inputs, self._marginal.support
        points = x + 1e-5 * min(self._width, x - lower, upper - x) * np.array([-1, 0, 1])
        below, here, above = self._marginal.logpdf(points)
        return here, (above - below) / (points[2] - points[0])
