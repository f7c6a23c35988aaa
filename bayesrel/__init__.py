"""Bayesian calibration for infrastructure reliability."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesrel.errors import BayesrelError, FitError, InputError

if TYPE_CHECKING:
    from bayesrel.degradation.api import Degradation
    from bayesrel.examples import demo, init
    from bayesrel.exceedance.api import Exceedance
    from bayesrel.lifeline.api import Lifeline
    from bayesrel.limitstate.api import LimitState
    from bayesrel.shaft.api import Shaft
    from bayesrel.slope.api import Slope
    from bayesrel.study import check, load, run

__version__ = "0.1.0"
__all__ = [
    "BayesrelError",
    "Degradation",
    "Exceedance",
    "FitError",
    "InputError",
    "Lifeline",
    "LimitState",
    "Shaft",
    "Slope",
    "check",
    "demo",
    "init",
    "load",
    "run",
]

# Imported on first use, so that `bayesrel --help` does not wait for pandas.
_HOMES = {
    "Degradation": "degradation.api",
    "Exceedance": "exceedance.api",
    "Lifeline": "lifeline.api",
    "LimitState": "limitstate.api",
    "Shaft": "shaft.api",
    "Slope": "slope.api",
    "check": "study",
    "demo": "examples",
    "init": "examples",
    "load": "study",
    "run": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesrel' has no attribute '{name}'")
    return getattr(import_module(f"bayesrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
