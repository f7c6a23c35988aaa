"""The PyMC model: the population's parameters, and a likelihood with every path and random effect integrated out.

Importing this module imports PyMC, which is slow, so it is imported only where a model is built.
"""

import pymc as pm
import pytensor.tensor as pt

from bayesrel.degradation.model.dynamics import Dynamics
from bayesrel.inference.graph import Kernel, declare
from bayesrel.inference.priors import Parameter


def build_model(dynamics: Dynamics, parameters: dict[str, Parameter]) -> pm.Model:
    with pm.Model(check_bounds=False) as model:
        tensors = declare(parameters | dynamics.inspectors.non_centred_parameters())
        if dynamics.inspectors.names:
            tensors = dynamics.inspectors.from_non_centred(tensors, pt)
        log_likelihood = Kernel(dynamics.likelihood)(*dynamics.inputs(tensors, pt))[0]
        pm.Potential("readings", log_likelihood + dynamics.log_jacobian(tensors, pt).sum())
    return model
