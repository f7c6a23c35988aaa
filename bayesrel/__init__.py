"""Bayesian calibration for infrastructure reliability."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesrel.errors import BayesrelError, FitError, InputError

if TYPE_CHECKING:
    from bayesrel.api.degradation import Degradation
    from bayesrel.api.exceedance import Exceedance
    from bayesrel.api.lifeline import Lifeline
    from bayesrel.api.limitstate import LimitState
    from bayesrel.api.shaft import Shaft
    from bayesrel.api.slope import Slope
    from bayesrel.study.examples import demo, init
    from bayesrel.study.steps import check, load, run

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
    "Degradation": "api.degradation",
    "Exceedance": "api.exceedance",
    "Lifeline": "api.lifeline",
    "LimitState": "api.limitstate",
    "Shaft": "api.shaft",
    "Slope": "api.slope",
    "check": "study.steps",
    "demo": "study.examples",
    "init": "study.examples",
    "load": "study.steps",
    "run": "study.steps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayesrel' has no attribute '{name}'")
    return getattr(import_module(f"bayesrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
